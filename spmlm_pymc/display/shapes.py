"""Geometry on axes. GeoPandas' own plotting would go through pyplot, and takes a patch for each area."""

from typing import TYPE_CHECKING, Any

import numpy as np

from spmlm_pymc._types import Array

if TYPE_CHECKING:
    from geopandas import GeoSeries
    from matplotlib.axes import Axes
    from matplotlib.path import Path


def drawable(shapes: "GeoSeries", on: "GeoSeries") -> "GeoSeries":
    """The shapes as they are drawn on this map, which is in one piece even if it lies across the 180th meridian."""
    from geopandas import GeoSeries

    from spmlm_pymc.geography.degrees import far_side, in_one_piece

    if (cut := far_side(on)) is None:
        return shapes
    return GeoSeries(in_one_piece(shapes.to_numpy(), cut), shapes.index, crs=on.crs or 4326)


def stretch(geometry: "GeoSeries") -> float:
    """How much longer a unit of y is than a unit of x."""
    from spmlm_pymc.geography.degrees import in_degrees

    if not in_degrees(geometry):
        return 1.0
    return 1 / max(0.1, np.cos(np.radians(geometry.total_bounds[[1, 3]].mean())))


def slenderness(geometry: "GeoSeries") -> float:
    """The height over the width that suits a map's frame."""
    west, south, east, north = geometry.total_bounds
    return float(np.clip(stretch(geometry) * (north - south) / (east - west or 1), 0.3, 1.2))


def fill(ax: "Axes", shapes: Array, colours: Array, **style: Any) -> None:
    """One collection for the polygons, in their order. Any other shape is drawn as a dot."""
    import shapely
    from matplotlib.collections import PathCollection

    drawn = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    solid = drawn & (shapely.get_dimensions(shapes) == 2)
    if solid.any():
        ax.add_collection(PathCollection(_paths(shapes[solid]), facecolors=colours[solid], **style))
    if (dots := drawn & ~solid).any():
        x, y = shapely.get_coordinates(shapely.centroid(shapes[dots])).T
        ax.scatter(x, y, np.clip(8000 / len(x), 3, 90), facecolors=colours[dots], **{**style, "edgecolors": "0.4"})


def trace(ax: "Axes", shapes: Array, colour: str, width: float, label: str) -> None:
    """Lines, and a dot for each point."""
    import shapely
    from matplotlib.collections import LineCollection

    parts = shapely.get_parts(shapely.get_parts(shapes))  # twice, for a collection that holds multi-lines
    points = shapely.get_dimensions(parts) == 0
    lines = [shapely.get_coordinates(line) for line in parts[~points]]
    ax.add_collection(LineCollection(lines, colors=colour, linewidths=width, capstyle="round", zorder=3, label=label))
    x, y = shapely.get_coordinates(parts[points]).T
    ax.scatter(x, y, (2 * width) ** 2, color=colour, linewidths=0, zorder=3)


def _paths(polygons: Array) -> list["Path"]:
    import shapely
    from matplotlib.path import Path

    # A hole stays empty only if it runs against its outline.
    parts, owner = shapely.get_parts(shapely.orient_polygons(polygons), return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    codes = np.full(len(points), Path.LINETO)
    starts = np.flatnonzero(np.diff(ring, prepend=-1))
    codes[starts], codes[starts - 1] = Path.MOVETO, Path.CLOSEPOLY
    cuts = np.searchsorted(owner[part[ring]], np.arange(1, len(polygons)))
    return [Path(*path) for path in zip(np.split(points, cuts), np.split(codes, cuts), strict=True)]
