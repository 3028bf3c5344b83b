"""The values of factors in a table's rows."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spmlm_pymc._codes import numeric_codes
from spmlm_pymc._messages import InputError, examples, unknown
from spmlm_pymc._types import Array
from spmlm_pymc.formulas.coding import Levels, Plan
from spmlm_pymc.formulas.factors import Factor, State
from spmlm_pymc.formulas.transforms import Category, label


def evaluate(
    factors: Iterable[Factor], rows: pd.DataFrame, state: State, labels: Collection[str] = ()
) -> dict[Factor, Any]:
    """Each factor's numbers or Category. `labels` are the columns that also hold a group's ids."""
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
    if column.dtype.name == "geometry":
        raise InputError(
            f"Column {column.name!r} holds shapes. Make a column of numbers from them, such as their area, or write "
            f"gp({column.name}) for a field over points."
        )
    if is_label and column.dtype.kind == "O":
        # A file's labels stay text, but the trend in "y ~ year + (1 | year)" needs the years as numbers.
        values = pd.Categorical(column)
        texts = values.categories
        if texts.inferred_type == "string" and texts.str.fullmatch(r"\s*-?(0|[1-9][0-9]*)(\.[0-9]+)?\s*").all():
            return pd.Series(np.append(texts.astype(np.float64), np.nan)[values.codes])
    return column


def fit_levels(raw: Mapping[Factor, Any], plan: Plan | None, keep_unused: bool = False) -> dict[Factor, Levels]:
    """The levels of the categories: those of the plan, or without one those that the rows have."""
    if plan is not None:
        raw = {
            f: replace(raw[f], levels=list(names)) for f, names in plan.levels.items() if isinstance(raw[f], Category)
        }
        keep_unused = True
    return {f: Levels.fit(f.name, value, keep_unused) for f, value in raw.items() if isinstance(value, Category)}


def encode(raw: dict[Factor, Any], levels: dict[Factor, Levels]) -> dict[Factor, Array]:
    """Numbers as they are, and categories as positions among their levels."""
    return {f: levels[f].codes(f.name, value) if f in levels else _numbers(f, value) for f, value in raw.items()}


def _numbers(factor: Factor, value: Any) -> Array:
    if not isinstance(value, Category):
        return value
    if (codes := numeric_codes(value.values)) is None:
        raise InputError(
            f"{factor.name!r} held numbers when the model was fitted, and now holds categories "
            f"({examples(pd.unique(value.values))}). Convert it to numbers."
        )
    return codes


def outcome_of(response: Factor, rows: pd.DataFrame, state: State) -> pd.Series:
    """The outcome, which is NaN where one of its columns is."""
    gaps = np.logical_or.reduce([rows[name].isna().to_numpy() for name in response.columns])
    if gaps.any() and not gaps.all() and all(rows[name].dtype.kind in "iuf" for name in response.columns):
        _value(response, rows[~gaps], state)  # so that scale() and the like learn from the known outcomes alone
    value = _value(response, rows, state)
    response.check_finite(value, gaps)
    if isinstance(value, Category):
        value = _categories(response, value)
    elif value.ndim > 1:
        raise InputError(f"The outcome {response.name!r} has {value.shape[1]} columns, and a model takes one.")
    elif gaps.any():
        value = np.where(gaps, np.nan, value)
    return pd.Series(value, index=rows.index, name=response.name, copy=False)


def _categories(response: Factor, category: Category) -> pd.Categorical:
    """An ordered outcome keeps all its categories, and any other only those that occur, in the formula's order."""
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
    if values.ordered and category.levels is None:
        return values
    first = [getattr(category.contrasts, "base", None), *map(label, np.atleast_1d(np.array(category.levels, object)))]
    ranks = [[*first, name].index(name) for name in map(label, values.categories)]
    return values.reorder_categories(values.categories[np.argsort(ranks, kind="stable")]).remove_unused_categories()


def total_of(
    factors: Sequence[Factor], rows: pd.DataFrame, state: State, role: str, labels: Collection[str] = ()
) -> pd.Series:
    """The sum of some factors that each hold one number a row. An offset may be log 0."""
    total = np.zeros(len(rows))
    for factor in factors:
        value = _value(factor, rows, state, labels)
        if isinstance(value, Category) and (codes := numeric_codes(value.values)) is not None:
            value = codes
        if np.asarray(value).dtype.kind not in "biuf" or np.ndim(value) > bool(factor.columns):
            raise InputError(f"The {role} {factor.name!r} must be one number a row. Make a column of numbers for it.")
        value = np.broadcast_to(value, len(rows))
        factor.check_finite(value, (value == -np.inf) & (role == "offset"))
        total += value
    return pd.Series(total, index=rows.index, name=" + ".join(factor.name for factor in factors), copy=False)
