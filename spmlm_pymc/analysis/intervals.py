"""The last step of every answer: from draws to a mean, an interval and a median."""

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array

INTERVAL = ["mean", "sd", "lower", "upper"]
# `unstable` is 1 where a few draws dominate the mean. It is never shown: `note_unstable` takes it away.
STATISTICS = [*INTERVAL, "median", "unstable"]

_HELD = 2**22  # values that are sorted at a time
_FEWEST_DRAWS = 50  # with fewer, any one draw may dominate by chance


def describe(draws: Array, index: pd.Index, prob: float) -> pd.DataFrame:
    """The mean, sd, equal-tailed interval and median of each column of (draws, values)."""
    return pd.DataFrame(statistics(draws.T, prob), index, STATISTICS).drop(columns="unstable")


def statistics(values: Array, prob: float) -> Array:
    """The `STATISTICS` of each row of (values, S)."""
    check_probability(prob)
    n_draws = values.shape[1]
    found, step = np.empty((len(values), len(STATISTICS))), max(1, _HELD // n_draws)
    for start in range(0, len(values), step):
        some = np.array(values[start : start + step], dtype=float, order="C")
        some.sort(axis=1)
        with np.errstate(over="ignore", invalid="ignore"):
            lower, upper, median = (_quantile(some, share) for share in ((1 - prob) / 2, (1 + prob) / 2, 0.5))
            mean, unstable = some.mean(axis=1), _is_dominated(some, median)
            some -= mean[:, None]
            sd = np.sqrt(np.einsum("ij,ij->i", some, some) / max(n_draws - 1, 1))
        sd[np.isinf(mean)] = np.inf
        found[start : start + step] = np.column_stack([mean, sd, lower, upper, median, unstable | np.isinf(mean)])
    return found


def _quantile(ordered: Array, share: float) -> Array:
    """As NumPy's default, but for rows that are sorted already and may hold infinity."""
    place, part = divmod(share * (ordered.shape[1] - 1), 1)
    below, above = ordered[:, int(place)], ordered[:, min(int(place) + 1, ordered.shape[1] - 1)]
    return np.where((below == above) | (part == 0), below, (1 - part) * below + part * above)


def _is_dominated(ordered: Array, median: Array) -> Array:
    """Whether the outermost 1% of the draws make up half of all distances from the median, and so move the mean."""
    n_draws = ordered.shape[1]
    few, half = max(1, n_draws // 100), n_draws // 2
    tail = np.maximum(ordered[:, -few:].sum(axis=1) - few * median, few * median - ordered[:, :few].sum(axis=1))
    distances = ordered[:, n_draws - half :].sum(axis=1) - ordered[:, :half].sum(axis=1)
    return (tail > distances / 2) & (tail / n_draws > np.abs(median) / 10 + 1e-300) & (n_draws >= _FEWEST_DRAWS)


def note_unstable(table: pd.DataFrame, kind: str, cause: str) -> pd.DataFrame:
    """The table without `unstable` and with its median last, after a note on any mean that a few draws dominate."""
    if (marked := table["unstable"] > 0).any():
        first = table[marked].iloc[0]
        warn(
            f"A few extreme draws dominate the mean and sd of {marked.sum():,} of the {len(table):,} {kind} "
            f"({examples(table.index[marked])}). The first has a mean of {first['mean']:.3g} and a median of "
            f"{first['median']:.3g}. Quote the median and the interval. {cause}"
        )
    return median_last(table.drop(columns="unstable"))


def steadied(table: pd.DataFrame) -> pd.DataFrame:
    """For a page that shows one figure: where `is_median`, `mean` holds the median and `sd` a quarter of the interval.

    Those are the rows in which a few draws dominate, so that the sd exceeds the whole interval.
    """
    width = table["upper"] - table["lower"]
    wild = (table["sd"] > width) & (width > 0) | (table.get("unstable", 0) > 0)
    means, sds = table["mean"].mask(wild, table["median"]), table["sd"].mask(wild, width / 4)
    return table.assign(mean=means, sd=sds, is_median=wild)


def median_last(table: pd.DataFrame) -> pd.DataFrame:
    return table[[*table.columns.drop("median"), "median"]]


def check_probability(prob: float) -> None:
    if not 0 < prob < 1:
        raise InputError(f"prob is an interval's probability, between 0 and 1, not {prob!r}. For 95%, pass 0.95.")
