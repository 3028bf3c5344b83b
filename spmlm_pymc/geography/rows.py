"""Where the rows of a table meet the weights among them."""

import numpy as np
import pandas as pd
from pandas.api.types import is_integer_dtype
from scipy import sparse

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.geography.areas import Areas
from spmlm_pymc.geography.ids import UNKNOWN, locate, vouch_for
from spmlm_pymc.geography.matrices import Weights, checked, to_matrix


def row_weights(weights: Weights, index: pd.Index | None, keep: Array | None = None) -> sparse.csr_array:
    """The weights among a table's kept rows, in their order, checked and not yet standardised.

    Weights that have keys are matched to `index`, and a bare matrix is taken to be in row order.
    Without an index, the weights keep their own order.
    """
    matrix, keys = (weights.network.weights.copy(), weights.ids) if isinstance(weights, Areas) else to_matrix(weights)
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
