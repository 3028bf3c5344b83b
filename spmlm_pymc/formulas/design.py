"""A formula fitted to rows: the names of its columns, and the means to make them again for new rows."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from spmlm_pymc._messages import InputError, examples, unknown
from spmlm_pymc._types import Array
from spmlm_pymc.formulas.coding import Coding, Levels, Plan, widths
from spmlm_pymc.formulas.factors import Factor, State
from spmlm_pymc.formulas.formula import Formula
from spmlm_pymc.formulas.values import encode, evaluate, fit_levels, outcome_of, total_of


@dataclass(frozen=True, eq=False)
class Matrices:
    """The outcome, the (N, K) fixed columns, and for each group the (N, P) columns whose effects vary by it.

    The outcome is NaN where its column is, and the offset is −∞ where it is log 0. The outcome, trials and offset are
    None if the formula has none, or if new rows lack their columns.
    """

    outcome: pd.Series | None
    fixed: Array
    random: dict[str, Array]
    trials: pd.Series | None = None
    offset: pd.Series | None = None


class Source(NamedTuple):
    """The table's columns that one column of a matrix reads, and those of them that it reads as numbers."""

    columns: frozenset[str] = frozenset()
    numbers: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class Design:
    """What a formula means for one table.

    Examples
    --------
    >>> rows = pd.DataFrame({"y": [1.0, 2, 4], "x": [0.0, 1, 2], "kind": ["a", "b", "a"], "g": [1, 1, 2]})
    >>> design, matrices = Design.fit(Formula.parse("y ~ kind + center(x) + (1 + x || g)"), rows)
    >>> design.coefficients, design.terms, design.blocks
    (('Intercept', 'kind[T.b]', 'center(x)'), {'g': ('Intercept', 'x')}, {'g': ((0,), (1,))})
    >>> design.encode(pd.DataFrame({"x": [5.0], "kind": ["b"]})).fixed
    array([[1., 1., 4.]])
    """

    formula: Formula
    plan: Plan
    fixed_sources: list[Source]
    random_sources: dict[str, list[Source]]
    _levels: dict[Factor, Levels]
    _state: State

    @classmethod
    def fit(cls, formula: Formula, rows: pd.DataFrame, *, keep_levels: bool = False) -> tuple["Design", Matrices]:
        """Learn the categories and transforms from complete rows, and encode those rows.

        With `keep_levels`, a categorical's unused levels get columns too, so that parts of one table agree.
        """
        for name in formula.columns:
            if name not in rows and name not in formula.labels:
                raise unknown("column", name, rows.columns)
        for group, outer in formula.within.items():
            _check_nesting(formula.group_columns[group][0], outer, rows)
        state: State = {}
        raw = evaluate(formula.coded_factors, rows, state, formula.labels)
        levels = fit_levels(raw, formula.plan, keep_levels)
        values = encode(raw, levels)
        plan = formula.plan or Plan.fit(
            formula.fixed, formula.bars, values, levels, formula.like_r, formula.nested, formula.lagged
        )
        random = {group: _sources(coding, values, levels) for group, coding in plan.random.items()}
        design = cls(formula, plan, _sources(plan.fixed, values, levels), random, levels, state)
        return design, design._matrices(rows, values, state)

    @property
    def coefficients(self) -> tuple[str, ...]:
        """The names of the fixed columns."""
        return self.plan.fixed.names

    @property
    def n_lagged(self) -> int:
        """How many of the last fixed columns are those of lag()."""
        return self.plan.n_lagged

    @property
    def terms(self) -> dict[str, tuple[str, ...]]:
        """For each group, the names of the columns whose effects vary by it."""
        return {group: coding.names for group, coding in self.plan.random.items()}

    @property
    def blocks(self) -> dict[str, tuple[tuple[int, ...], ...]]:
        """For each group, the runs of positions in `terms` whose effects are correlated."""
        return self.plan.blocks

    @property
    def stateful(self) -> tuple[str, ...]:
        """The transforms in use that learnt from the rows, such as center and poly."""
        return tuple(dict.fromkeys(name for (name, _), learnt in self._state.items() if learnt))

    def encode(self, rows: pd.DataFrame) -> Matrices:
        """The matrices of new rows, under the fitted categories and transforms. The outcome may be absent."""
        formula, state = self.formula, deepcopy(self._state)
        values = encode(evaluate(formula.coded_factors, rows, state, formula.labels), self._levels)
        return self._matrices(rows, values, state)

    def _matrices(self, rows: pd.DataFrame, values: dict[Factor, Array], state: State) -> Matrices:
        formula = self.formula
        outcome, trials = (f if f and set(f.columns) <= set(rows) else None for f in (formula.response, formula.trials))
        return Matrices(
            outcome_of(outcome, rows, state) if outcome else None,
            self.plan.fixed.matrix(values, self._levels, len(rows)),
            {group: coding.matrix(values, self._levels, len(rows)) for group, coding in self.plan.random.items()},
            total_of([trials], rows, state, "number of trials") if trials else None,
            total_of(formula.offsets, rows, state, "offset", formula.labels) if formula.offsets else None,
        )


def _sources(coding: Coding, values: dict[Factor, Array], levels: dict[Factor, Levels]) -> list[Source]:
    found = []
    for piece, width in zip(coding.pieces, widths(coding.pieces, values, levels), strict=True):
        factors = [factor for factor, _ in piece]
        numbers = [factor for factor in factors if factor not in levels and values[factor].dtype != bool]
        columns = (frozenset(name for factor in some for name in factor.columns) for some in (factors, numbers))
        found += [Source(*columns)] * width
    return found


def _check_nesting(inner: str, outer: Sequence[str], rows: pd.DataFrame) -> None:
    pairs = rows[[inner, *outer]].drop_duplicates()
    if len(shared := pairs[inner][pairs[inner].duplicated()].unique()):
        names = ":".join(outer)
        raise InputError(
            f"{len(shared):,} of the {pairs[inner].nunique():,} values of {inner!r} ({examples(shared)}) lie in more "
            f"than one {names!r}, so the map of {inner!r} cannot serve the group {names + ':' + inner!r}. If the same "
            f"area is meant in each, write (1 | {names}) + (1 | {inner}). If not, give each area an id of its own."
        )
