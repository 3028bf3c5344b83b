"""log p(y_B | y₋B, rest) under each draw, for some rows B and the directions t that are not among the rest.

If f(t) is the log posterior along the directions with f(0) = 0, and ℓ(t) the log-density of B given the other rows, it
is

    ℓ(0) + log ∫ exp f(t) dt − log ∫ exp(f(t) − ℓ(t) + ℓ(0)) dt.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from spmlm_pymc._types import Array
from spmlm_pymc.analysis.criteria.densities import RowLikelihood
from spmlm_pymc.analysis.criteria.loo import quadrature
from spmlm_pymc.analysis.criteria.loo.directions import Batch, Directions, Space, by_element
from spmlm_pymc.analysis.criteria.loo.normal import Normal, slices
from spmlm_pymc.analysis.criteria.loo.quadrature import Quadratic, of_rows
from spmlm_pymc.analysis.linear import Linear, Parameters, entries, over_chunks
from spmlm_pymc.analysis.precision import Residuals, innovations, pulls
from spmlm_pymc.linalg import BatchedCholesky, Entries
from spmlm_pymc.linalg.lanes import WIDTH
from spmlm_pymc.linalg.polynomial import Polynomial
from spmlm_pymc.spec import ModelSpec, own_at

_CELLS = 2**17  # rows × draws at a time
_MATRIX_CELLS = 2**18  # directions² × draws
_TYPICAL_DRAWS = 64
_MOST_BYSTANDERS = 100  # rows that stay in, but whose likelihood a wide integral would have to follow
_FELT = 0.05  # a row that moves less than this share of those left out is taken to the second order


class Typical(NamedTuple):
    """For each row, over the draws: the mean and variance of η, and the log-density's mean slope and curvature."""

    eta: Array
    variance: Array
    slope: Array
    weight: Array


class Outcome:
    """What all kinds of outcome share."""

    def __init__(self, spec: ModelSpec, posterior: xr.Dataset) -> None:
        self.spec, self.posterior, drawn = spec, posterior, Parameters.of(spec, posterior)
        self.parameters = replace(drawn, beta=by_element(drawn.beta), thetas=[by_element(one) for one in drawn.thetas])
        self.family, self.eta = spec.family, Linear.of(spec.rows, spec.sizes)

    @cached_property
    def typical(self) -> Typical:
        rows, some = self.spec.rows, self.parameters[:: -(-len(self.parameters) // _TYPICAL_DRAWS)]

        def average(chunk: slice) -> Array:
            eta = self.eta(some, chunk) + some.rho * rows.lagged[chunk, None]
            own = own_at(some.own, rows.Z[chunk])
            first, second = self.family.derivatives(rows.y[chunk, None], eta, rows.trials[chunk, None], own)
            return np.array(
                [eta.mean(axis=1), eta.var(axis=1), first.mean(axis=1), np.maximum(-second, 0).mean(axis=1)]
            )

        *others, weight = np.hstack(list(over_chunks(average, len(rows), len(some))))
        return Typical(*others, np.maximum(weight, 1e-9 * weight.mean() + 1e-100))  # type: ignore[call-arg]

    @cached_property
    def space(self) -> Space:
        return Space(self.spec, self.posterior, self.parameters, self.typical.weight)

    @cached_property
    def prior(self) -> Normal:
        return Normal.of_prior(self.space)

    def plain(self, rows: Array) -> Array:
        """ℓ(0)."""
        each = [self._plain(rows, self.parameters[draws]) for draws in self._slices(len(rows), 0)]
        return np.concatenate(each)

    def integrated(self, rows: Array, wide: bool) -> Array | None:
        """The integrated log-density of rows in rising order. None where there is nothing to integrate, or too much."""
        directions = self.space.directions(rows, wide)
        if not directions.size:
            return None
        with np.errstate(all="ignore"):
            found = self._integrated(rows, directions, wide)
        return found if found is not None and np.isfinite(found).all() else None

    def in_batches(self, folds: Sequence[Array]) -> Iterator[tuple[int, Array, Array]]:
        """The number, `plain` and `integrated` of each fold that is simple enough to share its work with others."""
        n_draws, hidden = len(self.parameters), self._hidden
        if self.spec.dependence or n_draws % WIDTH or not self.spec.groups or not len(folds):
            return
        allowed = np.array([len(rows) * n_draws <= 4 * _CELLS and not hidden[rows].any() for rows in folds])
        for batch in self.space.batches(folds, allowed):
            with np.errstate(all="ignore"):
                plain, integrated = (one.reshape(-1, n_draws) for one in self._of_batch(batch))
            for i in np.flatnonzero(np.isfinite(integrated).all(axis=1)):
                yield batch.numbers[i], plain[i], integrated[i]

    @cached_property
    def _hidden(self) -> Array:
        return self.family.hidden(self.spec.rows.y)

    def _of_batch(self, batch: Batch) -> tuple[Array, Array]:
        raise NotImplementedError

    def _plain(self, rows: Array, some: Parameters) -> Array:
        return self._likelihood(rows, self.eta(some, rows), some).total()

    def _likelihood(self, rows: Array, eta: Array, some: Parameters, folds: Array | None = None) -> RowLikelihood:
        data = self.spec.rows
        return RowLikelihood(self.family, data.y[rows], data.trials[rows], eta, some.own, folds)

    def _integrated(self, rows: Array, directions: Directions, wide: bool) -> Array | None:
        raise NotImplementedError

    def _slices(self, n_rows: int, p: int) -> list[slice]:
        """Slices of the draws, long enough to hide the cost of Python."""
        return slices(len(self.parameters), min(max(_CELLS // n_rows, 16), _MATRIX_CELLS // max(p, 1) ** 2))


class Curved(Outcome):
    """Any family, by quadrature over the rows that feel the directions.

    Under a constraint every row may feel them slightly. Those rows join the prior as a quadratic in t.
    """

    def _integrated(self, rows: Array, directions: Directions, wide: bool) -> Array | None:
        space, data, typical = self.space, self.spec.rows, self.typical
        _, touched, _ = entries(space.by_element, directions.elements)
        near, spills = np.union1d(rows, touched), directions.shared.any()
        if spills:
            spill = space.spill(directions.shared)
            reach = np.abs(space.moves(directions, near)).max(axis=0)
            near = np.union1d(near, np.flatnonzero((np.abs(spill) > _FELT * reach).any(axis=1)))
            far_weights = typical.weight.copy()
            far_weights[near] = 0
            far_curvature = ((spill.T * far_weights) @ spill)[:, :, None]
        moves, left = space.moves(directions, near), np.zeros(len(near), dtype=bool)
        left[near.searchsorted(rows)] = True
        kept = ~left & (np.abs(moves) > 1e-9 * np.abs(moves).max(axis=0)).any(axis=1)
        if wide and kept.sum() > _MOST_BYSTANDERS:
            return None
        y, trials = data.y[near, None], data.trials[near, None]
        rng = np.random.default_rng(rows[0]) if kept.any() else None
        mean, _, slope, weight = (column[near, None] for column in typical)

        def at(draws: slice) -> Array:
            some, family = self.parameters[draws], self.family
            eta, normal = self.eta(some, near), self.prior.along(directions, draws)
            if spills:
                own_part = spill[near].T @ family.derivatives(y, eta, trials, some.own)[0]
                normal = normal.plus(
                    Quadratic(directions.shared.T @ self._shared_slopes[:, draws] - own_part, far_curvature)
                )
            normal, z = normal.marginal(moves)
            pull = slope - weight * (eta - mean)

            def integral(which: Array, rng: np.random.Generator | None) -> Array | float:
                if not which.any():
                    return normal.log_integral()
                # The start is the same wherever the draw lies along the directions, or the nodes would depend on that.
                start = normal.plus(of_rows(z[which], pull[which], weight[which])).peak().place
                likelihood = self._likelihood(near[which], eta[which], some)
                return quadrature.log_integral(normal, likelihood, z[which], start, rng)

            constant = self._likelihood(near[left], eta[left], some).constant()
            return constant + integral(left | kept, None) - integral(kept, rng)

        return np.concatenate([at(draws) for draws in self._slices(4 * len(near), directions.size)])

    def _of_batch(self, batch: Batch) -> tuple[Array, Array]:
        normal, z, eta = self.prior.along_each(batch.elements), batch.moves, self.eta(self.parameters, batch.rows)
        mean, _, slope, weight = (column[batch.rows] for column in self.typical)
        pull = batch.sums(z, (slope + weight * mean)[:, None]) - batch.sums(z * weight, eta)
        curvature = normal.curvature.reshape(pull.shape) + batch.sums(z**2, weight[:, None])
        start = (normal.slope + pull.ravel()) / curvature.ravel()
        likelihood = self._likelihood(batch.rows, eta, self.parameters, batch.folds)
        with_rows = likelihood.constant() + quadrature.log_integral(normal, likelihood, z[:, None], start, None)
        return likelihood.total(), with_rows - normal.log_integral()

    @cached_property
    def _shared_slopes(self) -> Array:
        """The slopes of all rows' log-likelihood along each column of G."""
        rows, drawn, each = self.spec.rows, self.parameters, np.eye(self.space.shared.shape[1])
        total = np.zeros((len(each), len(drawn)))
        for chunk in rows.chunks(max(1, 2 * _CELLS // len(drawn))):
            y, trials = rows.y[chunk, None], rows.trials[chunk, None]
            slopes, _ = self.family.derivatives(y, self.eta(drawn, chunk), trials, drawn.own)
            total += self.space.spill(each, chunk).T @ slopes
        return total


class Gaussian(Outcome):
    """Independent normal rows, for which f and ℓ are quadratic. Row i has the precision wᵢ·`scale`."""

    def _integrated(self, rows: Array, directions: Directions, wide: bool) -> Array:
        moves, weights = self.space.moves(directions, rows), self.typical.weight[rows]
        weighted = moves.T * weights
        y, curvature, constant = self.spec.rows.y[rows, None], (weighted @ moves)[:, :, None], np.log(weights).sum()

        def at(draws: slice) -> Array:
            scale, whole = self._scale[draws], self._posterior.along(directions, draws)
            residuals = y - self.eta(self.parameters[draws], rows)
            without = whole.plus(Quadratic(weighted @ residuals * -scale, curvature * -scale))
            squares = weights @ np.square(residuals, out=residuals)
            here = (constant + len(rows) * self._log_scale[draws] - scale * squares) / 2
            return here + whole.log_integral() - without.log_integral()

        return np.concatenate([at(draws) for draws in self._slices(len(rows), directions.size)])

    def _of_batch(self, batch: Batch) -> tuple[Array, Array]:
        z, weights, whole = batch.moves, self.typical.weight[batch.rows], self._posterior.along_each(batch.elements)
        residuals = self.eta(self.parameters, batch.rows)
        np.subtract(self.spec.rows.y[batch.rows, None], residuals, out=residuals)
        slope, curvature = batch.sums(z * weights, residuals), batch.sums(z**2, weights[:, None])
        without = whole.plus(Quadratic((slope * -self._scale).ravel(), (curvature * -self._scale).ravel()))
        constant = np.bincount(batch.folds, np.log(weights))[:, None] + np.outer(
            np.bincount(batch.folds), self._log_scale
        )
        here = (constant - self._scale * batch.sums(weights, np.square(residuals, out=residuals))).ravel() / 2
        return here, here + whole.log_integral() - without.log_integral()

    @cached_property
    def _scale(self) -> Array:
        zeros, own = np.zeros((1, len(self.parameters))), self.parameters.own
        return 1 / self.family.variance(zeros, self.spec.rows.trials[:1, None], own)[0] / self.typical.weight[0]

    @cached_property
    def _log_scale(self) -> Array:
        return np.log(self._scale / (2 * np.pi))

    @cached_property
    def _posterior(self) -> Normal:
        """The rows add FᵀBᵀwBF·scale to the prior's precision, where B = I − ρₑM under spatial errors."""
        root = self.spec.dependence.B @ sparse.csr_array(self.space.design() * np.sqrt(self.typical.weight)[:, None])
        squares = root.T @ root
        weights = squares.monomials(self.parameters.rho, self.parameters.rho_e) * self._scale
        return self.prior.plus(Entries.of(list(squares.terms.values())), weights)


class Linked(Gaussian):
    """Normal rows under a lag or spatial errors, with the innovations ε = Ty − Bη of `RowDependence`.

    A change δ of the outcomes of B moves ε by T_B·δ. The joint log-density is quadratic in (δ, t), and the density
    of those outcomes is its integral over t, divided by its integral over both.
    """

    def plain(self, rows: Array) -> Array:
        return self._integrated(rows, Directions(np.arange(0), np.zeros((self.space.shared.shape[1], 0))), False)

    def _integrated(self, rows: Array, directions: Directions, wide: bool) -> Array:
        n, p, drawn = len(rows), directions.size, self.parameters
        own, crossed = (one[rows] for one in self._products)
        beside = np.unique(np.concatenate([term.indices for term in crossed.terms.values()]))
        own, crossed = own[:, rows], crossed[:, beside] @ -self.space.moves(directions, beside)
        # The matrix [[TᵀT, −TᵀBZ], [·, A]] has a term for each power of (ρ, ρₑ). Each of A's entries, and each of the
        # slopes in its border, is a term of its own.
        corners = [
            sparse.block_array([[None, sparse.coo_array((n, 0))], [sparse.coo_array(term.T), None]])
            for term in crossed.terms.values()
        ]
        fixed = Entries.of([*own.terms.values(), *corners])
        monomials = np.vstack([one.monomials(drawn.rho, drawn.rho_e) for one in (own, crossed)])
        i, j = np.tril_indices(p)
        places = np.append(n + i, np.full(n + p, n + p)), np.append(n + j, np.arange(n + p))
        single = Entries(*places, np.ones(len(places[0])), len(monomials) + np.arange(len(places[0])))
        cholesky = BatchedCholesky(Entries.join([fixed, single]), n + p, n_dense=p)

        def at(draws: slice) -> Array:
            variance, whole = drawn.own["sigma2_e"][draws], self._posterior.along(directions, draws)
            slopes = -self._pulls(drawn[draws], rows) / variance
            weights = np.vstack([monomials[:, draws] / variance, whole.curvature[i, j], slopes, whole.slope])
            both = cholesky.solve(weights.T)
            return whole.log_integral() + (both.logdet + both.residual - (n + p) * np.log(2 * np.pi)) / 2

        return np.concatenate([at(draws) for draws in self._slices(n, p)])

    @cached_property
    def _products(self) -> tuple[Polynomial, Polynomial]:
        """TᵀT and TᵀB."""
        filters = self.spec.dependence
        return filters.T.T @ filters.T, filters.T.T @ filters.B

    @cached_property
    def _pulls(self) -> Residuals:
        """Tᵀε."""
        return pulls(self.spec.dependence, innovations(self.spec.dependence, self.spec.rows.y, self.eta))
