"""Fitting the proposal q to the posterior π of the hyperparameters, by adaptive importance sampling.

Points tᵢ from a source s get the weights π(tᵢ)/s(tᵢ), and q is a mixture fitted to the weighted points. The same
weights predict how well a chain with the proposal q would mix, so no chain has to be run to find out.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from spmlm_pymc._types import Array
from spmlm_pymc.samplers.hyperparameters import starts
from spmlm_pymc.samplers.mixture import Mixture, fit_mixture
from spmlm_pymc.samplers.mode import find_mode
from spmlm_pymc.samplers.target import Density, Workers, require_finite

CORRELATION_TIME = 2.0  # what the steps between two kept draws aim at
_DEFENSIVE_SHARE = 0.04
_GOOD_TIME = 1.45  # with one step: tuning stops at once below this,
_FAIR_TIME = 4.0  # and after the usual rounds below this
_USUAL_ROUNDS, _MOST_ROUNDS = 3, 10
_MOST_STEPS = 24


class Evidence(NamedTuple):
    """Points that were scored, and the log density of the distribution that they came from."""

    points: Array
    log_density: Array
    log_source: Array

    def refit(self, rng: np.random.Generator) -> Mixture:
        return fit_mixture(self.points, self.log_density - self.log_source, rng)

    def correlation_times(self, log_proposal: Array) -> Array:
        """The kept draws for one effective draw, with 1, 2, ... independence proposals between them.

        With w = π/q, a chain at t stays put with the chance

            a(t) = Σ over the points t′ with w(t′) < w(t) of q(t′)·(1 − w(t′)/w(t)),

        which is high where q is too thin. After k proposals it has stayed with the chance aᵏ, and a move forgets the
        past. So the autocorrelation at lag l is E[aᵏˡ], and the time is E[(1 + aᵏ)/(1 − aᵏ)] under π.
        """
        log_weights = self.log_density - log_proposal
        order = np.argsort(log_weights)
        proposed, posterior = softmax(log_proposal - self.log_source), softmax(self.log_density - self.log_source)
        proposed, posterior = proposed[order], posterior[order]
        # From a point, every heavier proposal is accepted, and a lighter one in the ratio of the weights.
        matters = posterior > 1e-12
        lighter = np.cumsum(posterior)[matters] * proposed[matters] / posterior[matters]
        stays = np.clip(np.cumsum(proposed)[matters] - lighter, 0, 1 - 1e-4)
        stays = np.cumprod(np.broadcast_to(stays, (_MOST_STEPS, len(stays))), axis=0)
        return (1 + stays) / (1 - stays) @ posterior[matters]


@dataclass(frozen=True, eq=False)
class Plan:
    """How the chains move."""

    fitted: Mixture
    steps: int = 1  # independence proposals for each kept draw

    @classmethod
    def given(cls, fitted: Mixture, times: Array) -> "Plan":
        """The plan with as many steps as these correlation times call for."""
        return cls(fitted, min(1 + int(np.sum(times > CORRELATION_TIME)), _MOST_STEPS))

    @property
    def local(self) -> bool:
        """Whether the proposal stayed so poor that local moves follow each kept draw."""
        return self.steps > _MOST_STEPS // 2

    @property
    def proposal(self) -> Mixture:
        return self.fitted.mixed(self.fitted.wide, _DEFENSIVE_SHARE)


def approximate(target: Density, workers: Workers, rng: np.random.Generator, near: Mixture | None = None) -> Mixture:
    """Normal approximations at the modes, found from the usual starts or from those of an earlier approximation."""
    if near is None:
        first, *others = starts(target.spec)
        tries = [np.vstack([first, rng.normal(0, 1.5, (31, len(first)))]), *(one[None] for one in others)]
    else:
        tries = list(near.centres[:, None])
    found = [find_mode(lambda points: workers.log_density(target, points), one) for one in tries]
    centres, scales, masses = map(np.array, zip(*found, strict=True))
    require_finite(masses.max())
    kept = masses > masses.max() - 10
    return Mixture.of(softmax(masses[kept]), centres[kept], scales[kept])


def tune(target: Density, workers: Workers, rng: np.random.Generator, fitted: Mixture, budget: int) -> Plan:
    """Draw from the proposal, weigh, refit, and again, with about `budget` points in the usual rounds."""
    size = max(budget // _USUAL_ROUNDS, 60 * target.dimension, 240)
    points, densities = np.empty((0, target.dimension)), np.empty(0)
    pool = Plan(fitted).proposal.mixed(fitted.scouts, 0.2)
    source = pool
    for done in range(1, _MOST_ROUNDS + 1):
        new = source.draw(rng, size)
        points, densities = np.vstack([points, new]), np.append(densities, workers.log_density(target, new))
        # Every point so far counts, as a draw from the mean of the sources so far (Cornuet et al. 2012).
        evidence = Evidence(points, densities, pool.log_density(points))
        times = evidence.correlation_times(Plan(fitted).proposal.log_density(points))
        if times[0] < (_GOOD_TIME if done < _USUAL_ROUNDS else _FAIR_TIME) or done == _MOST_ROUNDS:
            break
        fitted = evidence.refit(rng)
        source = fitted.mixed(fitted.wide, 0.2)
        pool = pool.mixed(source, 1 / (done + 1))
    return Plan.given(fitted, times)
