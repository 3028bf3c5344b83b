"""Match the rows of a table with the weights among them, or with their coordinates."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_integer_dtype
from scipy import sparse

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.geography.areas import Areas
from spmlm_pymc.geography.ids import UNKNOWN, columns_holding, is_row_numbers, locate, require_exact, vouch_for
from spmlm_pymc.geography.matrices import Weights, checked, origin_of, to_matrix
from spmlm_pymc.geography.origin import Origin, Reordered


class Subject(NamedTuple):
    """How messages speak of the thing that is joined to the rows."""

    name: str
    remedy: str
    in_order: str  # the form that is taken in row order


WEIGHTS = Subject("weights", "Build the weights from this table", "a matrix, such as graph.sparse")
COORDINATES = Subject(
    "coordinates", "Take the coordinates from the table as it was fitted", "an array, in the fitted rows' order"
)


def row_weights(
    weights: Weights, table: pd.DataFrame | None, keep: Array | None = None, glimpse: Origin | None = None
) -> sparse.csr_array:
    """The weights among a table's kept rows, in their order, checked and not yet standardised.

    Weights that have keys are joined to the rows by `join`, and a bare matrix is taken to be in row order.
    Without a table, the weights keep their own order.
    """
    matrix, source = keyed(weights)
    size = matrix.shape[0]
    if table is None:
        return checked(matrix, pd.RangeIndex(size) if source is None else source.keys)
    kept = np.ones(len(table), dtype=bool) if keep is None else np.asarray(keep, dtype=bool)
    if source is not None:
        positions = join(source, table, kept, WEIGHTS, glimpse)
    elif size == len(table):
        positions = np.flatnonzero(kept)
    else:
        raise InputError(
            f"The weights are {size:,} × {size:,}, but the table has {len(table):,} rows. "
            "A matrix needs a row and a column for each row of the table, in the same order. For weights among "
            'the areas of a panel, pass Areas(matrix, ids=...) and within="year".'
        )
    if not np.array_equal(positions, np.arange(size)):
        matrix = matrix[positions][:, positions]
    return checked(matrix, table.index[kept])


def keyed(weights: Weights) -> tuple[sparse.csr_array, Origin | None]:
    """The matrix, and what is known of its rows. A bare matrix has no keys."""
    matrix, keys = (weights.network.weights.copy(), weights.ids) if isinstance(weights, Areas) else to_matrix(weights)
    if keys is None:
        return matrix, None
    origin = weights.network.origin if isinstance(weights, Areas) else origin_of(weights, keys)
    return matrix, origin or Origin(keys, {})


def id_column_of(weights: Weights, table: pd.DataFrame) -> pd.Index | None:
    """The column by which the table's rows are looked up in the weights, if that is not its index."""
    keys = weights.ids if isinstance(weights, Areas) else getattr(weights, "unique_ids", None)
    return _id_column(keys, table) if isinstance(keys, pd.Index) else None


def join(origin: Origin, table: pd.DataFrame, kept: Array, of: Subject, glimpse: Origin | None) -> Array:
    """The position in the origin of each kept row.

    Rows are looked up by the column that is named like the origin's keys, or else by the index. Labels that only
    number rows do not survive a sort or a merge, so the values that the origin remembers come before them.
    A fitted table has lost most of its columns, and `glimpse` stands in for those.
    """
    keys, column = origin.keys, _id_column(origin.keys, table)
    labels = table.index if column is None else column
    require_exact(labels[kept].dropna(), f"The table's {_where(column)}")
    match = locate(labels[kept].to_flat_index(), keys.to_flat_index())
    guess, doubtful = match.positions, _only_numbers(labels) or is_row_numbers(keys)
    if pd.Index(guess[guess >= 0]).has_duplicates:
        guess = np.full(len(guess), UNKNOWN)
    try:
        found = origin.trace(Origin.of(table).take(kept), guess, doubtful) if origin.marks else None
        if found is None and doubtful and column is None and glimpse is not None and _confirms(glimpse, origin):
            found = guess if (guess >= 0).all() else None
    except Reordered:
        raise InputError(
            f"The table's rows are in another order than those of the {of.name}, and were numbered afresh, as by a "
            f"sort or a merge. {of.remedy}."
        ) from None
    if found is not None and found is not guess:
        note = (
            f"The table's {_where(column)} no longer leads {np.sum(found != guess):,} of its {len(found):,} rows to "
            f"their {of.name}, as after a sort or a merge. They were matched by their values instead."
        )
    else:
        _require_all(match.positions, labels[kept], keys, table, column, of)
        vouch_for(match, labels[kept], keys, f"the labels in the table's {_where(column)}")
        note = _doubt(labels, keys, table, of) if found is None and doubtful else ""
    if of is WEIGHTS and (spare := len(keys) - len(table)) > 0:
        note += f" {spare:,} of the weights' {len(keys):,} rows are not in the table, and their links were left out."
        note += " That understates the dependence, if those rows exist. A row may stay in without its outcome."
    if note:
        warn(note.strip())
    return guess if found is None else found


def require_unique(index: pd.Index) -> None:
    """Refuse an index that cannot key weights."""
    if index.has_duplicates:
        repeated = index[index.duplicated()].unique()
        raise InputError(
            f"Weights are keyed by the table's index, which repeats {len(repeated):,} labels ({examples(repeated)}). "
            "Call data = data.reset_index(drop=True) before building the weights. If they are among the areas of a "
            'panel, name the column of its periods, as in within="year".'
        )


def _id_column(keys: pd.Index, table: pd.DataFrame) -> pd.Index | None:
    """The column or level that is named like the keys, if the rows are to be looked up by it."""
    if keys.name is None or table.index.name == keys.name:
        return None
    if keys.name in table.index.names:
        return table.index.get_level_values(keys.name)
    names: list[Hashable] = [name for name in table.columns if name == keys.name]
    names = names or [name for name in table.columns if str(name).strip().casefold() == str(keys.name).casefold()]
    if len(names) != 1:
        return None
    column = pd.Index(table[names[0]].tolist(), name=names[0], tupleize_cols=False)
    chosen = not _only_numbers(table.index) and table.index.isin(keys).all()
    return None if chosen and (locate(column.dropna(), keys).positions == UNKNOWN).any() else column


def _where(column: pd.Index | None) -> str:
    return "index" if column is None else f"column {column.name!r}"


def _only_numbers(labels: pd.Index) -> bool:
    return labels.name is None and is_integer_dtype(labels)


def _confirms(glimpse: Origin, origin: Origin) -> bool:
    """Whether the glimpsed rows have the same values under their labels in the origin."""
    guess = origin.keys.get_indexer(glimpse.keys)
    if not (known := guess >= 0).any():
        return False
    guess = guess[known]
    found = origin.trace(glimpse.take(known), guess, doubtful=True)
    if found is not None and found is not guess:
        raise Reordered
    return found is guess


def _require_all(
    positions: Array, labels: pd.Index, keys: pd.Index, table: pd.DataFrame, column: pd.Index | None, of: Subject
) -> None:
    """Refuse labels that do not give each row a key of its own."""
    if len(strangers := labels[positions == UNKNOWN]):
        holders = columns_holding(table, keys) if column is None and keys.nlevels == 1 else []
        hint = f"Its column {holders[0]!r} holds those keys: pass data.set_index({holders[0]!r})." if holders else ""
        raise InputError(
            f"{len(strangers):,} of the table's {len(labels):,} rows are not among the {len(keys):,} keys of the "
            f"{of.name}: its {_where(column)} has {examples(strangers, 3)} where they have {examples(keys, 3)}. "
            + (hint or f"{of.remedy}, give its rows their ids, or pass {of.in_order}.")
        )
    found = keys[positions[positions >= 0]]
    if column is None:
        require_unique(found)
    elif len(repeated := found[found.duplicated()].unique()):
        raise InputError(
            f"The {of.name} have one row for each {keys.name!r}, and the table has several rows for {len(repeated):,} "
            f'of them ({examples(repeated)}). For a panel, name the column of its periods, as in within="year". '
            "To link areas that hold several rows, give them effects, as mlcar does."
        )


def _doubt(labels: pd.Index, keys: pd.Index, table: pd.DataFrame, of: Subject) -> str:
    """The note to give where no values confirm the labels, and the labels may be only the rows' positions."""
    if not is_integer_dtype(labels) or not is_integer_dtype(keys):
        return ""
    counted = labels.name is None and labels.min() == 0 and labels.max() == len(labels) - 1
    if counted and len(keys) > len(labels) and of is WEIGHTS:
        # Rows that were filtered and then numbered afresh would all find a key, and the wrong one.
        raise InputError(
            f"The weights have {len(keys):,} rows and the table {len(labels):,}, numbered from 0, so they cannot "
            "be matched safely. Build the weights from this table, or, if its rows kept their labels, "
            "pass graph.subgraph(data.index)."
        )
    if labels.name is not None or not labels.is_monotonic_increasing or (keys.min(), keys.max()) != (0, len(keys) - 1):
        return ""
    numberings = (item for item in table.items() if is_integer_dtype(item[1]) and item[1].notna().all())
    rivals = [name for name, ids in numberings if ids.isin(keys).all() and ids.is_unique and (ids != labels).any()]
    hint = f"If the column {rivals[0]!r} holds their ids, pass data.set_index({rivals[0]!r}). " if rivals else ""
    return (
        f"Only the default index 0, 1, 2, ... joins the table's rows to the {of.name}, so the rows are matched "
        f"by position. That is wrong if a sort or a merge has changed their order. {hint}"
        f"To confirm the order, index both by an id, or pass {of.in_order}."
    )
