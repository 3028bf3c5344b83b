"""Curves and fields among a formula's terms: s(x) and gp(east, north).

Each is a group of effects that the rows meet through numbers, where other groups have labels.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from spmlm_pymc._codes import numeric_codes
from spmlm_pymc._messages import InputError, examples
from spmlm_pymc._types import Array
from spmlm_pymc.formulas.factors import Factor, State
from spmlm_pymc.formulas.idioms import Call, unknown_function
from spmlm_pymc.formulas.terms import Bar, Term, factors_of
from spmlm_pymc.formulas.tokens import Token, Tokens, arguments, operations, spell
from spmlm_pymc.formulas.transforms import Category
from spmlm_pymc.formulas.values import evaluate

CURVE, FIELD = "s", "gp"
_FEWEST, _MOST = 4, 500  # basis functions of a curve
# mgcv's bases that differ from ours only in how they approximate the same kind of function.
_PLAIN, _CYCLIC = ("", "tp", "cr", "ps", "bs", "ds", "gp"), ("cc", "cp")


@dataclass(frozen=True)
class Smooth:
    """One curve or field. `kind` is "s" for a curve, and "gp" for a field however that was spelled.

    Examples
    --------
    >>> from spmlm_pymc.formulas import Formula
    >>> smooths = Formula.parse("y ~ s(log(age), k=8) + s(east, north, by=x)").smooths
    >>> list(smooths), smooths["s(log(age))"].k
    (['s(log(age))', 'gp(east,north)'], 8)
    """

    kind: str
    arguments: tuple[Factor, ...]
    by: Factor | None = None
    k: int | None = None
    cycle: float | None = None
    _state: State = field(default_factory=dict, compare=False, repr=False)  # what the arguments' transforms have learnt

    @property
    def name(self) -> str:
        """As in "gp(east,north)". The variables of a saved fit cannot have a slash in their names."""
        return f"{self.kind}({','.join(map(_compact, self.arguments))})"

    @property
    def columns(self) -> list[str]:
        """The columns that the arguments read."""
        return list(dict.fromkeys(name for factor in self.arguments for name in factor.columns))

    def fit(self, table: pd.DataFrame) -> Self:
        """This term, whose transforms such as `scale` have learnt from the fitted rows."""
        state: State = {}
        for factor, value in evaluate(self.arguments, table, state, self.columns).items():
            if isinstance(value, Category) and numeric_codes(value.values) is not None:
                raise InputError(
                    f"{self.name} needs numbers, and {factor.name!r} has labels. To use its codes, write "
                    f"as.numeric({factor.name}) in its place."
                )
        return replace(self, _state=state)

    def values(self, table: pd.DataFrame) -> Array:
        """The arguments as finite numbers, of shape (rows, arguments)."""
        found = evaluate(self.arguments, table, deepcopy(self._state), self.columns)
        return np.column_stack([self._numbers(factor, found[factor]) for factor in self.arguments])

    def _numbers(self, factor: Factor, value: Array | Category) -> Array:
        numbers = numeric_codes(value.values) if isinstance(value, Category) else value
        if numbers is None:
            raise InputError(
                f"{self.name} needs numbers, and {factor.name!r} holds categories "
                f"({examples(pd.Series(value.values).unique())}). Convert it to numbers, or for an effect of each "  # type: ignore[union-attr]
                f"category write (1 | {factor.columns[0]})."
            )
        if numbers.ndim > 1:
            raise InputError(f"{self.name} needs one number a row from {factor.name!r}. Name the column alone.")
        return np.asarray(numbers, dtype=np.float64)


def split_smooths(tokens: Tokens) -> tuple[Tokens, dict[str, Smooth]]:
    """The other terms, and the curves and fields that are added to them, by the names of their groups.

    Where several read the same arguments, those with `by=` are told apart as mgcv does, as in "s(x):z".
    """
    others: list[Token] = []
    found = []
    for sign, summand in operations(tokens, "+", "-"):
        if sign != "-" and arguments(summand, CURVE, FIELD) is not None:
            found.append(_read(*summand))
        else:
            others += [Token("symbol", sign, spaced=True), *summand] if sign else summand
    found = list(dict.fromkeys(found))
    counts = Counter(one.name for one in found)
    names = [f"{one.name}:{_compact(one.by)}" if one.by and counts[one.name] > 1 else one.name for one in found]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"The formula has {repeated[0]} twice, with different options. Keep one.")
    return tuple(others), dict(zip(names, found, strict=True))


def bars_of(smooths: Mapping[str, Smooth]) -> tuple[Bar, ...]:
    """What each one's effects multiply. With `by=` a category, each level has a variance of its own."""
    return tuple(Bar(name, ((one.by,) if one.by else (),), correlated=False) for name, one in smooths.items())


def with_unpenalised(
    fixed: tuple[Term, ...], smooths: Iterable[Smooth], groups: Collection[tuple[str, ...]]
) -> tuple[Term, ...]:
    """The fixed terms with what no penalty holds back: a curve's straight line, and the mean effect of `by=`.

    That mean is left to a group, if `groups` has one that is made of the same column.
    """
    terms, spelling = {frozenset(term): term for term in fixed}, {one: one for one in factors_of(fixed)}
    for smooth in smooths:
        by = (smooth.by,) if smooth.by else ()
        level = [by] if by and by[0].columns not in groups else []
        line = [(*by, *smooth.arguments)] if smooth.kind == CURVE and smooth.cycle is None else []
        for term in level + line:
            terms.setdefault(frozenset(term), tuple(spelling.setdefault(factor, factor) for factor in term))
    return tuple(sorted(terms.values(), key=len))


def _read(function: Token, brackets: Token) -> Smooth:
    call, written = Call.of(brackets.inside), function.text + brackets.text
    basis, by, k, cycle = call.option("bs"), *(call.named.pop(name, None) for name in ("by", "k", "cycle"))
    if call.named or basis not in _PLAIN + _CYCLIC or len(call.unnamed) not in (1, 2):
        raise unknown_function(function.text, brackets)
    factors = tuple(map(Factor.parse, call.unnamed))
    kind = CURVE if function.text == CURVE and len(factors) == 1 else FIELD
    multiplier = None if by is None or spell(by) == "NA" else Factor.parse(by)
    if len({*factors, multiplier}) <= len(factors):
        raise InputError(f"{written} names one column twice. Name it once.")
    if kind == FIELD and (cycle or basis in _CYCLIC):
        raise InputError(f"{written} is a field, which cannot be cyclic. Only a curve, s(x), takes cycle=.")
    if basis in _CYCLIC and not cycle:
        raise InputError(
            f"{written} does not say how long its cycle is. Give that, as in s({factors[0].name}, cycle=12) for months "
            "or cycle=365.25 for the days of the year."
        )
    size, period = _constant(k, "k", written), _constant(cycle, "cycle", written)
    if size not in (None, -1) and not (size % 1 == 0 and _FEWEST <= size <= _MOST):  # −1 is mgcv's default
        raise InputError(f"In {written}, k must be a whole number from {_FEWEST} to {_MOST:,}. Or leave it out.")
    if period is not None and period <= 0:
        raise InputError(f"In {written}, cycle must be positive. It is the length of a cycle, such as 12 for months.")
    return Smooth(kind, factors, multiplier, None if size is None or size == -1 else int(size), period)


def _constant(tokens: Tokens | None, option: str, written: str) -> float | None:
    if tokens is None:
        return None
    factor = Factor.parse(tokens, constant=True)
    value = np.asarray(None if factor.columns else factor.evaluate({}, {}))
    if value.ndim or value.dtype.kind not in "iuf" or not np.isfinite(value):
        raise InputError(f"In {written}, {option}= takes one number, written out, and not {factor.name}.")
    return float(value)


def _compact(factor: Factor) -> str:
    return (factor.name if factor.name in factor.columns else factor.name.replace(" ", "")).replace("/", "÷")
