"""What brms, INLA, mgcv and others write in a formula, and our way of saying it.

Advice says where its model is not the one that was asked for. An argument that it does not carry over is named.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from spmlm_pymc._messages import InputError
from spmlm_pymc.formulas.tokens import Token, Tokens, spell, split

_PRIORS = "The priors will be ours: print(model) shows them."
_SURFACE = (
    "Write gp(east, north) with the rows' coordinates. That is a Matérn field of smoothness 1, and needs no mesh."
)
_STACKED = (
    "A model has one outcome. You can stack several in one column, and write y ~ 0 + kind + (0 + kind | area). That is "
    "a different model: the outcomes share one family and one residual variance, and their residuals are independent."
)
_OWN_ERRORS = "That is an effect, with independent errors on top of it, and not a correlation of the errors themselves."
# By INLA's name: our structure, and how it differs.
_INLA = {
    "iid": ("IID()", ""),
    "besag": ("ICAR(areas)", ""),
    "bym2": ("BYM2(areas)", ""),
    "bym": ("BYM2(areas)", "That has the same two parts, with a total variance and a share in place of two variances."),
    "besagproper": ("Leroux(areas)", "That has the same precision matrices, with λ = 1/(1 + d)."),
    "besagproper2": ("Leroux(areas)", ""),
    "generic1": ("Leroux(areas)", "That is the same model only if Cmatrix is I − (D − A)."),
    "generic0": ("ICAR(areas)", "That is the same model only if Cmatrix is D − A."),
    "ar1": ("AR1()", ""),
    "rw1": ("RW1()", ""),
    "rw2": ("RW2()", ""),
    "ar": ("AR1()", "That is a different model unless the order is 1."),
    "ou": ("AR1()", "That is a different model: its time moves in whole steps."),
    "crw2": ("RW2()", "That is a different model, though a close one."),
    "exchangeable": ("IID()", "That is a different model: its levels are independent, not equally correlated."),
}
_OVER_TIME = ("AR1()", "RW1()", "RW2()")
# The nearest structures that SpaceTime takes.
_IN_A_PRODUCT = {"BYM2(areas)": "Leroux(areas)", "RW2()": "RW1()"}
# Arguments that we lack, and that are more than a choice of prior or of numerical method.
_STRUCTURAL = {"cyclic", "copy", "replicate", "group", "extraconstr", "cov", "by", "dist", "q"}
_CAR = {"escar": "ProperCAR(areas)", "esicar": "ICAR(areas)", "icar": "ICAR(areas)", "bym2": "BYM2(areas)"}


@dataclass
class Call:
    """A call's arguments. Advice takes those that it carries over, and the others remain."""

    unnamed: list[Tokens] = field(default_factory=list)
    named: dict[str, Tokens] = field(default_factory=dict)

    @classmethod
    def of(cls, inside: Tokens) -> "Call":
        call = cls()
        for part in filter(None, split(inside, ",")):
            if len(part) > 2 and part[1].text == "=":
                call.named[part[0].text] = part[2:]
            else:
                call.unnamed.append(part)
        return call

    def take(self, name: str, default: str = "") -> str:
        """The argument of this name, or else the next one that has no name."""
        if name not in self.named and self.unnamed:
            self.named[name] = self.unnamed.pop(0)
        return self.option(name, default)

    def option(self, name: str, default: str = "") -> str:
        return spell(self.named.pop(name, ())).strip("\"'") or default

    @property
    def remaining(self) -> list[str]:
        return [*map(spell, self.unnamed), *(f"{name}={spell(value)}" for name, value in self.named.items())]


def _effect(group: str, structure: str, terms: str = "1") -> str:
    if not all(name.replace(".", "_").isidentifier() or name.startswith("`") for name in group.split(":")):
        return f"Make a column of {group}, called group. {_effect('group', structure, terms)}"
    passing = f", and pass effects={{{group.replace('`', '')!r}: {structure}}}" * (structure != "IID()")
    return f"Write ({terms} | {group}){passing}."


def _product(first: tuple[str, str], second: tuple[str, str], terms: str = "1") -> str:
    """The advice for an effect over two columns, each of which is given with its structure."""
    if first[1] in _OVER_TIME or second[1].endswith("(areas)"):
        first, second = second, first
    (area, space), (period, time) = first, second
    if space in _OVER_TIME or time.endswith("(areas)"):
        return "There is no such product: SpaceTime takes one structure over areas and one over periods."
    if space == time:
        return _effect(f"{area}:{period}", "IID()", terms)
    product = f"SpaceTime({_IN_A_PRODUCT.get(space, space)}, {_IN_A_PRODUCT.get(time, time)})"
    refused = [one.partition("(")[0] for one in (space, time) if one in _IN_A_PRODUCT]
    change = f" That is a different model, since SpaceTime cannot take {' or '.join(refused)}." * bool(refused)
    return _effect(f"{area}:{period}", product, terms) + change


def _inla(call: Call) -> str:
    index, slope, kind = call.take("index", "area"), call.take("weights"), call.option("model", "iid").lower()
    terms = f"0 + {slope}" if slope else "1"
    for harmless in ("graph", "Cmatrix", "values", "n"):
        call.option(harmless)
    if spell(call.named.get("cyclic", ())) in ("FALSE", "F"):
        call.option("cyclic")
    if kind in ("rw1", "rw2", "crw2") and (index.startswith("inla.group(") or "cyclic" in call.named):
        column = index.removeprefix("inla.group(").split(",")[0].rstrip(")") if index.startswith("inla.") else index
        options = f", by={slope}" * bool(slope) + ", cycle=12" * bool(call.option("cyclic"))
        length = ", with the length of your cycle" * ("cycle=" in options)
        return f"Write s({column}{options}){length}. That is a different model, though a close one. {_PRIORS}"
    if kind == "linear":
        return f"Write {index} alone. {_PRIORS}"
    if kind == "seasonal":
        return (
            "There is no seasonal effect that drifts. A different model repeats one smooth pattern: write "
            f"s({index}{f', by={slope}' * bool(slope)}, cycle={call.option('season.length', '12')})."
        )
    if kind in ("iid2d", "iid3d", "iidkd"):
        return f"For correlated effects write one term, such as (1 + x | {index}). {_PRIORS}"
    if kind == "slm":
        return f"{_effect(index, 'SAR(areas, covariates=...)', terms)} The covariates are those of args.slm. {_PRIORS}"
    if "spde" in kind or kind in ("matern2d", "rw2d", "dmatern"):
        return _SURFACE
    if kind not in _INLA:
        return (
            f"There is no counterpart of model={kind!r}. Any of IID, ICAR, Leroux, ProperCAR, BYM2, SAR, AR1, RW1 and "
            f"RW2 would be a different model. They go in effects=, for a term such as ({terms} | {index})."
        )
    (structure, difference), further = _INLA[kind], ""
    if group := call.option("group"):
        control = Call.of(call.named.pop("control.group", (Token("end", ""),))[-1].inside)
        other, further = _INLA.get(control.option("model", "exchangeable"), _INLA["exchangeable"])
        call.named |= {name: value for name, value in control.named.items() if name != "graph"}
        advice = _product((index, structure), (group, other), terms)
    elif copies := call.option("replicate"):
        advice = _product((index, structure), (copies, "IID()"), terms)
    else:
        advice = _effect(index, structure, terms)
    return " ".join(filter(None, [advice, difference, further, _PRIORS]))


def _car(call: Call) -> str:
    _, group, kind = call.take("M"), call.take("gr", "area"), call.take("type", "escar")
    call.option("W")
    if kind not in _CAR:
        return f"{_effect(group, 'Leroux(areas)')} That may be a different model from type={kind!r}."
    return f"{_effect(group, _CAR[kind])} {_PRIORS}"


def _sar(call: Call) -> str:
    _, kind = call.take("M"), call.take("type", "lag")
    return f"Pass the weights among rows as {'error' if kind == 'error' else 'lag'}=. They will be row-standardised."


def _smooth(call: Call) -> str:
    """mgcv's s(), and the other penalised curves."""
    kind, by = call.option("bs"), call.option("by")
    if kind == "re":
        first, second = call.take("x", "group"), by or call.take("z")
        if not second:
            return _effect(first, "IID()")
        return (
            f"Write (0 + {second} | {first}) if {second} is a number, (0 + {first} | {second}) if {first} is, and "
            f"(1 | {first}:{second}) if both are categories."
        )
    column = call.take("x", "x")
    if kind == "mrf":
        call.option("xt")
        return f"{_effect(column, 'ICAR(areas)', f'0 + {by}' if by else '1')} {_PRIORS}"
    if kind in ("fs", "sz"):
        return (
            f"Write s({column}, by={call.take('group', by)}). That is a different model: each level has a straight "
            "line and a smoothness of its own."
        )
    size, cycle = call.option("k"), call.option("cycle", "12" if kind in ("cc", "cp") else "")
    if call.option("fx") in ("TRUE", "T", "True"):
        return f"For a spline without a penalty, write ns({column}, df={int(size) - 1 if size.isdecimal() else 9})."
    if call.unnamed:
        other, by = call.take("z"), f", by={by}" * bool(by)
        return (
            f"If {column} and {other} are coordinates in one unit, write gp({column}, {other}{by}). Otherwise write "
            f"s({column}) + s({column}, by={other}), or ns({column}, df=4) * ns({other}, df=4). Each is a "
            "different model."
        )
    options = "".join(f", {name}={value}" for name, value in (("k", size), ("by", by), ("cycle", cycle)) if value)
    shrinks = " That is a different model: its straight line has no penalty." * (kind in ("ts", "cs", "ad"))
    return f"Add s({column}{options}) as a term of its own. To multiply it by a column, use its by=.{shrinks}"


def _natural(call: Call) -> str:
    column, df = call.take("x", "x"), call.take("df", "5")
    return f"Write ns({column}, df={df}), whose knots may differ. Or write s({column}), which finds its own smoothness."


def _serial(time: str, group: str) -> str:
    return _product((group, "IID()"), (time, "AR1()")) if group else _effect(time, "AR1()")


def _autoregression(call: Call) -> str:
    """brms's ar(time, gr, p)."""
    advice = _serial(call.take("time", "time"), call.take("gr"))
    order = call.take("p", "1")
    return f"{advice} {_OWN_ERRORS}" + f" Its order is 1, not {order}." * (order != "1")


def _bar(call: Call, name: str = "x") -> tuple[str, str]:
    """The two sides of an argument such as 1 + x | g."""
    left, _, right = call.take(name).lstrip("~ ").partition("|")
    return left.strip(), right.strip()


def _ar1(call: Call) -> str:
    """glmmTMB's ar1(time + 0 | g), and spaMM's AR1(1 | time)."""
    left, right = _bar(call)
    times = [part.strip() for part in left.replace("-", "+").split("+") if part.strip() not in ("", "0", "1")]
    return f"{_serial(times[0], right) if times else _serial(right or 'time', '')} {_PRIORS}"


def _correlated_errors(call: Call) -> str:
    """nlme's corAR1(form = ~ time | g)."""
    time, group = _bar(call, "form")
    return f"{_serial('time' if time in ('', '1') else time, group)} {_OWN_ERRORS}"


def _covariance(call: Call, bar: str = "|", structure: str = "IID()") -> str:
    left, right = _bar(call)
    terms, group = (left, right) if right else ("1", left or "group")
    return _effect(group, structure, terms).replace(" | ", f" {bar} ")


def _group(call: Call) -> str:
    """brms's gr(g), which stands after a bar."""
    group = call.take("group", "group")
    uncorrelated = call.option("cor") in ("FALSE", "F")
    return f"Write {group} alone after {'a double bar, ||' if uncorrelated else 'the bar'}."


_CALLS: dict[str, Callable[[Call], str]] = {
    "f": _inla,
    "car": _car,
    "sar": _sar,
    **dict.fromkeys(("s", "te", "ti", "t2", "gp", "hsgp", "pspline", "ps", "pb", "lo"), _smooth),
    **dict.fromkeys(("cr", "rcs"), _natural),
    "cc": lambda call: f"Write s({call.take('x', 'x')}, cycle=12), with the length of your cycle.",
    **dict.fromkeys(("ar", "arma"), _autoregression),
    **dict.fromkeys(("ar1", "AR1"), _ar1),
    "corAR1": _correlated_errors,
    **dict.fromkeys(("us", "re"), _covariance),
    "diag": lambda call: _covariance(call, bar="||"),
    "adjacency": lambda call: (
        f"{_covariance(call, structure='ProperCAR(areas)')} That is a different model: its precision is D − λA, "
        "where spaMM's is I − λA."
    ),
    "gr": _group,
    "mo": lambda call: (
        f"Write C({call.take('x', 'x')}) for an effect of each level. That is a different model: the effects are not "
        "held in order."
    ),
}
# Advice that does not depend on the arguments.
_ADVICE = {
    **dict.fromkeys(("mvbind", "bf"), _STACKED),
    "Matern": _SURFACE,
    "mm": (
        "A row cannot belong to several groups of your choice. A different model gives each row its area's effect and "
        "the mean of its neighbours': write (1 | area), and pass effects={'area': Membership(areas)}."
    ),
    "interaction": "Join the columns with colons, as in a:b. A number must be written as C(a) to count as a category.",
    "Q": "Put backticks around the name, as in `floor area`.",
    "offset": "Add offset() as a term of its own among the fixed terms, as in y ~ x + offset(log(E)).",
    "lag": (
        "Add lag() as a term of its own among the fixed terms, as in y ~ x + lag(x). It is the mean over a row's "
        "neighbours. For an earlier period's value, make a column."
    ),
    "cbind": "cbind(yes, no) must be the whole left side.",
    "trials": "Write the left side as y | trials(n), or pass trials=.",
}
# What brms writes after a bar on the left side.
ADDITIONS = {
    "se": (
        "Pass the column of standard errors as se=. They replace the residual variance. To keep that too, as "
        "sigma=TRUE does, add an effect for each row."
    ),
    "rate": (
        "Pass the column of exposures as exposure=. Under a negative binomial that is a different model: it "
        "multiplies the mean, but not the shape."
    ),
    "cens": "For counts that were withheld, pass their one range as suppressed=. No other censoring can be modelled.",
    "weights": (
        "Rows cannot have weights. For a survey, fit a different model: of the areas' direct_estimates, with se=."
    ),
    "thres": 'Write the outcome alone, with family="ordinal". All rows then share the cutpoints between its values.',
    **dict.fromkeys(("trunc", "mi", "subset"), "The only addition to an outcome is trials(n)."),
}


def unknown_function(name: str, brackets: Token) -> InputError:
    """The error for a call that a formula cannot make, with what to write in its place."""
    if name in _CALLS:
        advice = _CALLS[name](call := Call.of(brackets.inside))
        if lost := call.remaining:
            effect = "so it is a different model" if call.named.keys() & _STRUCTURAL else "which may change the model"
            advice += f" This leaves out {', '.join(lost)}, {effect}."
    elif name in _ADVICE:
        advice = _ADVICE[name]
    else:
        return InputError(
            "A formula may call only known transforms (I, C, log, exp, sqrt, center, scale, poly, bs, ...), "
            f"and {name!r} is not one. Make a column of {name + brackets.text!r} in the table, and use that."
        )
    return InputError(f"A formula does not take {name}{brackets.text} there. {advice}")
