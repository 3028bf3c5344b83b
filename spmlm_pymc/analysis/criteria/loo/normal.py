"""The normal density of the latent field along some directions, under every draw."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse

from spmlm_pymc._types import Array
from spmlm_pymc.analysis.criteria.loo import kernels
from spmlm_pymc.analysis.criteria.loo.directions import Directions, Space
from spmlm_pymc.analysis.criteria.loo.quadrature import Quadratic
from spmlm_pymc.analysis.linear import entries
from spmlm_pymc.analysis.posterior import flat
from spmlm_pymc.latent import from_values
from spmlm_pymc.linalg import Entries

_CELLS = 2**20
_MOST_WEIGHTS = 2**22  # matrices × draws that are held at once
_TOLERANCE = 1e-9  # relative, of weights that are written in fewer matrices


@dataclass(frozen=True, eq=False)
class Normal:
    """The log-density −½ xᵀMx, where M = Σ wₜMₜ. Along x + Dt it has the slope −DᵀMx and the curvature DᵀMD."""

    space: Space
    matrices: Entries
    weights: Array  # (matrices, S)

    @classmethod
    def of_prior(cls, space: Space) -> "Normal":
        field, drawn = space.field, {str(name): flat(space.posterior, str(name)) for name in space.posterior}
        batches = (
            field.weights(from_values(space.spec, {name: values[some] for name, values in drawn.items()}))
            for some in slices(space.n_draws, _MOST_WEIGHTS // field.n_weights)
        )
        if field.n_weights * space.n_draws <= _MOST_WEIGHTS:
            return cls(space, field.prior, np.ascontiguousarray(next(batches).T))
        (rows, columns, values, term), (basis, weights) = field.prior, _low_rank(batches)
        fewer = [Entries(rows, columns, values * one[term], np.full(len(term), k)) for k, one in enumerate(basis)]
        return cls(space, Entries.join(fewer), weights)

    def plus(self, matrices: Entries, weights: Array) -> "Normal":
        joined = Entries.join([self.matrices, matrices._replace(term=matrices.term + len(self.weights))])
        return Normal(self.space, joined, np.vstack([self.weights, weights]))

    def precision(self, weights: Array) -> sparse.csr_array:
        """M, for one weight of each matrix."""
        rows, columns, values, term = self._whole
        return sparse.csr_array((values * weights[term], (rows, columns)), (self.space.size,) * 2)

    def along(self, directions: Directions, draws: slice) -> Quadratic:
        (elements, shared), p, weights = directions, directions.size, self.weights[:, draws]
        slope, curvature = np.zeros((p, weights.shape[1])), np.zeros((p, p, weights.shape[1]))
        if len(used := shared.any(axis=1).nonzero()[0]):
            slope += shared[used].T @ self._shared_slopes[used, draws]
            among = shared[used].T @ self._shared_curvatures[:, used[:, None], used] @ shared[used]
            curvature += among.transpose(1, 2, 0) @ weights
        self._add_own(elements, shared, draws, slope, curvature)
        return Quadratic(slope, curvature)

    def along_each(self, elements: Array) -> Quadratic:
        """Along one direction, with the S draws of each of these unconstrained elements in turn."""
        slope, curvature = np.zeros((2, len(elements), 1, self.space.n_draws))
        self._add_own(elements, np.zeros((self.space.shared.shape[1], 0)), slice(None), slope[:, 0], curvature)
        return Quadratic(slope.reshape(1, -1), curvature.reshape(1, 1, -1))

    def _add_own(self, elements: Array, shared: Array, draws: slice, slope: Array, curvature: Array) -> None:
        """All but what G alone contributes."""
        elements, places = elements.astype(np.int64), np.unique(entries(self._pattern, elements)[1]).astype(np.int64)
        weights, x = (
            np.ascontiguousarray(self.weights[:, draws]),
            np.ascontiguousarray(self.space.values(places, draws)),
        )
        kernels.along(*self._rows, self.space.size, weights, elements, shared, places, x, slope, curvature)

    @property
    def _whole(self) -> Entries:
        """Both triangles."""
        rows, columns, values, term = self.matrices
        off = rows != columns
        return Entries.join([self.matrices, Entries(columns[off], rows[off], values[off], term[off])])

    @cached_property
    def _pattern(self) -> sparse.csr_array:
        rows, columns, _, _ = self._whole
        return sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), (self.space.size,) * 2)

    @cached_property
    def _times_shared(self) -> sparse.csr_array:
        """Every MₜG, side by side."""
        (size, width), n_terms, whole = self.space.shared.shape, len(self.weights), self._whole
        felt = np.diff(self.space.shared.indptr)[whole.columns] > 0
        rows, columns, values, term = (part[felt] for part in whole)
        stacked = sparse.csr_array((values, (rows * n_terms + term, columns)), (size * n_terms, size))
        return sparse.csr_array((stacked @ self.space.shared).reshape((size, n_terms * width)))

    @cached_property
    def _rows(self) -> tuple[Array, Array, Array]:
        """Every [Mₜ, MₜG] side by side, as the starts of the rows, the columns and the values."""
        (size, width), whole, shared = self.space.shared.shape, self._whole, self._times_shared.tocoo()
        term, place = np.divmod(shared.col.astype(np.int64), width)
        rows, columns, values, term = Entries.join([whole, Entries(shared.row, size + place, shared.data, term)])
        shape = size, len(self.weights) * (size + width)
        matrix = sparse.csr_array((values, (rows, term * (size + width) + columns)), shape)
        return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data

    @cached_property
    def _shared_curvatures(self) -> Array:
        """Every GᵀMₜG."""
        width = self.space.shared.shape[1]
        return (self.space.shared.T @ self._times_shared).toarray().reshape(width, -1, width).swapaxes(0, 1)

    @cached_property
    def _shared_slopes(self) -> Array:
        """−GᵀMx."""
        space, stacked = self.space, self._times_shared.T.tocsr()
        slopes = np.empty((space.shared.shape[1], space.n_draws))
        for draws in slices(space.n_draws, _CELLS // max(space.size, stacked.shape[0])):
            each = (stacked @ space.values(np.arange(space.size), draws)).reshape(len(self.weights), len(slopes), -1)
            slopes[:, draws] = -np.einsum("tgs,ts->gs", each, self.weights[:, draws])
        return slopes


def _low_rank(batches: Iterator[Array]) -> tuple[Array, Array]:
    """B and C such that the (S, matrices) weights are CᵀB, from batches of their rows.

    A Matérn field has a matrix for each entry of K, whose weights under all draws would not fit in memory. They are
    smooth functions of a few hyperparameters, so a few of their combinations span them all.
    """
    first = next(batches)
    units = np.abs(first).max(axis=0)
    units[units == 0] = 1
    basis, parts = np.empty((0, len(units))), []
    for batch in chain([first], batches):
        scaled = batch / units
        left, limit = scaled - scaled @ basis.T @ basis, _TOLERANCE * np.linalg.norm(scaled, axis=1)
        while (excess := np.linalg.norm(left, axis=1) / limit).max() > 1:
            new = left[excess.argmax()] - basis @ left[excess.argmax()] @ basis
            basis = np.vstack([basis, new / np.linalg.norm(new)])
            left -= np.outer(left @ basis[-1], basis[-1])
        parts.append(basis @ scaled.T)
    return basis * units, np.hstack([np.pad(part, ((0, len(basis) - len(part)), (0, 0))) for part in parts])


def slices(n: int, step: int) -> list[slice]:
    return [slice(start, start + max(step, 1)) for start in range(0, n, max(step, 1))]
