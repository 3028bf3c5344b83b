"""Where the rows of a table meet areas."""

import numpy as np
import pandas as pd
from pandas.api.types import is_integer_dtype

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.geography.ids import (
    UNKNOWN,
    columns_holding,
    holds,
    is_row_numbers,
    locate,
    require_exact,
    same_ids,
    spelling,
    vouch_for,
)
from spmlm_pymc.geography.network import Network


def match_ids(values: pd.Series, areas: Network) -> Array:
    """The position among `areas.ids` of each row's id. No value may be missing."""
    codes, distinct = pd.factorize(values)
    if isinstance(distinct, pd.CategoricalIndex):
        distinct = distinct.astype(distinct.categories.dtype)
    require_exact(distinct, f"The column {values.name!r}")
    distinct = pd.Index(distinct.tolist(), name=values.name, tupleize_cols=False)
    what = f"the {len(distinct):,} values of {values.name!r}"

    match = locate(distinct, areas.ids)
    if len(strangers := distinct[match.positions == UNKNOWN]):
        raise InputError(
            f"{len(strangers):,} of {what} are not among the areas ({examples(strangers)}). {_remedy(distinct, areas)}"
        )
    vouch_for(match, distinct, areas.ids, what)
    _check_rival_columns(distinct, match.positions, areas)
    _note_shared_areas(distinct[~match.mended], match.positions[~match.mended])
    return match.positions[codes]


def _remedy(values: pd.Index, areas: Network) -> str:
    if columns := columns_holding(areas.table, values):
        best = values.name if values.name in columns else columns[0]
        return f"The areas' column {best!r} holds all of them: pass id={best!r}."
    if isinstance(areas.ids, pd.RangeIndex) and areas.ids.name is None:
        return (
            f"The areas have no ids, and are only numbered from {areas.ids[0]} to {areas.ids[-1]}: "
            "give Areas the id= of a column, or the ids= of the weights' rows."
        )
    return f"The areas' ids are {examples(areas.ids)}. Correct those values, or drop their rows."


def _check_rival_columns(values: pd.Index, positions: Array, areas: Network) -> None:
    """Serial numbers match by luck, so a full match is no proof that the areas have the right ids."""
    table, name = areas.table, values.name
    used = (
        "row numbers, from 0" if is_row_numbers(areas.ids) else f"ids {areas.ids.name!r}" if areas.ids.name else "ids"
    )

    def is_rival(column: pd.Series) -> bool:
        return holds(column, values) and not same_ids(column.iloc[positions], values)

    if name in table.columns and holds(table[name], values):
        if not is_rival(table[name]):
            return
        raise InputError(
            f"The values of {name!r} fit the areas' column {name!r} as well as their {used}, and the two put rows in "
            f"different areas. Pass id={name!r} to Areas, or drop that column from the areas if it is not the one."
        )
    # A handful of values, as in a prediction, would be found in many a column.
    if name == areas.ids.name or not is_integer_dtype(areas.ids) or len(values) <= len(areas.ids) / 2:
        return
    serials = (column for _, column in table.items() if _serial(column))
    if (rival := next(filter(is_rival, serials), None)) is not None:
        warn(
            f"{name!r} was matched to the areas' {used}. Their column {rival.name!r} also holds every value, but "
            f"for other areas: if that is the right one, pass id={rival.name!r} to Areas."
        )
    elif is_row_numbers(areas.ids) and positions.min() > 0:
        warn(
            f"{name!r} was matched to the areas' {used}, and no row has a 0. If it counts from 1, every row is in "
            "the wrong area. Pass id= or ids= to Areas to settle this."
        )


def _serial(column: pd.Series) -> bool:
    """Whether a column could be a numbering of the areas."""
    return all(spelling(value).strip().isdecimal() for value in column.head(20)) and column.is_unique


def _note_shared_areas(values: pd.Index, positions: Array) -> None:
    """Areas with integer ids take "01" as quietly as "1", but a table that has both may mean two things."""
    shared = pd.Index(positions).duplicated(keep=False)
    if shared.any() and not is_integer_dtype(values):
        spellings = values[shared][np.argsort(positions[shared], kind="stable")]
        warn(f"{values.name!r} writes some ids in several ways, each taken as one area ({examples(spellings, 4)}).")
