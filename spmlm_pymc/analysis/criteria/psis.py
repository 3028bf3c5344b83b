"""Pareto-smoothed importance sampling (Vehtari et al. 2024), for many rows at once.

It is tested against ArviZ's, which takes one row at a time and sorts all of its draws.
"""

import numpy as np

from spmlm_pymc._types import Array
from spmlm_pymc.analysis.criteria.exponentials import exp_from
from spmlm_pymc.linalg.compiling import compiled
from spmlm_pymc.linalg.elementary import log_of_lanes
from spmlm_pymc.linalg.lanes import WIDTH, load, padded, splat, store

_SHORTEST_TAIL = 5
_TIED = 1e-12  # ratios that differ by rounding alone, as those of a repeated draw may, would give a huge k
_FACTORS = 6  # that are multiplied before a logarithm is taken. Each may then be up to 1e50.


def highest_k(n_draws: int) -> float:
    """The Pareto k above which this many draws do not give a reliable estimate."""
    return min(0.7, 1 - 1 / np.log10(max(n_draws, 10)))


def leave_one_out(log_density: Array) -> tuple[Array, Array, Array]:
    """From (rows, S): each row's smoothed log predictive density, its Pareto k, and the unsmoothed one, log CPO."""
    n_draws = log_density.shape[1]
    lowest = log_density.min(axis=1)
    ratios = exp_from(log_density, lowest, -1.0)  # 1/p, scaled so that the largest is 1
    n_tail = int(np.ceil(min(n_draws / 5, 3 * np.sqrt(n_draws))))
    if n_tail < _SHORTEST_TAIL:
        log_cpo = lowest - np.log(ratios.mean(axis=1))
        return log_cpo, np.full(len(lowest), np.inf), log_cpo

    ratios.partition(-n_tail - 1, axis=1)
    body, cutoff, tail = ratios[:, :-n_tail].sum(axis=1), ratios[:, [-n_tail - 1]], np.sort(ratios[:, -n_tail:], axis=1)
    log_cpo = lowest - np.log((body + tail.sum(axis=1)) / n_draws)
    with np.errstate(all="ignore"):  # a tail of ties or of underflows has no fit, and is left as it is
        k, sigma = _fit_pareto((tail - cutoff) * (tail > cutoff * (1 + _TIED)))
        survival = 1 - (np.arange(n_tail) + 0.5) / n_tail
        smooth = np.minimum(
            cutoff + (sigma / k)[:, None] * (exp_from(np.outer(k, np.log(survival)), 0 * k, -1.0) - 1), 1
        )
        # A weight times its density is the same for every draw that was not smoothed.
        products = n_draws - n_tail + (smooth / tail).sum(axis=1)
        elpd = lowest + np.log(products / (body + smooth.sum(axis=1)))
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
        """The mean of log(1 − b·excess), for (rows, values) of b."""
        found = padded(b.copy())
        _sum_logs(excess, found)
        return found[:, : b.shape[1]] / n

    shapes = shape(grid)
    profile = n * (np.log(-grid / shapes) - shapes - 1)
    weights = np.exp(profile - profile.max(axis=1, keepdims=True))
    b = (grid * weights).sum(axis=1) / weights.sum(axis=1)
    k = shape(b[:, None])[:, 0]
    return (n * k + 5) / (n + 10), -k / b  # k is drawn towards ½, as by ten more values


@compiled
def _sum_logs(excess: Array, values: Array) -> None:
    """Overwrite each b of the (rows, whole lanes) values with the sum of log(1 − b·excess) over its row."""
    n, blocks = excess.shape[1], values.shape[1] // WIDTH
    for block in range(len(values) * blocks):
        b, row, total = load(values, block), excess[block // blocks], splat(0.0)
        for first in range(0, n, _FACTORS):
            product = splat(1.0)
            for i in range(first, min(first + _FACTORS, n)):
                product = product * (1 - b * row[i])
            total += log_of_lanes(product)
        store(values, block, total)
