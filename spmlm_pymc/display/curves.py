"""The chart of an outcome against a covariate."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spmlm_pymc._types import Array
from spmlm_pymc.display.style import BLUE, GREY, INK, RED, axes, finish, literal, room

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = (BLUE, RED, "#e08214", "#1b7837", "#762a83", INK)
_MARKS = 200


def curves(
    tables: Mapping[Any, pd.DataFrame],
    *,
    label: str,
    title: str,
    prob: float,
    null: float | None,
    marks: Array | None,
    joined: bool,
    ax: "Axes | None" = None,
) -> "Axes":
    """Each table's `median`, `lower` and `upper` against its index: as a line and a band if `joined`, else as bars.

    `title` says what the tables' names are. `null` is the height of no effect, and `marks` are the rows' own values.
    """
    from matplotlib.dates import ConciseDateFormatter

    ax, values = axes(ax), next(iter(tables.values())).index
    to_scale = joined and values.dtype.kind in "iufM"
    x = values.to_numpy() if to_scale else np.arange(len(values))
    order, few = np.argsort(x), len(tables) <= len(_COLOURS)
    if null is not None:
        ax.axhline(null, color=GREY, linewidth=0.8)
    for i, (name, table) in enumerate(tables.items()):
        median, lower, upper = (table[column].to_numpy()[order] for column in ("median", "lower", "upper"))
        text = literal(", ".join(map(str, name)) if isinstance(name, tuple) else name, 20, lines=1)
        if not few:
            ax.plot(x[order], median, color=BLUE, linewidth=0.7, alpha=float(np.clip(12 / len(tables), 0.08, 0.6)))
        elif joined and len(x) > 1:
            ax.fill_between(x[order], lower, upper, color=_COLOURS[i], alpha=0.18, linewidth=0)
            ax.plot(x[order], median, color=_COLOURS[i], linewidth=1.5, label=text)
        else:
            beside = x[order] + (0 if to_scale else 0.12 * (i - (len(tables) - 1) / 2))
            ax.vlines(beside, lower, upper, color=_COLOURS[i], linewidth=1.5)
            ax.scatter(beside, median, 18, _COLOURS[i], linewidths=0, zorder=3, label=text)
    if marks is not None and to_scale:
        shown = np.unique(np.quantile(marks, np.linspace(0, 1, _MARKS), method="nearest"))
        shown = shown[(shown >= x.min()) & (shown <= x.max())]
        ax.vlines(shown, 0, 0.025, transform=ax.get_xaxis_transform(), color=INK, linewidth=0.5, alpha=0.5)
    if not to_scale:
        names = [literal(value, 12, lines=2) for value in values]
        step = int(np.ceil(len(names) * 0.08 * (2 + min(12, max(map(len, names)))) / room(ax)[0]))
        ax.set_xticks(x[::step], names[::step])
        ax.set_xlim(-0.5, len(x) - 0.5)
    elif values.dtype.kind == "M":
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    elif values.dtype.kind in "iu":
        ax.locator_params(axis="x", integer=True)
    finish(ax, x=str(values.name), y=f"{label}, with {100 * prob:g}% interval" if few else f"{label}, in each {title}")
    if legend := ax.get_legend():
        legend.set_title(literal(title))
        legend.get_title().set_fontsize("small")
        legend.set_alignment("left")
    return ax
