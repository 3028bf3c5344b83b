"""What brms, INLA, mgcv and others write in a formula, and our way of saying it."""

from spmlm_pymc._messages import InputError
from spmlm_pymc.formulas.tokens import Token, spell, split

_SPLINE = "For a smooth curve write bs({first}, df=5)."
_SURFACE = "For a smooth surface give each row an area, add (1 | area) and pass effects={{'area': Leroux(areas)}}."
_PLAIN_GROUP = "Write (1 | {group})."
_ONE_OUTCOME = "A model has one outcome. Stack several in one column, and write y ~ 0 + kind + (0 + kind | area)."


def _structure(call: str) -> str:
    return f"Write (1 | {{group}}), and pass effects={{{{'{{group}}': {call}}}}}."


# By the function, and then by its model=, type= or bs=. A blank stands for any other value.
_BY_KIND = {
    "f": {
        "": _structure("BYM2(areas)") + " There are also ICAR, Leroux, ProperCAR, SAR, AR1, RW1 and RW2.",
        "iid": _PLAIN_GROUP,
        "linear": "Write {first} alone.",
        "besag": _structure("ICAR(areas)"),
        "besagproper": _structure("ProperCAR(areas)"),
        **dict.fromkeys(("bym", "bym2"), _structure("BYM2(areas)")),
        **dict.fromkeys(("besagproper2", "generic1"), _structure("Leroux(areas)")),
        **{kind: _structure(f"{kind.upper()}()") for kind in ("ar1", "rw1", "rw2")},
        "slm": "Pass the weights among rows as lag=.",
        "spde": _SURFACE,
    },
    "car": {
        "": _structure("ProperCAR(areas)"),
        **dict.fromkeys(("icar", "esicar"), _structure("ICAR(areas)")),
        "bym2": _structure("BYM2(areas)"),
    },
    "sar": {"": "Pass the weights among rows as lag=.", "error": "Pass the weights among rows as error=."},
    "s": {"": _SPLINE, "re": _PLAIN_GROUP, "mrf": _structure("ICAR(areas)")},
}
_ADVICE = {
    **dict.fromkeys(("ns", "cr", "cc", "rcs", "pspline", "ps", "pb", "lo"), _SPLINE),
    **dict.fromkeys(("te", "ti", "t2", "gp", "hsgp"), f"{_SPLINE} {_SURFACE}"),
    **dict.fromkeys(("ar", "ar1", "arma", "AR1", "corAR1"), _structure("AR1()")),
    **dict.fromkeys(("mvbind", "bf"), _ONE_OUTCOME),
    **dict.fromkeys(("us", "gr", "re"), _PLAIN_GROUP),
    "diag": "For uncorrelated effects write (1 + x || {group}).",
    "adjacency": _structure("ProperCAR(areas)"),
    "Matern": _SURFACE,
    "mm": "For the effects of an area and its neighbours write (1 | area), with effects={{'area': Membership(areas)}}.",
    "mo": "Write C({first}) for an effect of each level. The effects cannot be held in order.",
    "interaction": "Join the columns with colons, as in a:b.",
    "Q": "Put backticks around the name, as in `floor area`.",
    "offset": "Add offset() as a term of its own among the fixed terms, as in y ~ x + offset(log(E)).",
    "lag": "Add lag() as a term of its own among the fixed terms, as in y ~ x + lag(x).",
    "cbind": "cbind(yes, no) must be the whole left side.",
    "trials": "Write the left side as y | trials(n), or pass trials=.",
}
# What brms writes after a bar on the left side.
ADDITIONS = {
    "se": "Pass the column of standard errors as se=.",
    "rate": "Pass the column of exposures as exposure=.",
    "cens": "For counts that were withheld, pass their range as suppressed=.",
    "weights": "Rows cannot have weights. For a survey, model the areas' direct_estimates with se=.",
    "thres": 'Write the outcome alone, with family="ordinal".',
    **dict.fromkeys(("trunc", "mi", "subset"), "The only addition to an outcome is trials(n)."),
}


def unknown_function(name: str, brackets: Token) -> InputError:
    """The error for a call that a formula cannot make, with what to write in its place."""
    parts = [split(part, "=") for part in split(brackets.inside, ",")]
    unnamed = [spell(part[0]) for part in parts if len(part) == 1]
    named = {spell(part[0]): spell(part[-1]).strip("\"'") for part in parts if len(part) > 1}
    advice = _ADVICE.get(name)
    if kinds := _BY_KIND.get(name):
        advice = kinds.get(named.get("model") or named.get("type") or named.get("bs") or "", kinds[""])
        advice += f" {_SURFACE}" * (advice == _SPLINE and len(unnamed) > 1)
    if advice is None:
        return InputError(
            "A formula may call only known transforms (I, C, log, exp, sqrt, center, scale, poly, bs, ...), "
            f"and {name!r} is not one. Make a column of {name + brackets.text!r} in the table, and use that."
        )
    first = next(iter(unnamed), "x")
    group = named.get("time") or (named.get("gr", "area") if name == "car" else first.split("|")[-1].strip())
    return InputError(f"A formula does not take {name}{brackets.text} there. {advice.format(first=first, group=group)}")
