"""lag() among the fixed terms: the weights among rows times a term's columns, as in the Durbin model.

A formula knows no weights. So its matrix ends with those columns as they are, and whoever has W multiplies them.
"""

from collections.abc import Sequence
from typing import NamedTuple

from spmlm_pymc._messages import InputError
from spmlm_pymc.formulas.factors import Factor
from spmlm_pymc.formulas.terms import Term, expand, factors_of
from spmlm_pymc.formulas.tokens import Token, Tokens, arguments, bracketed, operations, spell


class Lags(NamedTuple):
    terms: tuple[Term, ...] = ()
    implied: tuple[Term, ...] = ()  # those of the terms that only lag(.) brought
    of_outcome: bool = True  # false if the formula takes away the outcome's lag


def split_lags(tokens: Tokens) -> tuple[Tokens, list[tuple[bool, Tokens]]]:
    """The other terms; and for each lag(), whether it is added or taken away, and what stands inside it."""
    others: list[Token] = []
    inside = []
    for sign, summand in operations(tokens, "+", "-"):
        if (given := arguments(summand, "lag")) is not None:
            if len(given) != 1 or not given[0]:
                raise InputError(
                    f"Cannot read {spell(summand)!r}. lag() takes terms and nothing else, as in lag(x) or lag(x + z), "
                    "and averages them over each row's neighbours. For a lag in time, make a column."
                )
            inside.append((sign != "-", given[0]))
        else:
            others += [Token("symbol", sign, spaced=True), *summand] if sign else summand
    return tuple(others), inside


def read_lags(inside: Sequence[tuple[bool, Tokens]], others: Tokens, response: Factor) -> Lags:
    """Each lagged term once. It is spelt as among the `others`, so that a column and its lag have one name.

    A dot stands for all of the other terms.
    """
    fixed = expand(others) if inside else ()
    factors, terms = {one: one for one in factors_of(fixed)}, {frozenset(term): term for term in fixed}
    found: dict[frozenset[Factor], Term] = {}
    named, of_outcome = set(), True
    for added, tokens in inside:
        dotted = any(token.text == "." for token in tokens)
        written = tuple(bracketed(others, False) if token.text == "." and others else token for token in tokens)
        if not (own := {frozenset(term): term for term in (expand(written) if others or not dotted else ()) if term}):
            raise InputError(f"lag({spell(tokens)}) has no term. Name a covariate, as in lag(x).")
        for key, term in own.items():
            if added:
                found.setdefault(key, terms.get(key, tuple(factors.get(one, one) for one in term)))
                named |= set() if dotted else {key}
            elif term == (response,) or [factor.name for factor in term] == list(response.columns[:1]):
                of_outcome = False
            elif found.pop(key, None) is None:
                raise InputError(f"The formula takes away lag({spell(tokens)}), which it has not added. Leave it out.")
    if response in factors_of(found.values()):
        raise InputError(
            f"The lag of the outcome {response.name!r} is no ordinary covariate, since each row also moves its "
            "neighbours. Remove it from the formula: lag= adds it."
        )
    implied = tuple(term for key, term in found.items() if key not in named)
    return Lags(tuple(sorted(found.values(), key=len)), implied, of_outcome)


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
