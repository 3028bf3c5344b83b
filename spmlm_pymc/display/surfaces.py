"""Maps of values at points: as an image where the points form a regular grid, and otherwise as dots."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spmlm_pymc._messages import unknown
from spmlm_pymc._types import Array
from spmlm_pymc.display.style import DIVERGING, GREY, INK, SEQUENTIAL, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import Collection

_EMPTIEST = 20  # cells of a grid for each of its points
_MOST_MARKS = 2000  # more sites would hide the surface


class Surface(NamedTuple):
    """The mean and the sd of something at (N, 2) points, with east first."""

    points: Array
    mean: Array
    sd: Array
    label: str
    centre: float | None  # from which the colours of the mean diverge
    sites: Array  # where the data were
    names: Sequence[str]  # of the two axes
    stretch: float  # how much longer a unit of north is than a unit of east

    def size(self, width: float) -> tuple[float, float]:
        """The inches of one map with its key."""
        across, up = np.ptp(self.points, axis=0)
        return width, (width - 0.6) * float(np.clip(self.stretch * up / (across or 1), 0.3, 1.3)) + 1.3


def surface(found: Surface, show: str, cmap: str | None = None, *, ax: "Axes") -> "Axes":
    """Draw the "mean", or the "sd" with a mark at each site."""
    from matplotlib import colormaps, colors

    if isinstance(cmap, str) and cmap not in colormaps:
        raise unknown("colour map", cmap, colormaps)
    values, label = (found.mean, found.label) if show == "mean" else (found.sd, "Its standard deviation")
    if show == "sd":
        norm, cmap = colors.Normalize(), SEQUENTIAL
    elif found.centre is None:
        norm, cmap = colors.Normalize(), cmap or "viridis"
    else:
        norm, cmap = colors.CenteredNorm(found.centre), cmap or DIVERGING
    if (grid := _as_grid(found.points, values)) is None:
        area, width = np.clip(8000 / len(values), 2, 60), 0.3 * (len(values) < _MOST_MARKS)
        x, y = found.points.T
        image: Collection = ax.scatter(x, y, area, values, cmap=cmap, norm=norm, edgecolors="0.4", linewidths=width)
    else:
        image = ax.pcolormesh(*grid, cmap=cmap, norm=norm, shading="nearest", rasterized=True)
        if show == "sd" and len(found.sites) <= _MOST_MARKS:
            ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
            x, y = found.sites.T
            ax.scatter(x, y, np.clip(600 / len(found.sites), 1, 6), INK, linewidths=0)
    ax.set_aspect(found.stretch, anchor="S")
    ax.set_xlabel(literal(found.names[0]), fontsize="small")
    ax.set_ylabel(literal(found.names[1]), fontsize="small")
    ax.locator_params(nbins=4)
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.spines[:].set_color(GREY)
    ax.tick_params(color=GREY, labelsize="x-small")
    key = ax.figure.colorbar(image, ax=ax, location="bottom", shrink=0.8, aspect=25, pad=0.04, label=literal(label))
    key.outline.set_visible(False)  # type: ignore[operator]
    key.ax.tick_params(length=0, labelsize="small")
    return ax


def _as_grid(points: Array, values: Array) -> tuple[Array, Array, Array] | None:
    """The axes of the regular grid on which the points lie, if there is one, and the values with NaN in its gaps."""
    axes, places = [], []
    for along in (points - points.min(axis=0)).T:
        gaps = np.diff(np.unique(along))
        if not len(gaps := gaps[gaps > 1e-6 * along.max()]):
            return None
        count = round(along.max() / np.median(gaps))
        steps = along / along.max() * count
        if np.abs(steps - steps.round()).max() > 0.1:
            return None
        axes.append(np.linspace(0, along.max(), count + 1))
        places.append(steps.round().astype(int))
    if len(axes[0]) * len(axes[1]) > _EMPTIEST * len(points):
        return None
    image = np.full((len(axes[1]), len(axes[0])), np.nan)
    image[places[1], places[0]] = values
    return axes[0] + points[:, 0].min(), axes[1] + points[:, 1].min(), image
