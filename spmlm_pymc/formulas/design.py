"""A formula fitted to rows: the names of its columns, and the means to make them again for new rows."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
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
from spmlm_pymc.formulas.transforms import Category, label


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
        for name in formula.columns:
            if name not in formula.labels:
                _column(rows, name)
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
        return design, design._matrices(rows, values, state)

    @property
    def stateful(self) -> tuple[str, ...]:
        """The transforms in use that learnt from the rows, such as center and poly."""
        return tuple(dict.fromkeys(name for (name, _), learnt in self._state.items() if learnt))

    def encode(self, rows: pd.DataFrame) -> Matrices:
        """The matrices of new rows, under the fitted categories and transforms. The outcome may be absent."""
        formula, state = self.formula, deepcopy(self._state)
        values = _encode(_evaluate(formula.factors, rows, state, formula.labels), self._levels)
        return self._matrices(rows, values, state)

    def _matrices(self, rows: pd.DataFrame, values: dict[Factor, Array], state: State) -> Matrices:
        formula = self.formula
        outcome, trials = (f if f and set(f.columns) <= set(rows) else None for f in (formula.response, formula.trials))
        return Matrices(
            _outcome(outcome, rows, state) if outcome else None,
            self._fixed.matrix(values, self._levels, len(rows)),
            {group: coding.matrix(values, self._levels, len(rows)) for group, coding in self._random.items()},
            _total([trials], rows, state, "number of trials") if trials else None,
            _total(formula.offsets, rows, state, "offset", formula.labels) if formula.offsets else None,
        )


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
    values = {factor: _value(factor, rows, state, labels) for factor in factors}
    for factor, value in values.items():
        factor.check_finite(value)
    return values


def _value(factor: Factor, rows: pd.DataFrame, state: State, labels: Collection[str] = ()) -> Any:
    columns = {name: _column(rows, name) for name in factor.columns}
    if not factor.is_declared_category:
        columns = {name: _quantity(column, name in labels) for name, column in columns.items()}
    return factor.evaluate(columns, state)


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


def _outcome(response: Factor, rows: pd.DataFrame, state: State) -> pd.Series:
    value = _value(response, rows, state)
    gaps = np.logical_or.reduce([rows[name].isna().to_numpy() for name in response.columns])
    response.check_finite(value, gaps)
    if isinstance(value, Category):
        value = _categories(response, value)
    elif value.ndim > 1:
        raise InputError(f"The outcome {response.name!r} has {value.shape[1]} columns, and a model takes one.")
    elif gaps.any():
        value = np.where(gaps, np.nan, value)
    return pd.Series(value, index=rows.index, name=response.name, copy=False)


def _categories(response: Factor, category: Category) -> pd.Categorical:
    """An ordered outcome keeps all its categories, and any other only those that occur."""
    values = pd.Categorical(category.values)
    if category.ordered and category.levels is not None:
        names = Levels.fit(response.name, category, keep_unused=True)
        return pd.Categorical.from_codes(names.codes(response.name, category), pd.Index(names.names), ordered=True)
    if category.ordered and not values.ordered:
        numbers = pd.to_numeric(values.categories.map(label), errors="coerce")
        if numbers.hasnans:
            raise InputError(
                f"The categories of {response.name!r} ({examples(values.categories)}) have no order. List them from "
                f'the lowest, as in ordered({response.columns[0]}, levels=c("low", "mid", "high")).'
            )
        return values.reorder_categories(values.categories[numbers.argsort()], ordered=True)
    return values if values.ordered else values.remove_unused_categories()


def _total(
    factors: Sequence[Factor], rows: pd.DataFrame, state: State, role: str, labels: Collection[str] = ()
) -> pd.Series:
    """The sum of some factors that each hold one number a row. An offset may be log 0."""
    total = np.zeros(len(rows))
    for factor in factors:
        value = _value(factor, rows, state, labels)
        if np.asarray(value).dtype.kind not in "biuf" or np.ndim(value) > bool(factor.columns):
            raise InputError(f"The {role} {factor.name!r} must be one number a row. Make a column of numbers for it.")
        value = np.broadcast_to(value, len(rows))
        factor.check_finite(value, (value == -np.inf) & (role == "offset"))
        total += value
    return pd.Series(total, index=rows.index, name=" + ".join(factor.name for factor in factors), copy=False)
