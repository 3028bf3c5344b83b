"""log p(y), the marginal likelihood, with every constant. It needs the model alone, and none of a fit's draws."""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logsumexp

from spmlm_pymc._limits import default_threads, serial_blas
from spmlm_pymc._types import Array
from spmlm_pymc.samplers.gaussian import GaussianTarget
from spmlm_pymc.samplers.mixture import Mixture
from spmlm_pymc.samplers.standardised import Chains, Guide, fit_gaussian_joint, fit_joint
from spmlm_pymc.samplers.target import Workers, require_finite
from spmlm_pymc.samplers.tuning import approximate, tune
from spmlm_pymc.spec import ModelSpec

_BATCH, _MOST_BATCHES = 768, 16
_ERROR = 0.02  # at which sampling stops
_SWEEPS = 200  # of each annealed chain over all its runs, which is about the cost of a fit
_UNSEEN = 0.02  # the mass of a tail that short chains may all miss, so that their spread does not show it
_OVERLAP = 4  # the variance of log w up to which a bridge needs no annealing
_SMALL = 2e9  # multiplications that are worth spending on any model


class Estimate(NamedTuple):
    value: float
    error: float  # by Monte Carlo

    @classmethod
    def of(cls, log_weights: Array) -> "Estimate":
        """The log of the mean of independent weights."""
        require_finite(log_weights.max())
        value = logsumexp(log_weights) - np.log(len(log_weights))
        return cls(value, np.exp(log_weights - value).std(ddof=1) / np.sqrt(len(log_weights)))


@serial_blas()
def log_evidence(spec: ModelSpec, seed: int = 0) -> Estimate:
    with Workers(default_threads()) as workers:
        estimate = _collapsed if spec.is_gaussian else _standardised
        value, error = estimate(spec, workers, np.random.default_rng(seed))
    return Estimate(float(value), float(error))


def _collapsed(spec: ModelSpec, workers: Workers, rng: np.random.Generator) -> Estimate:
    """β, γ and θ integrate out exactly, and the hyperparameters by importance sampling from the sampler's proposal."""
    target = GaussianTarget(spec)
    workers.require_room(target.block, factors=1)
    if joint := fit_gaussian_joint(target, workers, rng):
        found = _jointly(*joint, workers, rng)
        return Estimate(found.value + target.likelihood.log_constant, found.error)
    proposal = tune(target, workers, rng, approximate(target, workers, rng), _BATCH).proposal
    log_weights = np.empty(0)
    for _ in range(_MOST_BATCHES):
        points = proposal.draw(rng, _BATCH)
        log_weights = np.append(log_weights, workers.log_density(target, points) - proposal.log_density(points))
        if (found := Estimate.of(log_weights)).error < _ERROR:
            break
    return Estimate(found.value + target.likelihood.log_constant + target.block.log_constant, found.error)


def _standardised(spec: ModelSpec, workers: Workers, rng: np.random.Generator) -> Estimate:
    return _jointly(*fit_joint(spec, workers, rng), workers, rng)


def _jointly(guide: Guide, modes: Mixture, workers: Workers, rng: np.random.Generator) -> Estimate:
    """The posterior of (h, z) is q(h)·N(z)·w/p(y), so p(y) is the mean of w under q(h)·N(z)."""
    chains = Chains(guide.joint, tune(guide, workers, rng, modes, _BATCH).fitted, 4000, workers, rng)
    chains.warm_up(100)
    budget = int(np.clip(_SMALL / (chains.cost * len(chains)), _SWEEPS, 10 * _SWEEPS))
    spread = _bulk_variance(chains.run(4).log_weights)
    if spread < _OVERLAP:
        found = _bridged(chains, budget, rng)
    else:
        found = _annealed(chains, int(min(8 * chains.thin * spread, budget)), budget, rng)
    return Estimate(found.value + guide.block.log_constant, found.error)


def _bulk_variance(log_weights: Array) -> float:
    """The variance of a normal with the same quartiles. A plain variance would follow one chain that is in a tail."""
    lower, upper = np.quantile(log_weights, [0.25, 0.75])
    return float((upper - lower) / 1.349) ** 2


def _bridged(chains: Chains, budget: int, rng: np.random.Generator) -> Estimate:
    """Sweep the posterior and q(h)·N(z) in rounds, until the bridge between them is precise or the budget is spent."""
    chains.caution = 0.3  # far proposals, for a tail that the warm-up may have missed
    n_sweeps = min(budget, _SWEEPS * chains.thin) // 2
    chains.run(n_sweeps // 2)
    cold = copy(chains)
    cold.local, cold.z = False, rng.standard_normal(chains.z.shape)
    inside = outside = np.empty((len(chains), 0))
    for _ in range(budget // 2 // n_sweeps):
        inside = np.hstack([inside, chains.run(n_sweeps).log_weights])
        outside = np.hstack([outside, cold.run(n_sweeps, heat=np.zeros(n_sweeps)).log_weights])
        if (found := _bridge(inside, outside)).error < _ERROR:
            break
    return Estimate(found.value, np.hypot(found.error, _UNSEEN))


def _bridge(inside: Array, outside: Array) -> Estimate:
    """Bridge sampling (Meng and Wong 1996) from (chains, sweeps) log weights. A long tail of w does it no harm.

    p(y) is the c at which w/(w + c) under q(h)·N(z) has the same mean as c/(w + c) under the posterior.
    """
    require_finite(inside)

    def means(log_c: float) -> Array:
        """(2, chains)"""
        return np.array([expit(outside - log_c).mean(axis=1), expit(log_c - inside).mean(axis=1)])

    value = brentq(lambda log_c: np.subtract(*means(log_c)).sum(), inside.min() - 50, inside.max() + 50)
    each = means(value)
    return Estimate(value, np.sqrt(np.sum(each.var(axis=1, ddof=1) / each.mean(axis=1) ** 2) / len(inside)))


def _annealed(chains: Chains, n_steps: int, budget: int, rng: np.random.Generator) -> Estimate:
    """The power of w is raised by steps (Neal 2001). T steps divide the variance of log w by about T."""
    chains.local = False
    heat = np.linspace(0, 1, n_steps + 1) ** 2
    log_weights = np.empty(0)
    for run in range(budget // n_steps):
        chains.z = rng.standard_normal(chains.z.shape)  # At no heat the first sweep draws h from q.
        log_weights = np.append(log_weights, chains.run(n_steps, heat=heat[:-1]).log_weights @ np.diff(heat))
        if (found := Estimate.of(log_weights)).error < _ERROR and run > 2:
            break
    # On a very large map a few runs carry all the weight. The log weights are then sums of many terms, and so normal.
    if (variance := log_weights.var(ddof=1)) > 2 and n_steps == budget:
        found = Estimate(log_weights.mean() + variance / 2, np.sqrt(variance * (1 + variance / 2) / len(log_weights)))
    return found
