"""Pareto-smoothed importance sampling (Vehtari et al. 2024), for many rows at once.

It is tested against ArviZ's, which takes one row at a time and sorts all of its draws.
"""

import numpy as np

from spmlm_pymc._types import Array

_SHORTEST_TAIL = 5


def highest_k(n_draws: int) -> float:
    """The Pareto k above which this many draws do not give a reliable estimate."""
    return min(0.7, 1 - 1 / np.log10(max(n_draws, 10)))


def leave_one_out(log_density: Array) -> tuple[Array, Array, Array]:
    """From (rows, S): each row's smoothed log predictive density, its Pareto k, and the unsmoothed one, log CPO."""
    n_draws = log_density.shape[1]
    lowest = log_density.min(axis=1)
    ratios = np.exp(lowest[:, None] - log_density)  # 1/p, scaled so that the largest is 1
    log_cpo = lowest - np.log(ratios.mean(axis=1))
    n_tail = int(np.ceil(min(n_draws / 5, 3 * np.sqrt(n_draws))))
    if n_tail < _SHORTEST_TAIL:
        return log_cpo, np.full(len(lowest), np.inf), log_cpo

    ratios.partition(-n_tail - 1, axis=1)
    body, cutoff, tail = ratios[:, :-n_tail], ratios[:, [-n_tail - 1]], np.sort(ratios[:, -n_tail:], axis=1)
    with np.errstate(all="ignore"):  # a tail of ties or of underflows has no fit, and is left as it is
        k, sigma = _fit_pareto(tail - cutoff)
        survival = 1 - (np.arange(n_tail) + 0.5) / n_tail
        smooth = np.minimum(cutoff + (sigma / k)[:, None] * (survival ** -k[:, None] - 1), 1)
        # A weight times its density is the same for every draw that was not smoothed.
        products = body.shape[1] + (smooth / tail).sum(axis=1)
        elpd = lowest + np.log(products / (body.sum(axis=1) + smooth.sum(axis=1)))
    fitted = np.isfinite(elpd)
    harmless = cutoff[:, 0] > 0.5  # ties among weights that hardly vary
    return np.where(fitted, elpd, log_cpo), np.where(fitted, k, np.where(harmless, 0, np.inf)), log_cpo


def _fit_pareto(excess: Array) -> tuple[Array, Array]:
    """The shape k and scale σ of each sorted row, by the mean of b = −k/σ over a grid (Zhang and Stephens 2009)."""
    n = excess.shape[1]
    size = 30 + int(np.sqrt(n))
    quartile = excess[:, [int(n / 4 + 0.5) - 1]]
    grid = 1 / excess[:, -1:] + (1 - np.sqrt(size / (np.arange(size) + 0.5))) / (3 * quartile)

    def shape(b: Array) -> Array:
        return np.log(1 - b[:, None] * excess).mean(axis=1)  # log1p takes twice as long

    shapes = np.column_stack([shape(b) for b in grid.T])
    profile = n * (np.log(-grid / shapes) - shapes - 1)
    weights = np.exp(profile - profile.max(axis=1, keepdims=True))
    b = (grid * weights).sum(axis=1) / weights.sum(axis=1)
    k = shape(b)
    return (n * k + 5) / (n + 10), -k / b  # k is drawn towards ½, as by ten more values
