"""The symbolic half of a sparse factorisation: an order of elimination, and where its factor has entries."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from spmlm_pymc._limits import require_memory
from spmlm_pymc._types import Array
from spmlm_pymc.linalg.compiling import compiled
from spmlm_pymc.linalg.lanes import WIDTH

ENTRY_BYTES = 8 * WIDTH  # of a factor, in all its lanes
_IN_CACHE = 500  # nodes, whose order in memory does not matter


class Pattern(NamedTuple):
    """The entries of a lower-triangular factor, column by column with the diagonal first, and who updates whom.

    A run is a range of columns that have the same rows from some row j down. All of it updates column j at once.
    """

    starts: Array  # (n + 1,) column j holds the entries starts[j] to starts[j + 1]
    rows: Array  # the row of each entry
    run_starts: Array  # (n + 1,) likewise, the runs that update column j
    runs: Array  # (runs, 3): first column, last column + 1, and the number of shared rows

    def find(self, rows: Array, columns: Array) -> Array:
        """The positions of entries, which may be given from either triangle."""
        n = len(self.starts) - 1
        keys = np.repeat(np.arange(n) * n, np.diff(self.starts)) + self.rows
        return np.searchsorted(keys, np.minimum(rows, columns) * n + np.maximum(rows, columns))


def minimum_degree(rows: Array, columns: Array, n: int) -> Array:
    """The nodes of a graph, in an order of elimination that makes little fill."""
    if n == 0:
        return np.arange(0)
    links = sparse.csc_array((np.ones(len(rows)), (rows, columns)), shape=(n, n))
    dominant = (links + links.T + sparse.eye_array(n) * (4.0 * len(rows) + 1)).tocsc()
    dominant.indices, dominant.indptr = dominant.indices.astype(np.intc), dominant.indptr.astype(np.intc)
    # SciPy offers the ordering only with a factorisation, so ask for one that drops everything.
    factor = spilu(dominant, drop_tol=1, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    place = factor.perm_c.astype(np.int64)
    if n > _IN_CACHE:
        place = _postorder(_column_counts(place[rows], place[columns], n)[2].tolist())[place]
    return np.argsort(place)


def _postorder(parent: list[int]) -> Array:
    """New places that keep each subtree of the elimination tree together. The fill is the same, with nearer memory."""
    n = len(parent)
    sizes = [1] * (n + 1)  # a root's parent is −1, the last element
    for node in range(n):
        sizes[parent[node]] += sizes[node]
    place, free = [0] * n, [0] * n + [n]  # the end of the room that is left for a node's children
    for node in reversed(range(n)):
        place[node] = free[node] = free[parent[node]] - 1
        free[parent[node]] -= sizes[node]
    return np.array(place)


def analyse(rows: Array, columns: Array, n: int) -> Pattern:
    """The pattern of the Cholesky factor of a symmetric matrix with these entries."""
    graph, counts, _ = _column_counts(rows, columns, n)
    starts = np.concatenate([[0], np.cumsum(counts)])
    remedy = 'Use fewer neighbours, periods or crossed groups, or sampler="nuts".'
    require_memory((ENTRY_BYTES + 16) * starts[-1], "The Cholesky factor of the effects", remedy)  # with its pattern
    entries = np.empty(starts[-1], dtype=np.int64)
    _walk_tree(*graph, *np.full((2, n), -1), starts[:-1].copy(), entries)

    # Column k + 1 continues column k if it has the same rows but for k itself. A run ends where that stops,
    # or just before the column that it updates.
    continues = (counts[:-1] == counts[1:] + 1) & (entries[starts[:-2] + 1] == np.arange(1, n))
    first = np.maximum.accumulate(np.where(np.append(False, continues), 0, np.arange(n)))
    column = np.repeat(np.arange(n), counts)
    ends = np.flatnonzero((entries > column) & (~np.append(continues, False)[column] | (entries == column + 1)))
    ends = ends[np.argsort(entries[ends], kind="stable")]
    last = column[ends]
    runs = np.column_stack([first[last], last + 1, starts[last + 1] - ends])
    return Pattern(starts, entries, np.searchsorted(entries[ends], np.arange(n + 1)), runs)


def factor_cost(matrix: sparse.sparray) -> float:
    """The multiplications that factorising a symmetric matrix would take. The factor's pattern is never held."""
    (rows, columns), n = matrix.nonzero(), matrix.shape[0]
    place = np.argsort(minimum_degree(rows, columns, n))
    heights = _column_counts(place[rows], place[columns], n)[1].astype(float)
    return heights @ heights / 2


def _column_counts(rows: Array, columns: Array, n: int) -> tuple[tuple[Array, Array], Array, Array]:
    """The lower triangle by rows, the number of entries in each column of the factor, and each column's parent."""
    below, beside = np.maximum(rows, columns), np.minimum(rows, columns)
    lower = sparse.csr_array((np.ones(len(rows), dtype=bool), (below, beside)), shape=(n, n))
    graph, counts = (lower.indptr.astype(np.int64), lower.indices.astype(np.int64)), np.zeros(n, dtype=np.int64)
    parent, seen = np.full((2, n), -1)
    _walk_tree(*graph, parent, seen, counts, np.empty(0, dtype=np.int64))
    return graph, counts, parent


@compiled
def _walk_tree(indptr: Array, indices: Array, parent: Array, seen: Array, cursor: Array, rows: Array) -> None:
    """Row i of the factor is every column met on climbing the elimination tree from the matrix's own entries.

    Each one advances its column's cursor, and is written there unless `rows` is empty.
    """
    for i in range(len(parent)):
        for p in range(indptr[i] - 1, indptr[i + 1]):
            k = i if p < indptr[i] else indices[p]
            while seen[k] != i:
                seen[k] = i
                if len(rows):
                    rows[cursor[k]] = i
                cursor[k] += 1
                if k != i:
                    if parent[k] < 0:
                        parent[k] = i
                    k = parent[k]
