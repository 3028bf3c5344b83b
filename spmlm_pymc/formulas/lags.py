"""lag() among the fixed terms: the weights among rows times a term's columns, as in the Durbin model.

A formula knows no weights. So its matrix ends with those columns as they are, and whoever has W multiplies them.
"""

from collections.abc import Sequence

from spmlm_pymc._messages import InputError
from spmlm_pymc.formulas.factors import Factor
from spmlm_pymc.formulas.terms import Term, expand, factors_of
from spmlm_pymc.formulas.tokens import Token, Tokens, arguments, operations, spell


def split_lags(tokens: Tokens) -> tuple[Tokens, list[Tokens]]:
    """The other terms, and what stands inside each lag() that is added to them."""
    others: list[Token] = []
    inside = []
    for sign, summand in operations(tokens, "+", "-"):
        if sign != "-" and (given := arguments(summand, "lag")) is not None:
            if len(given) != 1 or not given[0]:
                raise InputError(
                    f"Cannot read {spell(summand)!r}. lag() takes terms and nothing else, as in lag(x) or lag(x + z), "
                    "and averages them over each row's neighbours. For a lag in time, make a column."
                )
            inside.append(given[0])
        else:
            others += [Token("symbol", sign, spaced=True), *summand] if sign else summand
    return tuple(others), inside


def lagged_terms(inside: Sequence[Tokens], fixed: tuple[Term, ...], response: Factor) -> tuple[Term, ...]:
    """Each once, and spelt as among the fixed terms, so that a column and its lag have one name."""
    factors, terms = {one: one for one in factors_of(fixed)}, {frozenset(term): term for term in fixed}
    found: dict[frozenset[Factor], Term] = {}
    for tokens in inside:
        if not (own := [term for term in expand(tokens) if term]):
            raise InputError(f"lag({spell(tokens)}) has no term. Name a covariate, as in lag(x).")
        for term in own:
            found.setdefault(frozenset(term), terms.get(frozenset(term), tuple(factors.get(f, f) for f in term)))
    if response in factors_of(found.values()):
        raise InputError(
            f"The lag of the outcome {response.name!r} is no ordinary covariate, since each row also moves its "
            "neighbours. Remove it from the formula: lag= adds it."
        )
    return tuple(sorted(found.values(), key=len))


def lag_name(column: str) -> str:
    return f"lag({column})"


def covariate_columns(names: Sequence[str], n_lagged: int) -> dict[str, tuple[int | None, int | None]]:
    """For each covariate, the positions among the fixed columns of itself and of its lag. Either may be missing.

    Examples
    --------
    >>> covariate_columns(["x", "z", "lag(z)", "lag(w)"], 2)
    {'x': (0, None), 'z': (1, 2), 'w': (None, 3)}
    """
    n_own = len(names) - n_lagged
    found: dict[str, tuple[int | None, int | None]] = {name: (i, None) for i, name in enumerate(names[:n_own])}
    levels = {name.replace("[T.", "["): name for name in found}  # kind[b] and kind[T.b] are one column
    for i in range(n_own, len(names)):
        name = names[i].removeprefix("lag(").removesuffix(")")
        name = levels.get(name.replace("[T.", "["), name)
        found[name] = found.get(name, (None, None))[0], i
    return found
