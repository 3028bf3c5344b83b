"""Maps of a value in each area. `values` is indexed by id, and `has_rows` is in the order of `values`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, unknown
from spmlm_pymc._types import Array
from spmlm_pymc.display import shapes
from spmlm_pymc.display.classes import Classes, classify
from spmlm_pymc.display.style import DIVERGING, INK, SEQUENTIAL, axes, literal, number, room
from spmlm_pymc.geography import Areas

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries
    from matplotlib.axes import Axes
    from matplotlib.transforms import Transform

# Fixed, so that two maps of probabilities can be compared.
_PROBABILITIES = Classes(np.array([0, 0.025, 0.1, 0.25, 0.75, 0.9, 0.975, 1]), np.linspace(0.09, 0.91, 7))
_HATCH = "/////"


def effect_map(
    areas: Areas | None,
    values: pd.Series,
    has_rows: Array,
    *,
    label: str,
    centre: float | None = 0.0,
    scheme: str = "quantiles",
    classes: int | Sequence[float] = 6,
    key: bool = True,
    pooled: Array | None = None,
    cmap: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Colours diverge from `centre`. Without one they run from light to dark.

    Maps that are given the same `pooled` values, or the same breaks as `classes`, share their classes.
    """
    found = classify(values.dropna().to_numpy() if pooled is None else pooled, scheme, classes, centre)
    gaps = np.diff(np.unique(found.edges))
    if np.isinf(found.edges[0]):
        ticks = ["", *(f"{edge:g}".replace("-", "−") for edge in found.edges[1:-1]), ""]
    else:
        precision = min(np.median(gaps), 10 * gaps.min()) if len(gaps) else abs(found.edges[0])
        ticks = [number(edge, precision) if edge else "0" for edge in found.edges]
    cmap = cmap or (SEQUENTIAL if centre is None else DIVERGING)
    return _choropleth(areas, values, has_rows, found, ticks if key else [], label, cmap, ax)


def map_row(
    areas: Areas | None, tables: Mapping[Any, pd.DataFrame], axes: "Sequence[Axes] | None" = None, **options: Any
) -> "list[Axes]":
    """A map of each table's `mean`, on shared classes and with one key. The options are those of `effect_map`."""
    if axes is None:
        from matplotlib import pyplot

        width, height = map_size(areas, 3)
        axes = pyplot.figure(figsize=(width * len(tables), height + 0.4), layout="constrained").subplots(1, len(tables))
    if len(panels := list(np.ravel(np.array(axes, dtype=object)))) != len(tables):
        raise InputError(f"axes= needs one for each of the {len(tables)} maps, and has {len(panels)}.")
    pooled = np.concatenate([table["mean"] for table in tables.values()])
    for i, (ax, (title, table)) in enumerate(zip(panels, tables.items(), strict=True)):
        has_rows = table["rows"].to_numpy() > 0
        effect_map(areas, table["mean"], has_rows, pooled=pooled, key=i == len(tables) // 2, ax=ax, **options)
        ax.set_title(literal(title), fontsize="medium")
    return panels


def probability_map(
    areas: Areas | None,
    values: pd.Series,
    has_rows: Array,
    *,
    label: str,
    cmap: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    ticks = [f"{edge:g}" for edge in _PROBABILITIES.edges]
    return _choropleth(areas, values, has_rows, _PROBABILITIES, ticks, label, cmap or DIVERGING, ax)


def boundary_map(
    areas: Areas,
    values: pd.Series,
    has_rows: Array,
    boundaries: "GeoDataFrame",
    *,
    label: str,
    ax: "Axes | None" = None,
    **options: Any,
) -> "Axes":
    """Natural-break classes under the hard and moderate boundaries, as in Figure 3 of Dong et al. (2019)."""
    ax = effect_map(areas, values, has_rows, label=label, ax=ax, **{"scheme": "natural_breaks", **options})
    thickness = np.clip(16 / np.sqrt(len(areas)), 0.3, 1.3)
    lines = shapes.drawable(boundaries.geometry, on=areas.network.geometry)
    for strength, colour, width in (("moderate", "#f0a500", 1.5), ("hard", "black", 2.2)):
        chosen = lines[boundaries["strength"].isin([strength])]
        shapes.trace(ax, chosen.to_numpy(), colour, width * thickness, f"{strength.capitalize()} ({len(chosen):,})")
    _legend(ax, has_rows, _geometry(areas).loc[values.index].isna().to_numpy())
    return ax


def has_map(areas: Areas | None) -> bool:
    return (
        areas is not None
        and areas.network.geometry is not None
        and np.isfinite(areas.network.geometry.total_bounds).all()
    )


def map_size(areas: Areas | None, width: float) -> tuple[float, float]:
    """The inches of a figure that holds the map and its key."""
    return width, width * shapes.slenderness(_geometry(areas)) + 0.9


def _geometry(areas: Areas | None) -> "GeoSeries":
    if areas is None:
        raise InputError(
            "These effects have no areas to be mapped on. Give the model a map, as in mlm(formula, data, areas), "
            "or draw them with plot_effects()."
        )
    if not has_map(areas):
        raise InputError(
            "These areas have no geometry to draw. Attach it with Areas(weights, table=map, id=column), "
            "or draw the effects with plot_effects()."
        )
    return shapes.drawable(areas.network.geometry, on=areas.network.geometry)


def _choropleth(
    areas: Areas | None,
    values: pd.Series,
    has_rows: Array,
    classes: Classes,
    ticks: list[str],
    label: str,
    cmap: str,
    ax: "Axes | None",
) -> "Axes":
    from matplotlib import colormaps

    geometry = _geometry(areas)
    if isinstance(cmap, str) and cmap not in colormaps:
        raise unknown("colour map", cmap, colormaps)
    outlines = geometry.to_numpy()[geometry.index.get_indexer(values.index)]
    palette = colormaps.get_cmap(cmap)(classes.shades)

    ax = axes(ax, *map_size(areas, 6))
    # Outlines thin out as areas multiply, until they would hide the colours.
    width = min(0.4, 3 / np.sqrt(len(values))) * (len(values) < 5000)
    colours = np.where(values.isna().to_numpy()[:, None], 1.0, palette[classes.of(values.to_numpy())])
    shapes.fill(ax, outlines, colours, edgecolors="#59626c", linewidths=width, antialiaseds=bool(width))
    empty = outlines[~has_rows]
    shapes.fill(ax, empty, np.zeros((len(empty), 4)), edgecolors=INK, linewidths=width, hatch=_HATCH)
    ax.margins(0.01)
    ax.autoscale_view()
    ax.set_aspect(shapes.stretch(geometry), anchor="S")
    ax.set_axis_off()
    if ticks:
        _colour_bar(ax, palette, ticks, literal(label))
        _legend(ax, has_rows, pd.isna(outlines))
    return ax


def _inches_below(ax: "Axes") -> "Transform":
    """Inches from the middle of the map's lower edge, so that the key keeps its size whatever the map's shape."""
    from matplotlib.transforms import ScaledTranslation

    return ax.figure.dpi_scale_trans + ScaledTranslation(0.5, 0, ax.transAxes)  # type: ignore[arg-type]


def _colour_bar(ax: "Axes", palette: Array, ticks: list[str], label: str) -> None:
    width = min(room(ax)[0], 0.65 * len(palette))
    bar = ax.inset_axes((-width / 2, -0.2, width, 0.11), transform=_inches_below(ax))
    bar.bar(range(len(palette)), 1, width=1, align="edge", color=palette, edgecolor="white", linewidth=1)
    bar.set(xlim=(0, len(palette)), ylim=(0, 1), yticks=[], frame_on=False)
    crowded = 0.07 * max(map(len, ticks)) > width / len(palette)
    bar.set_xticks(range(len(ticks)), ticks, rotation=35 * crowded)
    bar.tick_params(length=0, labelsize="small")
    bar.grid(False)
    bar.set_xlabel(label)


def _legend(ax: "Axes", has_rows: Array, undrawn: Array) -> None:
    from matplotlib.patches import Patch

    handles = ax.get_legend_handles_labels()[0][::-1]
    if n_empty := np.count_nonzero(~has_rows & ~undrawn):
        handles.append(Patch(facecolor="none", edgecolor=INK, lw=0.4, hatch=_HATCH, label=f"No rows ({n_empty:,})"))
    if undrawn.any():
        handles.append(Patch(facecolor="none", edgecolor="none", label=f"Not on the map ({undrawn.sum():,})"))
    if handles:
        below = -0.85 - 0.17 * ax.child_axes[-1].get_xlabel().count("\n")
        place: dict[str, Any] = {"loc": "center", "bbox_to_anchor": (0, below), "bbox_transform": _inches_below(ax)}
        ax.legend(handles=handles, ncols=3, frameon=False, fontsize="small", columnspacing=1.2, **place)
