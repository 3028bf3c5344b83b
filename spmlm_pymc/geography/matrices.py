"""Weights in all their forms, to and from one checked sparse matrix."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.geography.ids import is_row_numbers, locate
from spmlm_pymc.geography.origin import Origin

if TYPE_CHECKING:
    from libpysal.graph import Graph

# A libpysal Graph or W, or a dense or sparse matrix; among rows also an Areas.
# Naming the classes would import libpysal.
Weights: TypeAlias = Any


def to_matrix(weights: Weights) -> tuple[sparse.csr_array, pd.Index | None]:
    """A square matrix of our own, with the keys of its rows if it came with any. Its values are not yet checked."""
    if hasattr(weights, "unique_ids"):
        return _from_graph(weights)
    if hasattr(weights, "id_order"):  # libpysal's W and WSP
        order = weights.id_order
        return _square(weights.sparse), None if order is None else pd.Index(order, tupleize_cols=False)
    if isinstance(weights, pd.DataFrame):
        return _from_frame(weights)
    return _square(weights), None


def _square(values: Any) -> sparse.csr_array:
    try:
        values = values if sparse.issparse(values) else np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"Weights cannot be made of this {type(values).__name__}. "
            "Pass a libpysal Graph or W, or a square matrix of numbers. Areas also takes a GeoDataFrame of polygons."
        ) from None
    if values.ndim != 2 or values.shape[0] != values.shape[1] or not values.shape[0]:
        raise InputError(f"Weights must be a square matrix with at least one row, and these have shape {values.shape}.")
    return sparse.csr_array(values, dtype=float, copy=True)


def _from_frame(frame: pd.DataFrame) -> tuple[sparse.csr_array, pd.Index | None]:
    matrix = _square(frame)
    if is_row_numbers(frame.index) and not frame.columns.isin(frame.index).all():
        return matrix, None
    columns = locate(frame.index, frame.columns).positions if frame.columns.is_unique else np.array([-1])
    if (columns < 0).any() or len(set(columns)) < len(frame):
        raise InputError(
            f"The weights' rows ({examples(frame.index, 3)}) and columns ({examples(frame.columns, 3)}) must have "
            "the same labels, each once. If they are in the same order, pass .to_numpy()."
        )
    return matrix[:, columns], None if is_row_numbers(frame.index) else frame.index


def _from_graph(graph: "Graph") -> tuple[sparse.csr_array, pd.Index]:
    # Graph.sparse is slow, and follows the order of the index's levels, which need not be that of the ids.
    links, keys = graph.adjacency, graph.unique_ids.rename(None)
    rows, columns = (keys.get_indexer(links.index.levels[side])[links.index.codes[side]] for side in (0, 1))
    if (columns < 0).any():
        strangers = links.index.get_level_values(1)[columns < 0].unique()
        raise InputError(
            f"{len(strangers)} neighbours in the Graph have no row of their own ({examples(strangers)}). "
            "Give each one a link, or a self-loop of weight 0."
        )
    matrix = sparse.csr_array((links.to_numpy(dtype=float), (rows, columns)), shape=(len(keys), len(keys)))
    if matrix.nnz < len(links):
        raise InputError(
            f"The Graph repeats {len(links) - matrix.nnz} links, as it does when built on a repeated index. "
            "Call reset_index(drop=True) on the table, and build it again."
        )
    return matrix, keys


def to_graph(matrix: sparse.csr_array, keys: pd.Index, origin: Origin | None = None) -> "Graph":
    """The matrix as a libpysal Graph, in the order of the keys."""
    from spmlm_pymc.geography.graphs import TracedGraph

    # libpysal marks an island by a self-loop of weight 0.
    alone = np.diff(matrix.indptr) == 0
    padded = sparse.csr_array(matrix + sparse.diags_array(alone.astype(float)))
    padded.sort_indices()
    rows, keys = entry_rows(padded), keys.to_flat_index()
    index = pd.MultiIndex([keys, keys], [rows, padded.indices], names=["focal", "neighbor"], verify_integrity=False)
    graph = TracedGraph(pd.Series(np.where(alone[rows], 0.0, padded.data), index, name="weight"), is_sorted=True)
    graph.origin = origin
    return graph


def origin_of(weights: Weights, keys: pd.Index) -> Origin | None:
    """What the weights remember of the rows with these keys, if they were built here."""
    origin = getattr(weights, "origin", None)
    if not isinstance(origin, Origin):
        return None
    if origin.keys.equals(keys):
        return origin
    positions = origin.keys.to_flat_index().get_indexer(keys)
    return origin.take(positions) if (positions >= 0).all() else None


def checked(matrix: sparse.csr_array, keys: pd.Index) -> sparse.csr_array:
    """Refuse missing and negative weights, and clear the diagonal, in place."""
    matrix.sum_duplicates()
    rows = entry_rows(matrix)
    for wrong, kind, remedy in (
        (~np.isfinite(matrix.data), "missing or infinite", "Write 0 for a pair that is not linked."),
        (matrix.data < 0, "negative", "A weight is a strength: write 0 for a pair that is not linked."),
    ):
        if wrong.any():
            pairs = zip(keys[rows[wrong][:4]].tolist(), keys[matrix.indices[wrong][:4]].tolist(), strict=True)
            raise InputError(f"{wrong.sum()} weights are {kind}, at {examples(pairs, 3)}. {remedy}")
    own = (rows == matrix.indices) & (matrix.data != 0)
    if own.any():
        warn(
            f"{own.sum()} self weights were set to 0 ({examples(keys[rows[own]])}), "
            "because nothing is its own neighbour in these models."
        )
        matrix.data[own] = 0
    matrix.eliminate_zeros()
    return matrix


def entry_rows(matrix: sparse.csr_array) -> Array:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def from_pairs(a: Array, b: Array, size: int, weights: Array | float = 1.0) -> sparse.csr_array:
    """The symmetric matrix that links each pair, given once."""
    one_way = sparse.csr_array((np.broadcast_to(weights, a.shape), (a, b)), shape=(size, size))
    return one_way + one_way.T


def rearranged(matrix: sparse.csr_array, positions: Array) -> sparse.csr_array:
    """The rows and columns at these distinct positions. A negative position gives an empty row and column."""
    found = np.flatnonzero(positions >= 0)
    pick = sparse.csr_array((np.ones(len(found)), (found, positions[found])), shape=(len(positions), matrix.shape[0]))
    return sparse.csr_array(pick @ matrix @ pick.T).sorted_indices()


def row_standardise(matrix: sparse.csr_array) -> sparse.csr_array:
    """Each row of non-negative weights divided by its sum. Empty rows stay empty."""
    result = sparse.csr_array(matrix, dtype=float, copy=True)
    result.eliminate_zeros()
    result.data /= result.sum(axis=1)[entry_rows(result)]
    return result
