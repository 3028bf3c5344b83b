"""A formula fitted to rows: the names of its columns, and the means to make them again for new rows."""

from collections import Counter
from collections.abc import Collection, Iterable
from copy import deepcopy
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, examples, unknown
from spmlm_pymc._types import Array
from spmlm_pymc.formulas.coding import INTERCEPT, Coding, Levels
from spmlm_pymc.formulas.factors import Factor, State
from spmlm_pymc.formulas.formula import Formula, factors_of, parse_rhs
from spmlm_pymc.formulas.transforms import Category


@dataclass(frozen=True, eq=False)
class Matrices:
    """The outcome, the (N, K) fixed columns, and for each group the (N, P) columns whose effects vary by it."""

    outcome: pd.Series | None
    fixed: Array
    random: dict[str, Array]


@dataclass(frozen=True, eq=False)
class Design:
    """What a formula means for one table.

    Attributes
    ----------
    coefficients
        The names of the fixed columns.
    terms
        For each group, the names of the columns whose effects vary by it.
    blocks
        For each group, the runs of positions in `terms` whose effects are correlated.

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
    coefficients: tuple[str, ...]
    terms: dict[str, tuple[str, ...]]
    blocks: dict[str, tuple[tuple[int, ...], ...]]
    _fixed: Coding
    _random: dict[str, Coding]
    _levels: dict[Factor, Levels]
    _state: State

    @classmethod
    def fit(cls, formula: Formula, rows: pd.DataFrame, *, keep_levels: bool = False) -> tuple["Design", Matrices]:
        """Learn the categories and transforms from complete rows, and encode those rows.

        With `keep_levels`, a categorical's unused levels get columns too, so that parts of one table agree.
        """
        state: State = {}
        raw = _evaluate(formula.factors, rows, state, formula.labels)
        levels = _fit_levels(raw, keep_levels)
        values = _encode(raw, levels)
        fixed = Coding.fit(formula.fixed, values, levels, len(rows))
        random, blocks = {}, {}
        for group in formula.groups:
            bars = sorted((bar for bar in formula.bars if bar.group == group), key=lambda bar: () not in bar.terms)
            codings = [Coding.fit(bar.terms, values, levels, len(rows)) for bar in bars]
            random[group] = _join(group, codings)
            sizes = [
                size
                for bar, coding in zip(bars, codings, strict=True)
                for size in ([len(coding.names)] if bar.correlated else [1] * len(coding.names))
            ]
            blocks[group] = tuple(tuple(range(end - n, end)) for n, end in zip(sizes, accumulate(sizes), strict=True))
        terms = {group: coding.names for group, coding in random.items()}
        design = cls(formula, fixed.names, terms, blocks, fixed, random, levels, state)
        return design, design._matrices(_outcome(formula, rows, state), values, len(rows))

    @property
    def stateful(self) -> tuple[str, ...]:
        """The transforms in use that learnt from the rows, such as center and poly."""
        return tuple(dict.fromkeys(name for (name, _), learnt in self._state.items() if learnt))

    def encode(self, rows: pd.DataFrame) -> Matrices:
        """The matrices of new rows, under the fitted categories and transforms. The outcome may be absent."""
        formula, state = self.formula, deepcopy(self._state)
        values = _encode(_evaluate(formula.factors, rows, state, formula.labels), self._levels)
        has_outcome = all(column in rows for column in formula.response.columns)
        return self._matrices(_outcome(formula, rows, state) if has_outcome else None, values, len(rows))

    def _matrices(self, outcome: pd.Series | None, values: dict[Factor, Array], n_rows: int) -> Matrices:
        random = {group: coding.matrix(values, self._levels, n_rows) for group, coding in self._random.items()}
        return Matrices(outcome, self._fixed.matrix(values, self._levels, n_rows), random)


def area_design(text: str, table: pd.DataFrame) -> pd.DataFrame:
    """The columns of a formula's right side over complete rows. The intercept is left to the model's other level.

    Examples
    --------
    >>> area_design("I(crime / 10) + zone", pd.DataFrame({"crime": [10, 30], "zone": ["inner", "outer"]}))
       I(crime / 10)  zone[T.outer]
    0            1.0            0.0
    1            3.0            1.0
    """
    terms = tuple(term for term in parse_rhs(text) if term)
    if not terms:
        raise InputError(f'The covariates {text!r} name no column. Write them as in "income + crime".')
    raw = _evaluate(factors_of(terms), table, {})
    levels = _fit_levels(raw, keep_unused=False)
    values = _encode(raw, levels)
    coding = Coding.fit(((), *terms), values, levels, len(table))
    return pd.DataFrame(coding.matrix(values, levels, len(table))[:, 1:], table.index, list(coding.names[1:]))


def _evaluate(
    factors: Iterable[Factor], rows: pd.DataFrame, state: State, labels: Collection[str] = ()
) -> dict[Factor, Any]:
    values = {}
    for factor in factors:
        columns = {name: _column(rows, name) for name in factor.columns}
        if not factor.is_declared_category:
            columns = {name: _quantity(column, name in labels) for name, column in columns.items()}
        values[factor] = factor.evaluate(columns, state)
    return values


def _column(rows: pd.DataFrame, name: str) -> pd.Series:
    if name not in rows:
        raise unknown("column", name, rows.columns)
    return rows[name]


def _quantity(column: pd.Series, is_label: bool) -> pd.Series:
    """A column that is used outside C()."""
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        raise InputError(
            f"Column {column.name!r} holds dates or times. Make a column of numbers from it, such as years since "
            f"the start, or write C({column.name}) for an effect of each."
        )
    if is_label and column.dtype.kind == "O":
        # A file's labels stay text, but the trend in "y ~ year + (1 | year)" needs the years as numbers.
        values = pd.Categorical(column)
        texts = values.categories
        if texts.inferred_type == "string" and texts.str.fullmatch(r"\s*-?(0|[1-9][0-9]*)(\.[0-9]+)?\s*").all():
            return pd.Series(np.append(texts.astype(np.float64), np.nan)[values.codes])
    return column


def _fit_levels(raw: dict[Factor, Any], keep_unused: bool) -> dict[Factor, Levels]:
    return {f: Levels.fit(f.name, value, keep_unused) for f, value in raw.items() if isinstance(value, Category)}


def _encode(raw: dict[Factor, Any], levels: dict[Factor, Levels]) -> dict[Factor, Array]:
    """Numbers as they are, and categories as positions among their levels."""
    for factor, value in raw.items():
        if isinstance(value, Category) and factor not in levels:
            raise InputError(
                f"{factor.name!r} held numbers when the model was fitted, and now holds categories "
                f"({examples(pd.unique(value.values))}). Convert it to numbers."
            )
    return {f: levels[f].codes(f.name, value) if f in levels else value for f, value in raw.items()}


def _join(group: str, codings: list[Coding]) -> Coding:
    """The columns of all the bars of one group."""
    names = tuple(name for coding in codings for name in coding.names)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        remedy = f"(x | {group}) has an intercept too: write (0 + x | {group})." if INTERCEPT in repeated else ""
        raise InputError(f"The group {group!r} has {examples(repeated)} more than once. {remedy or 'Keep one.'}")
    return Coding(names, tuple(piece for coding in codings for piece in coding.pieces))


def _outcome(formula: Formula, rows: pd.DataFrame, state: State) -> pd.Series:
    value = _evaluate([formula.response], rows, state)[formula.response]
    if isinstance(value, Category):
        value = pd.Categorical(value.values).remove_unused_categories()
    if value.ndim > 1:
        raise InputError(f"The outcome {formula.outcome!r} has {value.shape[1]} columns, and a model takes one.")
    return pd.Series(value, index=rows.index, name=formula.outcome, copy=False)
