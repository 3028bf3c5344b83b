"""Where the rows of a table meet areas, and weights among themselves."""

import numpy as np
import pandas as pd
from pandas.api.types import is_integer_dtype
from scipy import sparse

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.geography.areas import Areas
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
from spmlm_pymc.geography.matrices import Weights, checked, to_matrix


def match_ids(values: pd.Series, areas: Areas) -> Array:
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


def _remedy(values: pd.Index, areas: Areas) -> str:
    if columns := columns_holding(areas._table, values):
        best = values.name if values.name in columns else columns[0]
        return f"The areas' column {best!r} holds all of them: pass id={best!r}."
    if isinstance(areas.ids, pd.RangeIndex) and areas.ids.name is None:
        return (
            f"The areas have no ids, and are only numbered from {areas.ids[0]} to {areas.ids[-1]}: "
            "give Areas the id= of a column, or the ids= of the weights' rows."
        )
    return f"The areas' ids are {examples(areas.ids)}. Correct those values, or drop their rows."


def _check_rival_columns(values: pd.Index, positions: Array, areas: Areas) -> None:
    """Serial numbers match by luck, so a full match is no proof that the areas have the right ids."""
    table, name = areas._table, values.name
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
    if name == areas.ids.name or not is_integer_dtype(areas.ids) or len(values) <= len(areas) / 2:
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


def row_weights(weights: Weights, index: pd.Index | None, keep: Array | None = None) -> sparse.csr_array:
    """The weights among a table's kept rows, in their order, checked and not yet standardised.

    Weights that have keys are matched to `index`, and a bare matrix is taken to be in row order.
    Without an index, the weights keep their own order.
    """
    matrix, keys = (weights._weights.copy(), weights.ids) if isinstance(weights, Areas) else to_matrix(weights)
    size = matrix.shape[0]
    if keys is None and index is not None and size != len(index):
        raise InputError(
            f"The weights are {size:,} × {size:,}, but the table has {len(index):,} rows. "
            "A matrix needs a row and a column for each row of the table, in the same order."
        )
    kept = slice(None) if keep is None else np.asarray(keep, dtype=bool)
    labels = next(choice for choice in (index, keys, pd.RangeIndex(size)) if choice is not None)
    positions = np.arange(size)[kept] if keys is None or index is None else _positions(keys, index, kept)
    if not np.array_equal(positions, np.arange(size)):
        matrix = matrix[positions][:, positions]
    return checked(matrix, labels[kept])


def require_unique(index: pd.Index) -> None:
    """Refuse an index that cannot key weights."""
    if index.has_duplicates:
        repeated = index[index.duplicated()].unique()
        raise InputError(
            f"Weights are keyed by the table's index, which repeats {len(repeated):,} labels ({examples(repeated)}). "
            "Call data = data.reset_index(drop=True) before building the weights."
        )


def _positions(keys: pd.Index, index: pd.Index, kept: Array | slice) -> Array:
    """The position among the weights' keys of each kept row."""
    require_unique(index)
    if keys.equals(index):
        return np.arange(len(keys))[kept]
    labels = index.to_flat_index()
    match = locate(labels, keys)
    if len(strangers := labels[kept][match.positions[kept] == UNKNOWN]):
        raise InputError(
            f"{len(strangers):,} of the table's {len(index):,} rows are not among the {len(keys):,} keys of the "
            f"weights: its index has {examples(strangers, 3)} where they have {examples(keys, 3)}. Build the weights "
            "from this table, set its index to their ids, or pass a matrix in row order."
        )
    vouch_for(match, labels, keys, "the table's index labels")
    found = match.positions[match.positions >= 0]
    require_unique(keys[found])
    if spare := len(keys) - len(found):
        # Rows that were filtered and then numbered afresh would all find a key, and the wrong one.
        if is_integer_dtype(index) and index.min() == 0 and index.max() == len(index) - 1:
            raise InputError(
                f"The weights have {len(keys):,} rows and the table {len(index):,}, numbered from 0, so they cannot "
                "be matched safely. Build the weights from this table, or, if its rows kept their labels, "
                "pass graph.subgraph(data.index)."
            )
        warn(f"{spare:,} of the weights' {len(keys):,} rows are not in the table, and their links were left out.")
    return match.positions[kept]
