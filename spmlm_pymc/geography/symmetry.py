"""The symmetric adjacency that a CAR needs, from weights that may not be symmetric."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc.geography.matrices import entry_rows

_ROUNDING = 1e-9
# Files hold standardised weights to a few digits, as in 0.333.
_PRINTED = 1e-2


def adjacency(weights: sparse.csr_array, ids: pd.Index) -> sparse.csr_array:
    """The weights if they are symmetric, or the symmetric matrix that they were row-standardised from."""
    original = unstandardised(weights)
    if (uneven := _uneven(original, _ROUNDING)).nnz:
        pairs = zip(ids[uneven.row[:4]].tolist(), ids[uneven.col[:4]].tolist(), strict=True)
        raise InputError(
            f"A CAR needs symmetric weights, and {uneven.nnz} pairs of areas differ by direction, such as "
            f"{examples(pairs, 3)}. Pass areas.symmetrize(), which links a pair if either names the other, "
            "or use a SAR, which takes the weights as they are."
        )
    if original is not weights and (original != weights).nnz:
        kind = "weights of 1" if (original.data == 1).all() else "weights scaled to a mean of 1"
        warn(f"The weights are row-standardised. The CAR uses the symmetric adjacency behind them, with {kind}.")
    return sparse.csr_array((original + original.T) / 2)


def unstandardised(weights: sparse.csr_array) -> sparse.csr_array:
    """Undo row-standardisation where it can be undone. Other weights come back as they are."""
    rows = entry_rows(weights)
    if not weights.nnz or not np.allclose(weights.sum(axis=1)[rows], 1, rtol=0, atol=_PRINTED):
        return weights
    links = weights.sign()
    if np.allclose(weights.data, weights.data[weights.indptr[rows]], rtol=_ROUNDING, atol=0):
        return links
    if (links != links.T).nnz or not _uneven(weights, _ROUNDING).nnz:
        return weights
    scaled = _rescaled(weights)
    return weights if _uneven(scaled, _PRINTED).nnz else sparse.csr_array((scaled + scaled.T) / 2)


def _uneven(weights: sparse.csr_array, tolerance: float) -> sparse.coo_array:
    """The pairs whose two weights differ by more than a share of the larger."""
    return sparse.triu(abs(weights - weights.T) > tolerance * weights.maximum(weights.T), format="coo")


def _rescaled(weights: sparse.csr_array) -> sparse.csr_array:
    """DM, for the row sums d that would make it symmetric: dᵢmᵢⱼ = dⱼmⱼᵢ fixes them along any spanning tree."""
    _, part = connected_components(weights, directed=False)
    log_sums = np.zeros(weights.shape[0])
    for root in np.unique(part, return_index=True)[1][np.bincount(part) > 1]:
        order, parents = breadth_first_order(weights, root)
        children, parents = order[1:], parents[order[1:]]
        steps = np.log(weights[parents, children]) - np.log(weights[children, parents])
        for child, parent, step in zip(children, parents, steps, strict=True):
            log_sums[child] = log_sums[parent] + step
    rows, scaled = entry_rows(weights), weights.copy()
    scaled.data *= np.exp(log_sums[rows])
    # Standardising lost the scale of each connected part.
    scaled.data *= np.bincount(part[rows])[part[rows]] / np.bincount(part[rows], scaled.data)[part[rows]]
    return scaled
