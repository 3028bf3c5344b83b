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
    from spmlm_pymc.geography.degrees import in_degrees, side_by_side, stretched

    geometry, tolerance = areas.network.geometry, areas.network.tolerance
    if geometry is None:
        raise InputError("These areas have no geometry to draw borders from. Attach it with Areas(weights, table=map).")
    shapes, degrees = geometry.to_numpy(), in_degrees(geometry)
    first, second = shapes[np.asarray(a, dtype=np.intp)], shapes[np.asarray(b, dtype=np.intp)]
    if not tolerance and len(first) and sharing_vertices(shapes, degrees)[a, b].mean() < 0.5:
        tolerance = default_gap(shapes, degrees)  # The neighbours came from elsewhere, and this map is loosely drawn.
    if degrees:
        first, second, factor = side_by_side(first, second)
    if tolerance:
        borders = outline_near(first, second, tolerance)
    else:  # Unlike the two outlines' intersection, this is still a line where the polygons overlap.
        borders = shapely.intersection(shapely.boundary(first), second)
    line = shapely.length(borders) > CORNER * tolerance
    borders[line] = shapely.line_merge(borders[line])
    gaps = shapely.shortest_line(first[~line], second[~line])
    borders[~line] = shapely.centroid(gaps)
    return geopandas.GeoSeries(stretched(borders, 1 / factor) if degrees else borders, crs=geometry.crs)
