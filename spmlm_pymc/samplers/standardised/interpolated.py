"""The joint posterior of (h, z) under factors that are interpolated between a few exact ones."""

from collections.abc import Sequence

import numpy as np

from spmlm_pymc._types import Array
from spmlm_pymc.linalg.cholesky import in_lanes
from spmlm_pymc.linalg.interpolated import InterpolatedFactor
from spmlm_pymc.linalg.lanes import WIDTH
from spmlm_pymc.linalg.shears import apply
from spmlm_pymc.samplers.mixture import Mixture
from spmlm_pymc.samplers.standardised.approximation import GaussianApproximation, matched, misfit
from spmlm_pymc.samplers.standardised.dropping import Tolerance
from spmlm_pymc.samplers.standardised.grid import Grid
from spmlm_pymc.samplers.standardised.interpolation import Interpolator
from spmlm_pymc.samplers.standardised.joint import Guide, Joint
from spmlm_pymc.samplers.standardised.outcomes import Outcome
from spmlm_pymc.spec import Own

_ROUGH = Tolerance(2.0, 0.15)  # while the mode is sought
_TIGHT = Tolerance(0.05, 0.02)  # so that a new z can be proposed without any kicks
_LOOSE = Tolerance(1.0, 0.1)  # where the cells need kicks anyway, which make up for the error
_MISFIT = 1.0  # the variance of ℓ − s from which they do


class Interpolated(Joint):
    """At each node of the grid, the Gaussian approximation for the cells is fitted under the `earlier` interpolant."""

    interpolant: InterpolatedFactor

    @np.errstate(all="ignore")  # If a factor fails, the density is nowhere finite, which the search notices.
    def __init__(
        self, outcome: Outcome, interpolator: Interpolator, fitted: Mixture, earlier: "Interpolated | None",
        rough: bool, extra: Sequence[Array] = (),
    ) -> None:  # fmt: skip
        super().__init__(outcome)
        self.interpolator, self.rough, self.extra = interpolator, rough, extra
        self.grid = Grid.around(fitted, rough=rough, extra=extra)
        weights, tolerance = outcome.given(self.grid.points).weights, _ROUGH if rough else _TIGHT
        moments = []
        if (cells := outcome.cells) is not None:
            if earlier is None:
                entries = [cells.entries(*GaussianApproximation.first(cells, fitted.mean).terms[0])] * len(weights)
            else:
                moments = earlier.moments(self.grid.points)
                entries = [cells.entries(*matched(cells, *one)) for one in moments]
                tolerance = _LOOSE if not rough and misfit(cells, *moments[0]) > _MISFIT else tolerance
            weights = np.hstack([weights, entries])
        self.interpolant = interpolator.interpolant(self.grid, weights, tolerance)
        self.length, self.factor_cost = interpolator.length, 2 * self.interpolant.means.size
        self.step_cost = self.interpolant.shears.values.size + len(self.interpolant.form.values) + outcome.cost
        # How far the last Newton step moved any cell's η, in its standard deviations.
        self.change = 0.0 if cells is None else np.inf
        for mean, variance, _ in moments[:1]:
            moved = outcome.design @ self.interpolant.means[: outcome.design.shape[1], 0] - mean
            self.change = np.max(np.abs(moved) / np.sqrt(variance), where=variance > 0, initial=0)

    def settled(self, fitted: Mixture) -> "Interpolated":
        """This one has been checked against exact factors, and another would not be."""
        return self

    def moved(self, fitted: Mixture, *, rough: bool = False, extra: Sequence[Array] = ()) -> "Interpolated":
        """With a new grid around this distribution of h. It keeps the extra nodes, and adds these."""
        self.release()
        return Interpolated(self.outcome, self.interpolator, fitted, self, rough, (*self.extra, *extra))

    def shares(self, points: Array) -> Array:
        return self.grid.shares(points)

    def moments(self, points: Array) -> list[tuple[Array, Array, Own]]:
        """For each point, the mean and the variance of each cell's η, and the family's own parameters.

        The variances are estimated from a few draws. Those share their z, so the estimates are smooth in the point.
        """
        shears, means, log_scales, free, *_ = self.interpolant
        design, hyper = self.outcome.design, self.outcome.given(points).hyper
        found: list[tuple[Array, Array, Own]] = []
        n_draws = int(np.clip(2e7 // self.step_cost, 8, 64))
        for shares in in_lanes(self.shares(points)):
            rng, scales = np.random.default_rng(0), np.exp(log_scales @ shares) * free[:, None]
            variances = np.zeros((design.shape[0], WIDTH))
            for _ in range(n_draws):
                x = (scales * rng.standard_normal((self.length, 1))).astype(np.float32)
                apply(shears, shares.astype(np.float32), x)
                variances += (design @ x[: design.shape[1]]) ** 2
            centres = design @ (means[: design.shape[1]] @ shares)
            for mean, variance in zip(centres.T[: len(points) - len(found)], variances.T / n_draws, strict=False):
                own = {name: hyper.values[name][[len(found)]] for name in self.spec.family_priors}
                found.append((mean, variance, own))
        return found

    @np.errstate(all="ignore")
    def exactly(self, z: Array, points: Array) -> Array:
        """The log density of up to eight points given z, were the block factorised at each of them."""
        cholesky, cells, (hyper, known, weights, _) = (
            self.block.cholesky,
            self.outcome.cells,
            self.outcome.given(points),
        )
        if cells is not None:
            terms = np.array([matched(cells, *one) for one in self.moments(points)])
            weights = np.hstack([weights, [cells.entries(*one) for one in terms]])
        solution = cholesky.solve(weights, z=z[: len(cholesky.place)])
        found = known - (solution.logdet + solution.residual) / 2 - 2 * solution.rounding
        if cells is not None:
            own, eta = {name: hyper.values[name] for name in self.spec.family_priors}, cells.design @ solution.x.T
            at = cells.y[:, None], eta + cells.shift[:, None], cells.trials[:, None], own
            found += cells.counts @ cells.family.log_density(*at) - cells.constant(own)
            found -= ((terms[:, 1] - terms[:, 0] * eta.T / 2) * eta.T).sum(axis=1)
        return np.where(np.isfinite(found), found, -np.inf)


class NearGuide(Guide):
    """For tuning. Its scouts beyond the grid would only tabulate log-determinants that no chain needs."""

    joint: Interpolated

    def log_density(self, points: Array) -> Array:
        near = self.joint.grid.reaches(points)
        return np.where(near, super().log_density(np.where(near[:, None], points, self.joint.grid.centre)), -np.inf)
