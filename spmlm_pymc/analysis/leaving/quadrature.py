"""Integrals over a few directions t, for S draws at once. The draws are the last axis of every array."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from spmlm_pymc._types import Array
from spmlm_pymc.linalg import small
from spmlm_pymc.spec import Family, Own

_WIDTH = 0.6  # the logistic's scale, in standard deviations of the normal approximation
_NODES, _LATTICE_NODES = 5, 13  # in one direction, and in several
_GENERATOR = (1, 5, 3, 2, 4, 6)
_MOST_STEPS = 25
_CLOSE = 0.25  # the mean squared Newton step, in standard deviations, that is taken without a check


class Quadratic(NamedTuple):
    """gᵀt − ½ tᵀAt."""

    slope: Array  # g, as (p, S)
    curvature: Array  # A, as (p, p, S)

    def plus(self, other: "Quadratic", sign: float = 1.0) -> "Quadratic":
        return Quadratic(self.slope + sign * other.slope, self.curvature + sign * other.curvature)

    def at(self, t: Array) -> Array:
        """For t of shape (..., p, S)."""
        return np.einsum("...ps,...ps->...s", t, self.slope - np.einsum("pqs,...qs->...ps", self.curvature, t) / 2)

    def log_integral(self) -> Array | float:
        """Of its exponential: ½ gᵀA⁻¹g − ½ log|A/2π|."""
        factor = small.cholesky(list(self.curvature), np)
        whitened = small.solve(factor, list(self.slope))
        return (small.dot(whitened, whitened) + len(factor) * np.log(2 * np.pi)) / 2 - small.half_logdet(factor, np)

    def peak(self) -> tuple[Array, small.Matrix]:
        """A⁻¹g, and the Cholesky factor of A."""
        factor = small.cholesky(list(self.curvature), np)
        return np.array(small.solve_transposed(factor, small.solve(factor, list(self.slope)))), factor

    def marginal(self, moves: Array) -> tuple["Quadratic", Array]:
        """This and Z, in fewer directions: those along which Zt stays the same are integrated out, up to a constant."""
        if moves.shape[1] == 1:
            return self, moves
        sizes = np.sqrt(self.curvature.diagonal().mean(axis=0))
        _, values, turn = np.linalg.svd(np.linalg.qr(moves / sizes, "r"))
        idle = len(turn) - np.sum(values > 1e-7 * values[0])
        if not idle:
            return self, moves
        turn = turn[::-1] / sizes
        factor = small.cholesky(list(np.tensordot(turn, turn @ self.curvature, 1)), np)
        whitened = small.solve(factor, list(turn @ self.slope))[idle:]
        corner = [row[idle:] for row in factor[idle:]]
        return Quadratic(np.array(small.times(corner, whitened)), np.array(small.outer(corner))), moves @ turn[idle:].T


def of_rows(moves: Array, slopes: Array, weights: Array) -> Quadratic:
    """Σ sᵢ(Zt)ᵢ − ½ wᵢ(Zt)ᵢ², for Z of shape (rows, p) and s and w of shape (rows, S) or (rows, 1)."""
    return Quadratic(np.dot(moves.T, slopes), np.tensordot(moves[:, :, None] * moves[:, None], weights, (0, 0)))


@dataclass(frozen=True, eq=False)
class Moved:
    """Some rows' log-likelihood at η + Zt, less that at η."""

    family: Family
    y: Array  # (rows, 1), as are the trials
    trials: Array
    eta: Array  # (rows, S)
    own: Own
    moves: Array  # Z, as (rows, p)

    def at(self, t: Array) -> Array:
        """For t of shape (nodes, p, S)."""
        return self._total(self.eta + self._shift(t)) - self._here

    def around(self, t: Array) -> Quadratic:
        """Its expansion in the step from t. A row that curves the wrong way is taken as flat."""
        first, second = self.family.derivatives(self.y, self.eta + self._shift(t), self.trials, self.own)
        return of_rows(self.moves, first, np.maximum(-second, 0))

    def _shift(self, t: Array) -> Array:
        return self.moves * t if self.moves.shape[1] == 1 else self.moves @ t

    @cached_property
    def _here(self) -> Array:
        return self._total(self.eta[None])

    def _total(self, etas: Array) -> Array:
        if self.family.hidden(self.y).any():
            return np.array([self.family.log_density(self.y, eta, self.trials, self.own).sum(axis=0) for eta in etas])
        return self.family.kernel(self.y, self.trials, etas, self.family.table(self.own)).sum(axis=1)


def log_integral(normal: Quadratic, rows: Moved, start: Array, rng: np.random.Generator | None) -> Array:
    """log Î, where I = ∫ exp(normal(t) + rows(t)) dt, by a shifted lattice rule.

    The M nodes are evenly spaced in the quantiles of a logistic density q around the mode, and Î is the mean of the
    integrand over q at the nodes. With `rng` the lattice is shifted at random, and Î is unbiased. Without it the
    lattice passes through t = 0. Where that is itself a draw from the integrand, as a posterior draw is, 1/Î is
    unbiased for 1/I. So few nodes cost only noise, which the mean over the draws removes.
    """
    mode, factor = _climb(normal, rows, start)
    p = len(mode)
    n_nodes = _NODES if p == 1 else _LATTICE_NODES
    first = rng.logistic(size=mode.shape) if rng else -np.array(small.transposed_times(factor, list(mode))) / _WIDTH
    steps = np.outer(np.arange(1, n_nodes), np.resize(_GENERATOR, p)) % n_nodes / n_nodes
    quantiles = expit(first) + steps[:, :, None]
    quantiles = np.maximum(quantiles - (quantiles >= 1), 1e-16)
    nodes = np.vstack([first[None], np.log(quantiles / (1 - quantiles))])
    t = mode + _WIDTH * np.stack(small.solve_transposed(factor, list(nodes.swapaxes(0, 1))), axis=1)
    # q is u(1 − u) at the quantile u. That of a far draw x would underflow, so its factor exp(−|x|) stays a logarithm.
    q = np.vstack([(1 + np.exp(-np.abs(first[None]))) ** -2, quantiles * (1 - quantiles)]).prod(axis=1)
    heights = np.fmax(normal.at(t) + rows.at(t), -np.inf)  # an overflow is no density
    heights[0] += np.abs(first).sum(axis=0)
    top = heights.max(axis=0)
    return top + np.log((np.exp(heights - top) / q).mean(axis=0)) + p * np.log(_WIDTH) - small.half_logdet(factor, np)


def _climb(normal: Quadratic, rows: Moved, t: Array) -> tuple[Array, small.Matrix]:
    """Roughly the mode, and the factor of the curvature there, by Newton's method with steps that shrink on failure."""
    length, height = np.ones(t.shape[1]), None
    for _ in range(_MOST_STEPS):
        here = Quadratic(normal.slope - np.einsum("pqs,qs->ps", normal.curvature, t), normal.curvature)
        here = here.plus(rows.around(t))
        step, factor = here.peak()
        gains = (step * here.slope).sum(axis=0)
        if gains.mean() < _CLOSE:
            return t + step * (gains < 4), factor
        height = (normal.at(t) + rows.at(t[None])[0]) if height is None else height
        trial = t + length * step
        new = normal.at(trial) + rows.at(trial[None])[0]
        better = new > height
        t, height, length = np.where(better, trial, t), np.where(better, new, height), np.where(better, 1, length / 4)
    return t, factor
