"""The directions in which the parameters are integrated out, and their normal density along those directions."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.linalg.lapack import dpstrf

from spmlm_pymc._types import Array
from spmlm_pymc.analysis.leaving.quadrature import Quadratic
from spmlm_pymc.analysis.linear import Parameters, entries
from spmlm_pymc.analysis.posterior import flat
from spmlm_pymc.samplers.hyperparameters import from_values
from spmlm_pymc.spec import Group, ModelSpec

Term = tuple[sparse.sparray, Array]  # a symmetric matrix over x, and its weight under each draw

_CELLS = 2**20
_MOST_DIRECTIONS = 64
_LARGE_SHARE, _LEAST_SHARE = 0.1, 0.01  # of what all rows say about an effect


class Directions(NamedTuple):
    """p directions in x. The first ones each move an element of u, and all add their column of G·`shared`."""

    elements: Array
    shared: Array  # (columns of G, p)

    @property
    def size(self) -> int:
        return self.shared.shape[1]


class Space:
    """x = (u, γ, β, −1, ρ), so that F·x = η + ρWy − y for the rows' design F, and β's prior has a mean of zero.

    The columns of G are directions that many rows feel. There is one across each constraint, and one for each
    coefficient. An element e cannot move alone under the orthonormal constraints Cu = 0, but e − CᵀCe can. That moves
    all rows a little, so each row of C comes with the change of β that best undoes it. On a map of one connected part
    the intercept undoes it exactly.

    `weights` is the precision that each row gives about its η.
    """

    def __init__(self, spec: ModelSpec, posterior: xr.Dataset, parameters: Parameters, weights: Array) -> None:
        self.spec, self.posterior, self.weights, self.n_draws = spec, posterior, weights, len(parameters)
        shift = parameters.own["cutpoints"].mean(axis=1) if spec.cutpoints else parameters.rho
        names = [group.latent for group in spec.groups] + [group.variable("gamma") for group in spec.groups]
        parts = {name: flat(posterior, name).reshape(len(shift), -1) for name in names if name in posterior}
        self._parts = [*parts.values(), np.column_stack([parameters.beta, -np.ones(len(shift)), shift])]
        self._starts = np.cumsum([0, *(part.shape[1] for part in self._parts)])
        self._first = dict(zip(parts, self._starts, strict=False))
        self.size, self.n_latent = self._starts[-1], spec.loading.shape[1]

        self.by_row = sparse.csr_array(spec.rows.indicators(spec.sizes) @ spec.loading)
        self.by_element = self.by_row.T.tocsr()
        self._information = self.by_element.power(2) @ weights

        each = [
            sparse.kron(g.structure.constraints.tocsc()[:, : g.structure.size], np.eye(len(g.terms)))
            for g in spec.groups
        ]
        self._across = sparse.csr_array(sparse.block_diag(each).T if each else (0, 0))  # Cᵀ
        self._across.eliminate_zeros()
        self._rows_across = sparse.csr_array(self.by_row @ self._across)
        X = spec.rows.X
        scaled = X / np.sqrt(weights @ X**2)
        gram, mixed = (scaled.T * weights) @ scaled, (scaled.T * weights) @ self._rows_across
        undoing = -np.linalg.lstsq(gram, mixed, rcond=1e-12)[0] / np.sqrt(weights @ X**2)[:, None]
        self._beta_shared = np.hstack([undoing, np.eye(X.shape[1])])

    @cached_property
    def shared(self) -> sparse.csr_array:
        """G."""
        latent = self._across.copy()
        latent.resize((self._starts[-2], self._beta_shared.shape[1]))
        return sparse.vstack(
            [latent, sparse.csr_array(self._beta_shared), sparse.csr_array((2, latent.shape[1]))], "csr"
        )

    def design(self) -> sparse.csr_array:
        """F."""
        latent = self.by_row.copy()
        latent.resize((latent.shape[0], self._starts[-2]))
        return sparse.hstack([latent, sparse.csr_array(self.spec.rows.dense())], "csr")

    def values(self, places: Array, draws: slice) -> Array:
        """(places, S) of x, at places in rising order."""
        cuts = np.searchsorted(places, self._starts)
        pieces = zip(self._parts, self._starts, cuts, cuts[1:], strict=False)
        return np.vstack([part[draws].T[places[a:b] - start] for part, start, a, b in pieces])

    def directions(self, rows: Array, wide: bool) -> Directions:
        """Those of the effects that depend much on these rows, or else most. There are none if they are too many.

        `wide` adds those effects' neighbours, and the coefficients where that is exact.
        """
        owner, columns, values = entries(self.by_row, rows)
        elements, which = np.unique(columns, return_inverse=True)
        shares = np.bincount(which, self.weights[rows[owner]] * values**2) / (self._information[elements] + 1e-300)
        elements = elements[shares >= np.clip(shares.max(initial=0) / 2, _LEAST_SHARE, _LARGE_SHARE)]
        if wide:
            elements = np.union1d(elements, entries(self._adjacent, elements)[1])
        n_across, k = self._across.shape[1], len(self._beta_shared)
        if len(elements) > _MOST_DIRECTIONS:
            return Directions(elements[:0], np.zeros((n_across + k, 0)))
        across = np.zeros((n_across, len(elements)))
        owner, constraints, values = entries(self._across, elements)
        across[constraints, owner] = values
        if across.any():  # all the members of a zero sum give one direction too many
            _, order, rank, _ = dpstrf(np.eye(len(elements)) - across.T @ across, tol=1e-9)
            free = np.sort(order[:rank] - 1)
            elements, across = elements[free], across[:, free]
        n_coefficients = k * (wide and self.spec.family.conjugate and k <= _MOST_DIRECTIONS)
        shared = np.zeros((n_across + k, len(elements) + n_coefficients))
        shared[:n_across, : len(elements)] = -across
        shared[n_across : n_across + n_coefficients, len(elements) :] = np.eye(n_coefficients)
        return Directions(elements, shared)

    def spill(self, shared: Array, rows: Array | slice = slice(None)) -> Array:
        """How some rows' η moves along G·`shared`."""
        moves = self.spec.rows.X[rows] @ (self._beta_shared @ shared)
        if (across := shared[: self._across.shape[1]]).any():
            whole = isinstance(rows, slice) and rows == slice(None)
            moves += (self._rows_across if whole else self._rows_across[rows]) @ across
        return moves

    def moves(self, directions: Directions, rows: Array) -> Array:
        """Z: how these rows' η moves along each direction."""
        moves = self.spill(directions.shared, rows)
        owner, columns, values = entries(self.by_row, rows)
        chosen = np.isin(columns, directions.elements)
        moves[owner[chosen], np.searchsorted(directions.elements, columns[chosen])] += values[chosen]
        return moves

    @cached_property
    def prior(self) -> list[Term]:
        """The prior's precision, less that of γ alone, which no direction moves."""
        beta = self.spec.beta
        root = sparse.csr_array(np.column_stack([beta.matrix, beta.mean, beta.lag_slope]) / beta.sd[:, None])
        root = root @ sparse.eye_array(root.shape[1], self.size, k=self._starts[-2])
        draws = {str(name): flat(self.posterior, str(name)) for name in self.posterior}
        precisions = from_values(self.spec, draws).precisions
        terms = [(root.T @ root, np.ones(self.n_draws))]
        for group in self.spec.groups:
            of_matrices = group.structure.weights(group.dependence_in(draws)).T
            for (p, q), m, matrix in self._matrices(group):
                terms.append((matrix, of_matrices[m] * precisions[group.name][p][q]))
        return terms

    def _matrices(self, group: Group) -> Iterator[tuple[tuple[int, int], int, sparse.sparray]]:
        """The part of K ⊗ Γ that goes with each entry of Γ and each of K's matrices."""
        size, n_terms, picks = group.structure.size, len(group.terms), []
        for p in range(n_terms):
            places = self._first[group.latent] + p + n_terms * np.arange(size)
            if p == 0 and (q := group.structure.design.shape[1]):  # covariates explain the first term
                places = np.append(places, self._first[group.variable("gamma")] + np.arange(q))
            shape = group.structure.matrices[0].shape[0], self.size
            picks.append(sparse.csr_array((np.ones(len(places)), (np.arange(len(places)), places)), shape))
        for p, q in [(p, p) for p in range(n_terms)] + group.covariance.pairs:
            for m, matrix in enumerate(group.structure.matrices):
                one = picks[p].T @ matrix @ picks[q]
                yield (p, q), m, one if p == q else one + one.T

    @cached_property
    def _adjacent(self) -> sparse.csr_array:
        return sparse.csr_array(sum(abs(matrix) for matrix, _ in self.prior))[: self.n_latent, : self.n_latent]


@dataclass(frozen=True, eq=False)
class Normal:
    """The log-density −½ xᵀMx, where M = Σ wₜMₜ. Along x + Dt it has the slope −DᵀMx and the curvature DᵀMD."""

    space: Space
    terms: list[Term]

    def along(self, directions: Directions, draws: slice) -> Quadratic:
        (elements, shared), n, weights = directions, self.space.size, self._weights[:, draws]
        owner, columns, values = entries(self._rows, elements)
        columns, which = np.unique(columns, return_inverse=True)
        block = np.zeros((directions.size, len(columns)))
        block[owner, which] = values
        term, place = np.divmod(columns, n + len(shared))
        local = place < n

        # With D = E + GV, DᵀMD is EᵀM(E/2 + GV), its transpose, and VᵀGᵀMGV.
        right = np.zeros((len(columns), directions.size))
        right[:, : len(elements)] = (place[:, None] == elements) / 2
        right[~local] = shared[place[~local] - n]
        halves = block @ (right * (term == np.arange(len(weights))[:, None])[:, :, None])
        curvatures = halves + halves.transpose(0, 2, 1)
        places, which = np.unique(place[local], return_inverse=True)
        slope = -block[:, local] @ (weights[term[local]] * self.space.values(places, draws)[which])
        if len(used := np.flatnonzero(shared.any(axis=1))):
            curvatures += shared[used].T @ self._shared_curvatures[:, used[:, None], used] @ shared[used]
            slope += shared[used].T @ self._shared_slopes[used, draws]
        return Quadratic(slope, np.tensordot(curvatures, weights, (0, 0)))

    @cached_property
    def _weights(self) -> Array:
        return np.array([weights for _, weights in self.terms])

    @cached_property
    def _rows(self) -> sparse.csr_array:
        """Every [Mₜ, MₜG], side by side."""
        return sparse.hstack([one for matrix, _ in self.terms for one in (matrix, matrix @ self.space.shared)], "csr")

    @cached_property
    def _shared_curvatures(self) -> Array:
        return np.array([(self.space.shared.T @ matrix @ self.space.shared).toarray() for matrix, _ in self.terms])

    @cached_property
    def _shared_slopes(self) -> Array:
        space = self.space
        stacked = sparse.vstack([space.shared.T @ matrix for matrix, _ in self.terms], "csr")
        slopes = np.empty((space.shared.shape[1], space.n_draws))
        for draws in slices(space.n_draws, _CELLS // max(space.size, stacked.shape[0])):
            each = (stacked @ space.values(np.arange(space.size), draws)).reshape(len(self.terms), len(slopes), -1)
            slopes[:, draws] = -np.einsum("tgs,ts->gs", each, self._weights[:, draws])
        return slopes


def slices(n: int, step: int) -> list[slice]:
    return [slice(start, start + max(step, 1)) for start in range(0, n, max(step, 1))]
