"""The directions in which the parameters are integrated out."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.linalg.lapack import dpstrf

from spmlm_pymc._types import Array
from spmlm_pymc.analysis.linear import Parameters, entries
from spmlm_pymc.analysis.posterior import flat
from spmlm_pymc.latent import LatentField
from spmlm_pymc.spec import ModelSpec

_MOST_COPIED = 2**25  # numbers
_MOST_DIRECTIONS = 64
_BATCH_CELLS, _ROWS_A_FOLD = 2**19, 12  # rows × draws in a batch, where a fold's own arrays count as some rows
_LARGE_SHARE, _LEAST_SHARE = 0.1, 0.01  # of what all rows say about an effect


class Directions(NamedTuple):
    """p directions in x. The first ones each move an element of u, and all add their column of G·`shared`."""

    elements: Array
    shared: Array  # (columns of G, p)

    @property
    def size(self) -> int:
        return self.shared.shape[1]


class Batch(NamedTuple):
    """F folds, each of which has one direction: an unconstrained effect that no other row feels."""

    numbers: Array  # (F,) their places among the folds that were asked for
    elements: Array  # (F,)
    rows: Array
    folds: Array  # for each row, from 0 to F − 1
    moves: Array  # of each row's η

    def sums(self, weights: Array, values: Array) -> Array:
        """The weighted sum over each fold's rows of (rows, S) values, as (F, S)."""
        return (weights * (self.folds == np.arange(len(self.numbers))[:, None])) @ values


class Space:
    """The latent field with two more elements, x = (u, γ, β, −1, ρ), so that F·x = η + ρWy − y for the rows' design F.

    The columns of G are directions that many rows feel. There is one across each constraint, and one for each
    coefficient. An element e cannot move alone under the orthonormal constraints Cu = 0, but e − CᵀCe can. That moves
    all rows a little, so each row of C comes with the change of β that best undoes it. On a map of one connected part
    the intercept undoes it exactly.

    `weights` is the precision that each row gives about its η.
    """

    def __init__(self, spec: ModelSpec, posterior: xr.Dataset, parameters: Parameters, weights: Array) -> None:
        self.spec, self.posterior, self.weights, self.n_draws = spec, posterior, weights, len(parameters)
        self.field = field = LatentField(spec)
        draws = {str(name): flat(posterior, str(name)) for name in posterior}
        draws |= {group.variable("theta"): theta for group, theta in zip(spec.groups, parameters.thetas, strict=True)}
        names = [name for name in field.spans if name in draws and name != "beta"]
        parts = [by_element(draws[name].reshape(self.n_draws, -1)) for name in names]
        beta = field.centred(parameters.beta, draws)
        self._parts = [*parts, np.vstack([beta.T, -np.ones(self.n_draws), parameters.rho]).T]
        self._starts = np.cumsum([0, *(part.shape[1] for part in self._parts)])
        self.size, self.n_latent = field.size + 2, field.n_latent

        self.by_row, self._X = field.effects(spec.rows), spec.rows.X - field.centre[:-2]
        self.by_element = self.by_row.T.tocsr()
        self._information = self.by_element.power(2) @ weights

        self._across = sparse.csr_array(field.constraints[:, : self.n_latent].T)  # Cᵀ
        self._across.eliminate_zeros()
        self._rows_across = sparse.csr_array(self.by_row @ self._across)
        X = self._X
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
        return self.field.design(self.by_row, self.spec.rows.dense() - self.field.centre)

    def values(self, places: Array, draws: slice) -> Array:
        """(places, S) of x, at places in rising order."""
        cuts = np.searchsorted(places, self._starts)
        pieces = zip(self._parts, self._starts, cuts, cuts[1:], strict=False)
        return np.concatenate([part[draws].T[places[a:b] - start] for part, start, a, b in pieces])

    def directions(self, rows: Array, wide: bool) -> Directions:
        """The directions of the effects that depend most on these rows. There are none if they would be too many.

        `wide` adds those effects' neighbours, and the coefficients where that is exact.
        """
        owner, columns, values = entries(self.by_row, rows)
        elements = np.unique(columns)
        held = np.bincount(elements.searchsorted(columns), self.weights[rows[owner]] * values**2)
        shares = held / (self._information[elements] + 1e-300)
        elements = elements[shares >= min(max(shares.max(initial=0) / 2, _LEAST_SHARE), _LARGE_SHARE)]
        if wide:
            elements = np.union1d(elements, entries(self._adjacent, elements)[1])
        n_across, k = self._across.shape[1], len(self._beta_shared)
        if len(elements) > _MOST_DIRECTIONS:
            return Directions(elements[:0], np.zeros((n_across + k, 0)))
        across = np.zeros((n_across, len(elements)))
        if n_across:
            owner, constraints, values = entries(self._across, elements)
            across[constraints, owner] = values
        if across.any():  # all the members of a zero sum give one direction too many
            _, order, rank, _ = dpstrf(np.eye(len(elements)) - across.T @ across, tol=1e-9)
            free = np.sort(order[:rank] - 1)
            elements, across = elements[free], across[:, free]
        n_coefficients = k * (wide and self.spec.is_gaussian and k <= _MOST_DIRECTIONS)
        shared = np.zeros((n_across + k, len(elements) + n_coefficients))
        shared[:n_across, : len(elements)] = -across
        np.fill_diagonal(shared[n_across:, len(elements) :], 1)
        return Directions(elements, shared)

    def batches(self, folds: Sequence[Array], allowed: Array) -> Iterator[Batch]:
        """Those of the allowed folds for which `directions` would give such an effect, a few at a time."""
        sizes, rows = np.array([len(fold) for fold in folds]), np.concatenate(folds)
        fold = np.repeat(np.arange(len(folds)), sizes)
        owner, columns, values = entries(self.by_row, rows)
        pairs, which, counts = np.unique(fold[owner] * self.n_latent + columns, False, True, True)
        of_pair, element = np.divmod(pairs, self.n_latent)
        large = np.bincount(which, self.weights[rows[owner]] * values**2) > _LARGE_SHARE * self._information[element]
        sole = large & (np.bincount(of_pair, large)[of_pair] == 1) & allowed[of_pair]
        for matrix, expected in ((self.by_element, counts), (self._across, 0)):
            sole &= matrix.indptr[element + 1] - matrix.indptr[element] == expected
        moves, (numbers, elements) = np.bincount(owner, values * sole[which], len(rows)), (of_pair[sole], element[sole])
        batch = np.cumsum(sizes[numbers] + _ROWS_A_FOLD) * self.n_draws // _BATCH_CELLS
        for some in np.split(np.arange(len(numbers)), np.flatnonzero(np.diff(batch)) + 1) if len(numbers) else ():
            inside = np.isin(fold, numbers[some])
            yield Batch(
                numbers[some], elements[some], rows[inside], numbers[some].searchsorted(fold[inside]), moves[inside]
            )

    def spill(self, shared: Array, rows: Array | slice = slice(None)) -> Array:
        """How some rows' η moves along G·`shared`."""
        moves = self._X[rows] @ (self._beta_shared @ shared)
        if (across := shared[: self._across.shape[1]]).any():
            whole = isinstance(rows, slice) and rows == slice(None)
            moves += (self._rows_across if whole else self._rows_across[rows]) @ across
        return moves

    def moves(self, directions: Directions, rows: Array) -> Array:
        """Z: how these rows' η moves along each direction."""
        moves = self.spill(directions.shared, rows)
        owner, columns, values = entries(self.by_row, rows)
        chosen, direction = np.nonzero(columns[:, None] == directions.elements)
        moves[owner[chosen], direction] += values[chosen]
        return moves

    @cached_property
    def _adjacent(self) -> sparse.csr_array:
        """The pattern of the effects' prior precision."""
        rows, columns, values, _ = self.field.prior
        lower = sparse.csr_array((np.abs(values), (rows, columns)), (self.size, self.size))
        return sparse.csr_array(lower + lower.T)[: self.n_latent, : self.n_latent]


def by_element(draws: Array) -> Array:
    """(S, elements) draws, laid out so that those of one element lie together, if a copy is small."""
    return np.asfortranarray(draws) if draws.size <= _MOST_COPIED else draws
