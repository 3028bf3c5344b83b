"""Normal distributions whose precision is a weighted sum of fixed sparse matrices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spmlm_pymc._types import Array
from spmlm_pymc.linalg import kernel
from spmlm_pymc.linalg.lanes import WIDTH, aligned
from spmlm_pymc.linalg.pattern import analyse, minimum_degree


class Entries(NamedTuple):
    """The entries of several symmetric matrices, each pair once. `term` says which matrix an entry is from."""

    rows: Array
    columns: Array
    values: Array
    term: Array

    @classmethod
    def of(cls, matrices: Sequence[sparse.sparray]) -> "Entries":
        parts = []
        for term, matrix in enumerate(matrices):
            coo = sparse.coo_array(matrix)
            lower = coo.row >= coo.col
            parts.append(cls(coo.row[lower], coo.col[lower], coo.data[lower], np.full(lower.sum(), term)))
        return cls.join(parts)

    @classmethod
    def join(cls, parts: Sequence["Entries"]) -> "Entries":
        kinds = (np.int64, np.int64, np.float64, np.int64)
        return cls(*(np.concatenate([part[i] for part in parts], dtype=kind) for i, kind in enumerate(kinds)))


class Solution(NamedTuple):
    logdet: Array  # (batch,) of Q within the constraints; NaN where Q is not positive definite there
    residual: Array  # (batch,) the least value of the quadratic form
    rounding: Array  # (batch,) roughly the absolute error of both
    x: Array  # (batch, size) a draw, or the mean


class BatchedCholesky:
    """The densities ∝ exp(−½ (xᵀQx − 2bᵀx + c)), where [[Q, b], [bᵀ, c]] is a weighted sum of fixed matrices.

    The pattern is ordered and analysed once, and each call takes a batch of weight vectors.

    Parameters
    ----------
    entries
        The fixed matrices. Row and column `size` hold b and c.
    size
        The length of x.
    n_dense
        How many of x's last elements meet most others. They are eliminated last.
    constraints
        C, of shape (m, size), where Cx = 0. At most two of its rows may overlap. `logdet` is that of Q on the null
        space of C, plus log|CCᵀ|.
    """

    def __init__(
        self, entries: Entries, size: int, *, n_dense: int = 0, constraints: sparse.sparray | None = None
    ) -> None:
        self.size, self.n_dense = size, n_dense
        n_sparse = size - n_dense
        borders = sparse.csr_array((0, size) if constraints is None else constraints).sorted_indices()
        multipliers = size + 1 + np.arange(borders.shape[0])

        # Each constraint borders the matrix with a Lagrange multiplier. Q may be singular along the constraint, so
        # one of its members is held back until the multipliers have been eliminated: then no pivot is zero.
        members = borders[:, :n_sparse]
        first, last = members.indices[members.indptr[:-1]], members.indices[members.indptr[1:] - 1]
        held = np.where(np.isin(multipliers, multipliers[np.unique(first, return_index=True)[1]]), first, last)
        inside = (entries.rows < n_sparse) & (entries.columns < n_sparse)
        order = minimum_degree(entries.rows[inside], entries.columns[inside], n_sparse)
        order = np.concatenate([order[~np.isin(order, held)], multipliers, held, np.arange(n_sparse, size + 1)])
        self.place = np.argsort(order)

        # The borders' weight, numbered −1, is always 1.
        beside = np.repeat(multipliers, np.diff(borders.indptr)), borders.indices
        rows, columns, values, term = Entries.join([entries, Entries(*beside, borders.data, np.full(borders.nnz, -1))])
        rows, columns = self.place[rows], self.place[columns]
        rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
        by_column = np.argsort(columns, kind="stable")
        starts = np.searchsorted(columns[by_column], np.arange(len(order) + 1))
        terms = starts, rows[by_column], term[by_column] + 1, values[by_column]
        self.problem = kernel.Problem(analyse(rows, columns, len(order)), terms, np.where(order > size, -1.0, 1.0))

    @property
    def n_entries(self) -> int:
        """The number of entries in one factor."""
        return len(self.problem.pattern.rows)

    @property
    def cost(self) -> int:
        """Roughly the multiplications in one factorisation and draw."""
        heights = np.diff(self.problem.pattern.starts)
        return int(heights @ heights // 2 + 50 * len(heights))

    def solve(self, weights: Array, rng: np.random.Generator | None = None, z: Array | float = 0.0) -> Solution:
        """For each row of weights: log|Q|, c − bᵀQ⁻¹b, and an exact draw of x.

        Without `rng`, x is made from the standard normals z, in the order of elimination. By default it is the mean.
        """
        blocks = in_lanes(with_borders(weights))
        shape = len(blocks), len(self.place), WIDTH
        noise = np.full(shape, np.reshape(z, (-1, 1))) if rng is None else rng.standard_normal(shape)
        totals, x = np.empty((3, len(blocks), WIDTH)), np.empty((len(blocks) * WIDTH, self.size))
        kernel.solve_batch(self.problem, self.place[: self.size], blocks, noise, *self._workspace(3), totals, x)
        return Solution(*(part[: len(weights)] for part in (*totals.reshape(3, -1), x)))

    def divide(self, weights: Array, vectors: Array) -> Array:
        """Q⁻¹v within the constraints, for each row of weights and its row of the (batch, size) vectors."""
        blocks, place, (pattern, terms, _) = in_lanes(with_borders(weights)), self.place[: self.size], self.problem
        factor, work, spare = self._workspace(2)
        found = np.zeros((len(blocks), len(self.place), WIDTH))
        found[:, place] = in_lanes(vectors)
        for block, one in zip(blocks, found, strict=True):
            kernel.factorise(pattern, terms, block, factor, work, spare)
            kernel.solve(pattern, factor, one)
        return _out_of_lanes(found[:, place], len(weights))

    def covariances(
        self, weights: Array, rows: Array, columns: Array, vector: Array | float = 0.0
    ) -> tuple[Array, Array]:
        """For each row of weights: chosen entries of the covariance of x, and that covariance times a vector.

        The entries must be on the diagonal or among those of the fixed matrices.
        """
        blocks, place = in_lanes(with_borders(weights)), self.place[: self.size]
        pattern, terms, _ = self.problem
        chosen = pattern.find(place[rows], place[columns])
        factor, work, spare = self._workspace(2)
        entries = np.empty((len(blocks), len(chosen), WIDTH))
        products = np.zeros((len(blocks), len(self.place), WIDTH))
        products[:, place] = np.reshape(vector, (-1, 1))
        for i, block in enumerate(blocks):
            kernel.factorise(pattern, terms, block, factor, work, spare)
            kernel.solve(pattern, factor, products[i])
            kernel.invert(pattern, factor, work, spare)
            entries[i] = factor[chosen]
        return _out_of_lanes(entries, len(weights)), _out_of_lanes(products[:, place], len(weights))

    def factor(self, weights: Array) -> tuple[Array, Array]:
        """For up to eight rows of weights: the entries of L with D on its diagonal, and the diagonal of the matrix."""
        factor, work, diagonal = self._workspace(2)
        pattern, terms, _ = self.problem
        kernel.factorise(pattern, terms, in_lanes(with_borders(weights))[0], factor, work, diagonal)
        return factor, diagonal

    def _workspace(self, n_vectors: int) -> list[Array]:
        return [aligned(self.n_entries), *(aligned(len(self.place)) for _ in range(n_vectors))]


def with_borders(weights: Array) -> Array:
    """(batch, terms) -> (batch, 1 + terms), led by the constraints' weight of 1."""
    return np.column_stack([np.ones(len(weights)), weights])


def in_lanes(values: Array) -> Array:
    """(batch, k) -> (blocks, k, WIDTH), with the last row repeated to fill."""
    if spare := -len(values) % WIDTH:
        values = np.vstack([values, np.repeat(values[-1:], spare, axis=0)])
    return values.reshape(len(values) // WIDTH, WIDTH, values.shape[1]).mT.astype(float, order="C")


def _out_of_lanes(blocks: Array, n: int) -> Array:
    return blocks.transpose(0, 2, 1).reshape(len(blocks) * WIDTH, -1)[:n]
