"""The lines between neighbouring areas."""

from typing import TYPE_CHECKING

import numpy as np

from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array
from spmlm_pymc.geography.areas import Areas

if TYPE_CHECKING:
    from geopandas import GeoSeries


def shared_borders(areas: Areas, a: Array, b: Array) -> "GeoSeries":
    """The border between the areas at positions a and b, pair by pair.

    It is a line, or a point where two areas meet only at a corner. Neighbours that do not touch get the point
    midway across the gap between them, and an area without geometry gives None.
    """
    import geopandas
    import shapely

    from spmlm_pymc.geography.contiguity import CORNER, default_gap, outline_near, sharing_vertices

    if areas.network.geometry is None:
        raise InputError("These areas have no geometry to draw borders from. Attach it with Areas(weights, table=map).")
    shapes, tolerance = areas.network.geometry.to_numpy(), areas.network.tolerance
    first, second = shapes[np.asarray(a, dtype=np.intp)], shapes[np.asarray(b, dtype=np.intp)]
    if not tolerance and len(first) and sharing_vertices(shapes)[a, b].mean() < 0.5:
        tolerance = default_gap(shapes)  # The neighbours came from elsewhere, and this map is loosely drawn.
    if tolerance:
        borders = outline_near(first, second, tolerance)
    else:  # Unlike the two outlines' intersection, this is still a line where the polygons overlap.
        borders = shapely.intersection(shapely.boundary(first), second)
    line = shapely.length(borders) > CORNER * tolerance
    borders[line] = shapely.line_merge(borders[line])
    gaps = shapely.shortest_line(first[~line], second[~line])
    borders[~line] = shapely.centroid(gaps)
    return geopandas.GeoSeries(borders, crs=areas.network.geometry.crs)
