"""Rank-normalised R-hat and bulk effective sample size (Vehtari et al. 2021).

They are ArviZ's, and tested against it. Its own functions would take longer than the Gibbs sampler does.
"""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import fft
from scipy.special import ndtri

from spmlm_pymc._messages import examples
from spmlm_pymc._types import Array

HIGHEST_R_HAT = 1.01
LOWEST_ESS = 400


def diagnose(draws: Mapping[str, Array], threads: int = 1) -> pd.DataFrame:
    """`ess_bulk` and `r_hat` of each (chain, draw) array. Both are NaN for a constant, or for under four draws."""
    with ThreadPoolExecutor(threads) as pool:
        rows = list(pool.map(_diagnose, draws.values()))
    return pd.DataFrame(np.reshape(rows, (-1, 2)), list(draws), ["ess_bulk", "r_hat"])


def complaints(table: pd.DataFrame, divergences: int, n_draws: int) -> list[str]:
    """What is wrong with the chains, naming the worst values first."""
    found = []
    if len(high := table.r_hat[table.r_hat > HIGHEST_R_HAT].sort_values(ascending=False)):
        found.append(
            f"R-hat is above {HIGHEST_R_HAT} for {examples(high.index)}, up to {high.iloc[0]:.3f}: "
            "the chains disagree. Raise tune= and draws=."
        )
    if len(low := table.ess_bulk[table.ess_bulk < LOWEST_ESS].sort_values()):
        found.append(
            f"The effective sample size (ESS) is below {LOWEST_ESS} for {examples(low.index)}, "
            f"down to {low.iloc[0]:.0f}: the intervals are imprecise. Raise draws=."
        )
    if table.ess_bulk.isna().all():
        found.append("There are too few distinct draws for R-hat or the effective sample size (ESS). Raise draws=.")
    if divergences:
        found.append(
            f"NUTS had {divergences:,} divergences in {n_draws:,} draws, so it may have missed part of the posterior. "
            "Raise target_accept=, or centre the columns that have random slopes."
        )
    return found


def _diagnose(values: Array) -> tuple[float, float]:
    half = values.shape[1] // 2
    if half < 2 or values.min() == values.max():
        return np.nan, np.nan
    split = np.concatenate([values[:, :half], values[:, -half:]])
    order = np.argsort(split, axis=None)
    ordered = split.ravel()[order]
    # The distances from the median are two sorted runs, which a stable sort merges in one pass.
    distances = np.abs(ordered - ordered[split.size // 2 - 1 : split.size // 2 + 1].mean())
    outward = np.argsort(distances, kind="stable")
    bulk = _normal_scores(ordered, order).reshape(split.shape)
    tails = _normal_scores(distances[outward], order[outward]).reshape(split.shape)
    with np.errstate(divide="ignore", invalid="ignore"):  # chains that never moved
        return _effective_size(bulk), np.fmax(_r_hat(bulk), _r_hat(tails))


def _normal_scores(ordered: Array, order: Array) -> Array:
    """The ranks of sorted values as normal quantiles, with ties at their mean rank, back in their first places."""
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    scores = np.empty(len(order))
    scores[order] = np.repeat(_quantiles(len(order))[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores


@lru_cache(maxsize=1)
def _quantiles(n: int) -> Array:
    """The normal scores of the ranks 1, 1.5, 2, ... n."""
    return ndtri((np.arange(2, 2 * n + 1) / 2 - 3 / 8) / (n + 1 / 4))


def _r_hat(chains: Array) -> float:
    n = chains.shape[1]
    return np.sqrt((n - 1) / n + chains.mean(axis=1).var(ddof=1) / chains.var(axis=1, ddof=1).mean())


def _effective_size(chains: Array) -> float:
    n, means = chains.shape[1], chains.mean(axis=1, keepdims=True)
    length = fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(chains - means, length)
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=0), length)[:n] / n
    correlation = 1 - (covariance[0] * n / (n - 1) - covariance) / (covariance[0] + means.var(ddof=1))
    correlation[0] = 1
    # Geyer's sum: pairs of lags, for as long as they stay positive, and made to fall.
    pairs = correlation[: max(n - 1, 2) // 2 * 2].reshape(-1, 2).sum(axis=1)
    last = np.append(pairs[:-1] <= 0, True).argmax()
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + max(correlation[2 * last], 0)
    return chains.size / max(time, 1 / np.log10(chains.size))
