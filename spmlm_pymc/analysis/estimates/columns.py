"""How a model reads a column of the table, and the values that the column may be set to.

What a column does is found by changing it and encoding the rows again, so nothing here knows the kinds of term.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spmlm_pymc._codes import code_of
from spmlm_pymc._messages import InputError, examples, unknown
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.estimates.domains import in_order
from spmlm_pymc.analysis.estimates.population import Population
from spmlm_pymc.analysis.linear import Linear
from spmlm_pymc.analysis.prediction.measures import predictor_columns, unit_columns
from spmlm_pymc.analysis.prediction.predictor import difference
from spmlm_pymc.analysis.prediction.scenarios import Setting, with_setting
from spmlm_pymc.formulas import Covariates
from spmlm_pymc.formulas.formula import columns_of
from spmlm_pymc.formulas.transforms import label
from spmlm_pymc.mappers.levels import distinct
from spmlm_pymc.spec import ModelSpec
from spmlm_pymc.spec.fields import coordinate_columns
from spmlm_pymc.tables import complete_rows

_TRIED = 1000  # rows in which a column is changed to see what it does


@dataclass(frozen=True)
class Reach:
    """The parts of the design that change with a column."""

    fixed: tuple[str, ...]  # the names of the coefficients
    effects: int  # the number of effects


def reach_of(spec: ModelSpec, name: str) -> Reach:
    named = tuple(one for one in spec.encoder.design.plan.fixed.names if name in one)
    if name in coordinate_columns(spec.encoder.formula):  # Each row that moves needs a new effect.
        return Reach(named, spec.products.n)
    rows = _tried_rows(spec, name)
    other = with_setting(rows, {name: rows[name].array.take(np.roll(np.arange(len(rows)), len(rows) // 2))})
    try:
        moved = difference(design_of(spec, other), design_of(spec, rows))
    except InputError:  # A term such as log(a - b) need not be defined for values from different rows.
        return Reach(named, 0)
    fixed_names = tuple(one for one, column in zip(spec.coefficients, moved.X.T, strict=True) if column.any())
    return Reach(fixed_names, sum(len(np.unique(delta.indices[delta.data != 0])) for delta in moved.deltas))


def is_curved(spec: ModelSpec, name: str) -> bool:
    """Whether η is anything but a straight line in this column of numbers, in a row whose other columns stay."""
    factors = spec.encoder.formula.factors
    if name not in smoothed_columns(spec) and all(one.name == name for one in factors if name in one.columns):
        return False  # This saves encoding the rows for each of hundreds of plain covariates.
    rows = _tried_rows(spec, name)
    low, high = float(rows[name].min()), float(rows[name].max())
    if rows[name].nunique() < 3:
        return False
    share = np.linspace(0, 1, len(rows))
    try:
        ends = (design_of(spec, with_setting(rows, {name: low + (high - low) * at})) for at in (0 * share, share**0))
        first, last, between = *ends, design_of(spec, with_setting(rows, {name: low + (high - low) * share}))
    except InputError:
        return True
    line = difference(last, first, share)
    gap = difference(difference(between, first), line)
    pairs = [(gap.X, line.X), *((a.data, b.data) for a, b in zip(gap.deltas, line.deltas, strict=True))]
    return any(np.abs(a).max(initial=0) > 1e-7 * np.abs(b).max(initial=0) for a, b in pairs)


def smoothed_columns(spec: ModelSpec) -> set[str]:
    """The columns along which a curve or a field varies."""
    formula = spec.encoder.formula
    return {*formula.mapped, *(name for term in formula.smooths.values() for name in term.columns)}


def design_of(spec: ModelSpec, rows: pd.DataFrame) -> Linear:
    """The design of rows whose groups were all in the fit."""
    return Linear.of(spec.encoder.encode(rows), spec.sizes)


def _tried_rows(spec: ModelSpec, name: str) -> pd.DataFrame:
    """Some fitted rows in the order of the column. They span both the table and the column's distinct values."""
    table = spec.table if spec.in_memory else spec.source
    assert table is not None
    codes = distinct(table[name])[1]
    firsts = np.unique(codes, return_index=True)[1]
    spread = (one[np.linspace(0, len(one) - 1, _TRIED).astype(int)] for one in (firsts, np.arange(len(table))))
    places = np.union1d(*spread)
    return table.iloc[places[np.argsort(codes[places], kind="stable")]]


def covariates_of(spec: ModelSpec) -> list[str]:
    """The columns that terms read, other than groups' ids, offsets, areas' covariates and a field's coordinates."""
    formula, encoder = spec.encoder.formula, spec.encoder
    in_terms = {name for factor in formula.factors for name in factor.columns}
    others = {*formula.labels, *encoder.roles.values(), *(name for one in formula.offsets for name in one.columns)}
    others |= set(columns_of(encoder.spread.formula.factors)) if encoder.spread else set()
    found = (name for name in predictor_columns(encoder) if name in in_terms or name not in others)
    return [name for name in found if name not in coordinate_columns(formula)]


def is_category(spec: ModelSpec, name: str) -> bool:
    """Whether the model knows only some values of the column, and none between them."""
    formula, table = spec.encoder.formula, spec.source
    assert table is not None
    as_category = any(name in factor.columns and factor.is_declared_category for factor in formula.factors)
    return as_category or name in formula.labels or table[name].dtype.kind not in "iuf"


def levels_of(population: Population, name: str) -> pd.Index:
    """The values of a category, in the model's order: those that it was fitted to, or else those of the rows."""
    spec = population.spec
    assert spec.source is not None
    orders = [names for factor, names in spec.encoder.design.plan.levels.items() if factor.columns == (name,)]
    values = in_order((spec.source if orders else population.table)[name])[0]
    values = pd.Index(values.tolist(), name=name) if isinstance(values, pd.CategoricalIndex) else values
    for order in orders:
        if (places := pd.Index(list(map(label, values))).get_indexer(order)).min() >= 0:
            return values[places]
    return values


def require_predictor(spec: ModelSpec, name: object) -> None:
    encoder, names = spec.encoder, predictor_columns(spec.encoder)
    if name in area_covariates(spec):
        raise InputError(
            f"{name!r} is a covariate of the areas, and acts on their effects, which the draws hold fixed. "
            "impacts() gives its effect."
        )
    if name in unit_columns(encoder) and name not in names:
        raise InputError(f"{name!r} says how much a row counts. Answers are for one unit of it, so it changes none.")
    if name not in names:
        raise unknown("predictor", name, names)


def area_covariates(spec: ModelSpec) -> list[str]:
    """The columns that explain the effects of a group."""
    given = (group.structure.options.get("covariates") for group in spec.groups)
    return [name for one in given if one for name in Covariates.parse(one).columns]


def setting_of(population: Population, given: Mapping[str, Any] | None, role: str) -> Setting:
    """Checked values from what the user gave: for each column a value, or a function of the table."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f'{role} takes a dict of columns and their values, as in {{"age": 40}}, not {given!r}.')
    for name in given:
        require_predictor(population.spec, name)
    return {name: _checked(population, name, _values(population, name, value)) for name, value in given.items()}


def _values(population: Population, name: str, value: Any) -> pd.Series:
    if not callable(value):
        if pd.api.types.is_list_like(value):
            raise InputError(
                f"{name!r} can be set to one value, or by a function of the table, such as lambda rows: "
                f"rows[{name!r}] + 1. For several values in turn, use curve."
            )
        return pd.Series([value])
    # Rows that stand in for missing ones must not change what a function such as a mean gives in the real rows.
    table, n_real = population.visible, population.n_real
    found = _applied(value, name, table.iloc[:n_real])
    return found if n_real == len(table) else pd.concat([found, _applied(value, name, table).iloc[n_real:]])


def _applied(function: Any, name: str, table: pd.DataFrame) -> pd.Series:
    try:
        found = function(table.copy(deep=False))
    except (KeyError, AttributeError) as error:
        raise InputError(
            f"The function for {name!r} failed on the table ({error!r}), whose columns are {examples(table, 12)}. "
            "A fit keeps only the columns that its model reads. To use another, pass your table too."
        ) from error
    if isinstance(found, pd.Series) and not found.index.equals(table.index):
        if not (table.index.is_unique and found.index.is_unique and table.index.isin(found.index).all()):
            raise InputError(f"The function for {name!r} must give its values under the index of the table it gets.")
        found = found.loc[table.index]
    if np.ndim(found) and np.shape(found) != (len(table),):
        raise InputError(f"The function for {name!r} gives {np.size(found):,} values for {len(table):,} rows.")
    return pd.Series(found, table.index)


def _checked(population: Population, name: str, values: pd.Series) -> Any:
    """The values, of the same kind as the column's own."""
    formula, old = population.spec.encoder.formula, population.table[name]
    options: dict[str, Any] = {"labels": formula.labels, "categories": formula.categories, "missing": "raise"}
    if values.isna().any():
        raise InputError(f"{name!r} is set to a missing value in {values.isna().mean():.0%} of the rows. Give a value.")
    if isinstance(old.dtype, pd.CategoricalDtype):
        return _as_categories(values, old.dtype)
    if old.dtype.kind in "mM" or isinstance(old.dtype, pd.PeriodDtype):
        try:
            return values.astype(old.dtype).array
        except (TypeError, ValueError):
            raise InputError(f"{name!r} holds dates, and cannot be set to {examples(values.unique())}.") from None
    if old.dtype.kind not in "biuf":
        return _as_categories(values, pd.CategoricalDtype(old.unique())).astype(object)
    found = complete_rows(values.to_frame(name), [name], **options)[0][name]
    numbers: Array = pd.to_numeric(np.asarray(found), errors="coerce")
    if np.isnan(numbers).any():
        raise InputError(f"{name!r} holds numbers, and cannot be set to {examples(values.unique())}.")
    return numbers.astype(bool) if old.dtype == bool and np.isin(numbers, (0, 1)).all() else numbers


def _as_categories(values: pd.Series, dtype: pd.CategoricalDtype) -> pd.Categorical:
    """A value is the category that is written as it is, or that has it as its code. Others are added."""
    codes, given = pd.factorize(values)
    known = {label(code_of(one)): one for one in dtype.categories} | {label(one): one for one in dtype.categories}
    as_text = dtype.categories.inferred_type == "string"
    found = pd.Index([known.get(label(one), label(one) if as_text else one) for one in given], tupleize_cols=False)
    added = found[~found.isin(dtype.categories)].unique()
    categories = dtype.categories.append(added) if len(added) else dtype.categories
    return pd.Categorical.from_codes(categories.get_indexer(found)[codes], categories, ordered=dtype.ordered)
