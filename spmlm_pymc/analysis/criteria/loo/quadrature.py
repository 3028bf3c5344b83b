"""Integrals over a few directions t, for S draws at once. The draws are the last axis of every array."""

from functools import cache
from typing import NamedTuple

import numpy as np

from spmlm_pymc._types import Array
from spmlm_pymc.analysis.criteria.densities import RowLikelihood
from spmlm_pymc.analysis.criteria.loo import kernels
from spmlm_pymc.linalg.lanes import padded

_WIDTH = 0.6  # the logistic's scale, in standard deviations of the normal approximation
_NODES, _LATTICE_NODES = 5, 13  # in one direction, and in several
_GENERATOR = (1, 5, 3, 2, 4, 6)
_MOST_STEPS = 25
_CLOSE = 0.25  # the mean squared Newton step, in standard deviations, that is taken without a check


class Peak(NamedTuple):
    """That of a quadratic, whose curvature is A = LLᵀ."""

    place: Array  # A⁻¹g, as (p, S)
    factor: Array  # L, as (p, p, S)
    gain: Array  # gᵀA⁻¹g, which is twice the height
    half_logdet: Array  # log|L|


class Quadratic(NamedTuple):
    """gᵀt − ½ tᵀAt."""

    slope: Array  # g, as (p, S)
    curvature: Array  # A, as (p, p, S)

    def plus(self, other: "Quadratic") -> "Quadratic":
        return Quadratic(self.slope + other.slope, self.curvature + other.curvature)

    def at(self, t: Array) -> Array:
        """The quadratic's value at t, of shape (..., p, S)."""
        return np.einsum("...ps,...ps->...s", t, self.slope - np.einsum("pqs,...qs->...ps", self.curvature, t) / 2)

    def log_integral(self) -> Array:
        """The log of the integral of its exponential: ½ gᵀA⁻¹g − ½ log|A/2π|."""
        peak = self.peak()
        return (peak.gain + len(self.slope) * np.log(2 * np.pi)) / 2 - peak.half_logdet

    def peak(self) -> Peak:
        slope, curvature, n = padded(self.slope), padded(self.curvature), self.slope.shape[1]
        place, factor, totals = np.empty(slope.shape), np.zeros(curvature.shape), np.empty((2, slope.shape[1]))
        kernels.peak(slope, curvature, place, factor, totals)
        return Peak(place[:, :n], factor[:, :, :n], totals[0, :n], totals[1, :n])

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
        peak = Quadratic(turn @ self.slope, np.tensordot(turn, turn @ self.curvature, 1)).peak()
        curvature = np.einsum("iks,jks->ijs", peak.factor[idle:, idle:], peak.factor[idle:, idle:])
        return Quadratic(np.einsum("ijs,js->is", curvature, peak.place[idle:]), curvature), moves @ turn[idle:].T


def of_rows(moves: Array, slopes: Array, weights: Array) -> Quadratic:
    """Σ sᵢ(Zt)ᵢ − ½ wᵢ(Zt)ᵢ², for Z of shape (rows, p) and s and w of shape (rows, S) or (rows, 1)."""
    return Quadratic(np.dot(moves.T, slopes), moves.T[:, None] * moves.T @ weights)


def log_integral(
    normal: Quadratic, rows: RowLikelihood, moves: Array, start: Array, rng: np.random.Generator | None
) -> Array:
    """log Î, where I = ∫ exp(normal(t) + rows(η + Zt)) dt, by a shifted lattice rule.

    The M nodes are evenly spaced in the quantiles of a logistic density q around the mode, and Î is the mean of the
    integrand over q at the nodes. With `rng` the lattice is shifted at random, and Î is unbiased. Without it the
    lattice passes through t = 0. Where that is itself a draw from the integrand, as a posterior draw is, 1/Î is
    unbiased for 1/I. So few nodes cost only noise, which the mean over the draws removes.
    """
    mode, peak = _climb(normal, rows, moves, start)
    (p, n_draws), n_nodes = mode.shape, _NODES if len(mode) == 1 else _LATTICE_NODES
    first = rng.logistic(size=mode.shape) if rng else np.einsum("qps,qs->ps", peak.factor, mode) / -_WIDTH
    mode = padded(mode)
    t, density = np.empty((n_nodes, *mode.shape)), np.ones((n_nodes, mode.shape[1]))
    kernels.lattice(padded(first), _steps(n_nodes, p), mode, padded(peak.factor), _WIDTH, t, density)
    heights, found = rows.at(moves, t[:, :, :n_draws]), np.empty(mode.shape[1])
    heights[0] += np.abs(first).sum(axis=0)
    kernels.log_mean(padded(normal.slope), padded(normal.curvature), t, padded(heights), density, found)
    return found[:n_draws] + p * np.log(_WIDTH) - peak.half_logdet


@cache
def _steps(n_nodes: int, p: int) -> Array:
    """(nodes, p): a rank-1 lattice in the unit cube."""
    return np.outer(np.arange(n_nodes), np.resize(_GENERATOR, p)) % n_nodes / n_nodes


def _climb(normal: Quadratic, rows: RowLikelihood, moves: Array, t: Array) -> tuple[Array, Peak]:
    """Roughly the mode, and the expansion there, by Newton's method with steps that shrink on failure."""
    length, height = np.ones(1), None
    for _ in range(_MOST_STEPS):
        here = Quadratic(normal.slope - np.einsum("pqs,qs->ps", normal.curvature, t), normal.curvature)
        peak = here.plus(Quadratic(*rows.expansion(moves, t))).peak()
        gains = peak.gain.reshape(rows.n_folds, -1)
        close = (gains.mean(axis=1) < _CLOSE).repeat(gains.shape[1])
        if close.all():
            break
        height = (normal.at(t) + rows.at(moves, t[None])[0]) if height is None else height
        trial = t + length * peak.place
        new = normal.at(trial) + rows.at(moves, trial[None])[0]
        better = (new > height) & ~close
        t, height, length = np.where(better, trial, t), np.where(better, new, height), np.where(better, 1, length / 4)
    return t + peak.place * (close & (peak.gain < 4)), peak
