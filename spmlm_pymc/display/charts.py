"""Charts of estimates and checks. A table of estimates has the columns `mean`, `lower` and `upper`."""

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spmlm_pymc._types import Array
from spmlm_pymc.display.style import BLUE, GREY, INK, RED, axes, finish, literal, room

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMES = 60
_LINES = (RED, BLUE, "#e08214", "#1b7837", "#762a83", INK)
_KINDS = ((BLUE, "o"), ("#e08214", "s"), (INK, "D"))


def caterpillar(table: pd.DataFrame, *, label: str, ax: "Axes | None" = None) -> "Axes":
    """Every area's interval in order of the means, coloured where it leaves zero out."""
    table = table.sort_values("mean", kind="stable")
    n = len(table)
    ax = axes(ax, 6, max(2.5, 1 + 0.15 * n) if n <= _MOST_NAMES else 4.5)
    named = room(ax)[1] >= 0.11 * n
    ranks = np.arange(1, n + 1)
    colours = np.select([table["lower"] > 0, table["upper"] < 0], [RED, BLUE], GREY)
    ax.axvline(0, color=INK, linewidth=0.7)
    ax.hlines(ranks, table["lower"], table["upper"], colors=list(colours), linewidth=np.clip(150 / n, 0.05, 1.4))
    ax.scatter(
        table["mean"],
        ranks,
        14 if named else np.clip(400 / n, 1, 10),
        colours if named else INK,
        linewidths=0,
        zorder=3,
    )
    ax.margins(y=0.02 if n > 20 else 0.1)
    finish(ax, x=label, y="" if named else f"Rank of {':'.join(map(str, table.index.names))}")
    if named:
        ax.set_yticks(ranks, [literal(name, 28, lines=1) for name in table.index], fontsize="x-small")
    return ax


def intervals(table: pd.DataFrame, *, label: str, ax: "Axes | None" = None) -> "Axes":
    """A line for each row, from the top down. A second level of the index gives kinds, which stand side by side."""
    names = table.index.unique(0)
    kinds = {"": table} if table.index.nlevels == 1 else dict(list(table.groupby(level=1, sort=False)))
    ax = axes(ax, 6, min(30, 1.1 + len(names) * (0.16 + 0.12 * len(kinds))))
    ax.axvline(0, color=GREY, linewidth=0.8)
    for i, (kind, rows) in enumerate(kinds.items()):
        y = names.get_indexer(rows.index.get_level_values(0)) + 0.24 * (i - (len(kinds) - 1) / 2)
        colour, marker = _KINDS[i]
        ax.hlines(y, rows["lower"], rows["upper"], colors=colour, linewidth=1.5)
        ax.scatter(rows["mean"], y, 18, colour, marker=marker, linewidths=0, zorder=3, label=str(kind).capitalize())
    for stripe in range(0, len(names), 2):
        ax.axhspan(stripe - 0.5, stripe + 0.5, color=GREY, alpha=0.1, linewidth=0, zorder=0)
    ax.set_yticks(range(len(names)), [literal(name, 32) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    return finish(ax, x=label)


def against(x: pd.DataFrame, y: pd.DataFrame, *, labels: tuple[str, str], ax: "Axes | None" = None) -> "Axes":
    """Two tables of the same areas' effects, in one order, about the line on which they would agree."""
    ax = axes(ax, 4.8, 4.8)
    means = np.column_stack([x["mean"], y["mean"]])
    empty = (x["rows"].to_numpy() == 0) | (y["rows"].to_numpy() == 0)
    size = np.clip(4000 / len(x), 2, 26)
    ax.scatter(
        means[~empty, 0], means[~empty, 1], size, BLUE, alpha=0.7 if len(x) < 2000 else 0.25, linewidths=0, zorder=3
    )
    if empty.any():
        ax.scatter(means[empty, 0], means[empty, 1], size, "none", edgecolors=RED, linewidths=0.7, label="No rows")
    low, high = means.min(), means.max()
    margin = 0.06 * (high - low or 1)
    ends = (low - margin, high + margin)
    ax.plot(ends, ends, color=GREY, linewidth=0.9, zorder=1)
    ax.set(xlim=ends, ylim=ends, aspect="equal")
    ax.locator_params(nbins=6)
    return finish(ax, x=labels[0], y=labels[1])


def variogram(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Semivariance against distance. A dot's area follows its number of pairs."""
    ax = axes(ax)
    table = table[table["pairs"] > 0]
    ax.plot(table["distance"], table["semivariance"], color=BLUE, linewidth=1)
    ax.scatter(table["distance"], table["semivariance"], 8 + 50 * table["pairs"] / table["pairs"].max(), BLUE)
    ax.set_xlim(left=0)
    ax.set_ylim(0, 1.12 * table["semivariance"].max())
    return finish(ax, x="Distance", y="Semivariance of the residuals")


def predictive_check(
    observed: Array, replicates: Array, *, label: str, discrete: bool, ax: "Axes | None" = None
) -> "Axes":
    """The histogram of the outcome, over the range of those of (draws, N) replicates."""
    from matplotlib.ticker import MaxNLocator

    ax = axes(ax)
    edges = _bins(observed, replicates, discrete)
    # Too many or too few zeros is the commonest fault of a model of counts, so a wide bin must not hide them.
    width = edges[1] - edges[0]
    if zeros_apart := discrete and width > 1 and (observed.min() == 0 or edges[0] < 0):
        edges = np.append(0.5 - width, _whole_steps(0, 1, np.array([1, edges[-1] - 0.5]), 29))
    inner, middles = edges[1:-1], (edges[:-1] + edges[1:]) / 2

    def shares(values: Array) -> Array:
        """The end bins take in all that lies beyond them."""
        return np.bincount(np.searchsorted(inner, values), minlength=len(middles)) / len(values)

    lower, upper = np.quantile([shares(replicate) for replicate in replicates], [0.025, 0.975], axis=0)
    band: dict[str, Any] = {"color": "#a9cce3", "linewidth": 0, "label": "95% of replicates"}
    if zeros_apart:
        middles[0] = -0.75 * width
        ticks = [tick for tick in MaxNLocator(6, integer=True).tick_values(0, edges[-1]) if 0 < tick <= edges[-1]]
        ax.set_xticks([middles[0], *ticks], [f"{tick:,.0f}" for tick in (0, *ticks)])
        ax.axvline(-0.1 * width, color=GREY, linewidth=0.6, linestyle=":")
    elif discrete:
        ax.locator_params(axis="x", integer=True)
    if discrete and len(middles) <= 30:
        ax.bar(middles, upper - lower, 0.7 * np.diff(edges), lower, **band)
        ax.scatter(middles, shares(observed), 16, INK, zorder=3, label="Observed")
        ax.use_sticky_edges = False
    else:
        ax.stairs(upper, edges, baseline=lower, fill=True, **band)
        ax.stairs(shares(observed), edges, baseline=None, color=INK, linewidth=1.3, label="Observed")
    ax.set_ylim(0, 1.08 * max(upper.max(), shares(observed).max()))
    return finish(ax, x=label, y="Share of rows")


def _bins(observed: Array, replicates: Array, discrete: bool) -> Array:
    ends = np.sort(np.concatenate([np.quantile(values, [0.001, 0.999]) for values in (observed, replicates)]))[[0, -1]]
    # Replicates from a prior can reach so far that the outcome would vanish in one bin.
    ends = ends.clip(observed.min() - 5 * np.ptp(observed), observed.max() + 5 * np.ptp(observed))
    most = int(np.clip(np.sqrt(len(observed)), 8, 40))
    if not discrete:
        # Bins narrower than the steps of a rating, say, would show gaps that are no fault of the model.
        values = np.unique(observed)
        step = np.diff(values).min() if len(values) > 1 else 0
        if step * 4 * most < np.ptp(ends):
            return np.linspace(ends[0], ends[1], most + 1)
        return _whole_steps(values[0], step, ends, most)
    return _whole_steps(0, 1, ends, 30)


def _whole_steps(origin: float, step: float, ends: Array, most: int) -> Array:
    """Edges halfway between the points of a grid, with equally many of them in each bin."""
    first, last = np.floor((ends[0] - origin) / step), np.ceil((ends[1] - origin) / step)
    width = np.ceil((last - first + 1) / most)
    return origin + step * np.arange(first - 0.5, last + width, width)


def shrinkage(table: pd.DataFrame, *, label: str, ax: "Axes | None" = None) -> "Axes":
    """Each area's smoothed `mean` against its `raw` estimate, in a dot that grows with its `size`."""
    ax, table = axes(ax, 4.8, 4.2), table.dropna(subset="raw")
    dots = np.clip(4000 / max(len(table), 1), 2, 26) * np.sqrt(table["size"] / table["size"].mean()).clip(0.2, 5)
    ax.scatter(table["raw"], table["mean"], dots, BLUE, alpha=0.6, linewidths=0, zorder=3)
    ax.axline((table["mean"].mean(),) * 2, slope=1, color=GREY, linewidth=0.8, label="No smoothing")
    return finish(ax, x=f"Raw: {label}", y="Smoothed")


def paths(
    tables: Mapping[Any, pd.DataFrame], others: Array | None, times: Array, *, label: str, ax: "Axes | None" = None
) -> "Axes":
    """A line and a band for each table of estimates by period, over the faint (areas, periods) lines of the others.

    `times` places the periods, unless they are dates, or numbers that are spaced as the times are.
    """
    ax, periods = axes(ax), next(iter(tables.values())).index
    numbers = pd.to_numeric(periods.astype(str), errors="coerce")
    named = numbers.hasnans or not np.allclose(numbers - numbers[0], times, rtol=0, atol=0.01 * times[-1])
    x = periods if isinstance(periods, pd.DatetimeIndex) else times if named else numbers
    if others is not None:
        ax.plot(x, others[:: 1 + len(others) // _MOST_NAMES].T, color=GREY, linewidth=0.4, alpha=0.4)
    for (name, table), colour in zip(tables.items(), cycle(_LINES)):
        ax.fill_between(x, table["lower"], table["upper"], color=colour, alpha=0.18, linewidth=0)
        ax.plot(x, table["mean"], color=colour, linewidth=1.5, label=literal(name, 20, lines=1))
    if not isinstance(periods, pd.DatetimeIndex) and (named or len(periods) <= 8):
        step = 1 + (len(periods) - 1) // 8
        ax.set_xticks(x[::step], [literal(period, 12, lines=1) for period in periods[::step]])
    return finish(ax, x=str(periods.name), y=label)
