"""Choosing between exact and interpolated factors, and finding the mode of h with a few factorisations.

Each round interpolates around the present guess, and moves to the mode under that interpolant. The density of h given
a typical z falls wherever the interpolant is poor, so no round overshoots. A Gaussian outcome starts at the mode of
its exact marginal. The last interpolant is held against exact factors in the tails, and is mended or given up.
"""

from functools import partial

import numpy as np
from scipy.special import softmax

from spmlm_pymc._types import Array
from spmlm_pymc.linalg.lanes import WIDTH
from spmlm_pymc.samplers.gaussian import GaussianTarget
from spmlm_pymc.samplers.hyperparameters import dimension, starts
from spmlm_pymc.samplers.mixture import Mixture
from spmlm_pymc.samplers.mode import find_mode
from spmlm_pymc.samplers.standardised.cells import Cells
from spmlm_pymc.samplers.standardised.interpolated import Interpolated, NearGuide
from spmlm_pymc.samplers.standardised.interpolation import Interpolator
from spmlm_pymc.samplers.standardised.joint import Guide, fit_factorised
from spmlm_pymc.samplers.standardised.outcomes import Outcome
from spmlm_pymc.samplers.target import Workers
from spmlm_pymc.spec import ModelSpec

_FORCED: bool | None = None  # for tests: whether to interpolate, whatever the cost and the quality

_LEAST_COST, _LEAST_GAUSSIAN_COST = 3e5, 3e6  # multiplications in a factor
_MOST_DIMENSIONS, _MOST_CONSTRAINTS = 12, 500
_MOST_ROUNDS = 24
_SETTLED = 0.5  # the last change of the cells' approximation
_NEAR = 0.15  # a step of the mode that stays well within a rough grid
_GROSS = 5.0  # an error in the log density at which proposals are seldom accepted
_HARMLESS = 1.5  # from this error on, the chains visit a long tail less often
_NARROW = 0.1  # below this sd, a hyperparameter has no long tail
_MOST_EXTRA = 5  # nodes that are added where the check fails
_MOST_MISSED = 0.002  # the share of the posterior that may have such errors
_NEGLIGIBLE = 15.0  # how far the log density of another mode must lie below that of the first


class NeedsExactFactors(Exception):
    """Interpolated factors do not serve the model, and exact ones were ruled out."""


def fit_joint(
    spec: ModelSpec, workers: Workers, rng: np.random.Generator, *, exact: bool = True
) -> tuple[Guide, Mixture]:
    """The joint posterior for an outcome that is not Gaussian, and normal approximations at the modes of h."""
    outcome = Outcome(cells := Cells(spec))
    found = _worthwhile(cells, max(_LEAST_COST, 4 * outcome.cost)) and _fit_interpolated(outcome, workers, rng)
    if not (found or exact):
        raise NeedsExactFactors
    return found or fit_factorised(outcome, cells, workers, rng)


def fit_gaussian_joint(
    target: GaussianTarget, workers: Workers, rng: np.random.Generator
) -> tuple[Guide, Mixture] | None:
    """The same for a Gaussian outcome, if interpolated factors serve it. With exact ones, x integrates out."""
    return _fit_interpolated(Outcome(target), workers, rng) if _worthwhile(target, _LEAST_GAUSSIAN_COST) else None


def _worthwhile(source: Cells | GaussianTarget, least_cost: float) -> bool:
    """Whether the exact factors would take most of the time. An interpolant needs a solve for each last element."""
    if _FORCED is not None:
        return _FORCED
    cholesky, n_constraints = source.block.cholesky, source.block.constraints.shape[0]
    dear = cholesky.cost > least_cost
    n_last = 2 * n_constraints + cholesky.n_dense
    few = n_last * cholesky.n_entries < 10 * cholesky.cost and n_constraints <= _MOST_CONSTRAINTS
    return dear and few and dimension(source.spec) <= _MOST_DIMENSIONS


def _fit_interpolated(outcome: Outcome, workers: Workers, rng: np.random.Generator) -> tuple[Guide, Mixture] | None:
    workers.require_room(outcome.block, factors=1)
    origin = starts(outcome.spec)[0]
    fitted = Mixture.of(np.ones(1), origin[None], 0.01 * np.eye(len(origin))[None])
    if isinstance(outcome.source, GaussianTarget):
        mode, spread, _ = find_mode(partial(workers.log_density, outcome.source), origin[None])
        fitted = Mixture.of(np.ones(1), mode[None], spread[None])
    interpolator = Interpolator(outcome.block, outcome.n_weights, workers)
    joint = Interpolated(outcome, interpolator, fitted, None, rough=outcome.cells is not None)
    if joint.rough:  # The first approximation is too crude to judge the variances by.
        joint = joint.moved(fitted, rough=True)
    z = rng.choice([-1.0, 1.0], joint.length)  # An element near 0 would hide the errors of its column.
    for _ in range(_MOST_ROUNDS):
        guide, before = Guide(joint, z), fitted.mean
        mode, spread, mass = find_mode(partial(workers.log_density, guide), before[None])
        if not np.isfinite(mass):
            return None
        fitted = Mixture.of(np.ones(1), mode[None], spread[None])
        if not joint.rough and joint.grid.covers(fitted) and joint.change < _SETTLED:
            break
        far = np.abs(mode - before) > np.maximum(_NEAR, np.sqrt(np.diag(spread)))
        joint = joint.moved(fitted, rough=joint.rough and bool(far.any() or joint.change > 4 * _SETTLED))
    else:
        return (NearGuide(joint, z), fitted) if _FORCED else None
    mended = _mend_the_tails(joint, z, fitted, workers, rng) or (joint if _FORCED else None)
    return None if mended is None else (NearGuide(mended, z), fitted)


def _mend_the_tails(
    joint: Interpolated, z: Array, fitted: Mixture, workers: Workers, rng: np.random.Generator
) -> Interpolated | None:
    """An interpolant that is close to the exact factors wherever those give the posterior any mass, if one is found.

    The point at which it fails worst becomes a node, and then it is checked at new points too.
    """

    def exactly(points: Array) -> Array:
        batches = np.split(points, range(WIDTH, len(points), WIDTH))
        return np.concatenate(list(workers.stream(partial(joint.exactly, z), batches)))

    others = starts(joint.spec)[1:]
    points = np.vstack([fitted.mean, np.where(others != 0, others, fitted.mean)])
    widest, probes = np.sqrt(np.diag(fitted.spread).max()), _probes(fitted)
    n_new = WIDTH * int(np.clip(2e8 // joint.block.cholesky.cost, 1 if widest < _NARROW else 3, 6))
    points = np.vstack([points, probes.draw(rng, n_new - 1 + -len(others) % WIDTH)])
    exact, elsewhere = exactly(points), np.arange(1, 1 + len(others))
    if not np.isfinite(exact[0]) or np.any(exact[elsewhere] > exact[0] - _NEGLIGIBLE):
        return None
    points, exact = np.delete(points, elsewhere, axis=0), np.delete(exact, elsewhere)
    while True:
        with np.errstate(invalid="ignore"):
            errors = exact - Guide(joint, z).log_density(points)
            harm = np.interp(errors - errors[0], (_HARMLESS if widest > _NARROW else _GROSS - 1, _GROSS), (0, 1))
        missed = softmax(exact - probes.log_density(points)) * np.nan_to_num(harm) ** 2
        if missed.sum() < _MOST_MISSED and np.isfinite(errors[0]):
            return joint
        if len(joint.extra) == _MOST_EXTRA or not missed.any():
            return None
        joint, new = joint.moved(fitted, extra=[points[missed.argmax()]]), probes.draw(rng, n_new)
        points, exact = np.vstack([points, new]), np.append(exact, exactly(new))


def _probes(fitted: Mixture) -> Mixture:
    """A wide distribution, which reaches far along each axis that may lead to a plateau, where a variance vanishes."""
    variances = np.diag(fitted.spread)
    if not len(lines := (fitted.spread / variances[:, None])[variances > _NARROW**2]):
        return fitted.wide
    scales, n = fitted.spread + 9 * lines[:, :, None] * lines[:, None, :], len(lines)
    return fitted.wide.mixed(Mixture.of(np.full(n, 1 / n), np.tile(fitted.mean, (n, 1)), scales), 0.4)
