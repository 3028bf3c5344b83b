"""The area that is nearest to each island."""

from typing import TYPE_CHECKING

import numpy as np
import shapely
from pyproj import Geod

from spmlm_pymc._messages import examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.geography import degrees

if TYPE_CHECKING:
    from geopandas import GeoSeries

_EARTH = Geod(ellps="WGS84")


def nearest_areas(geometry: "GeoSeries", islands: Array) -> Array:
    """For the area at each of these positions, the position of the nearest other one, or −1."""
    shapes = geometry.to_numpy()
    tree, nearest = shapely.STRtree(shapes), np.full(len(islands), -1)
    found, others = tree.query_nearest(shapes[islands], exclusive=True, all_matches=False)
    nearest[found] = others
    if degrees.in_degrees(geometry):
        nearest[found] = _on_the_globe(tree, islands[found], others)
    elif geometry.crs is None and degrees.could_be_degrees(geometry):
        rivals = _on_the_globe(tree, islands[found], others)
        gaps = [shapely.distance(shapes[islands[found]], shapes[choice]) for choice in (others, rivals)]
        if len(unsure := geometry.index[islands[found][gaps[1] > 1.01 * gaps[0]]]):
            warn(
                f"The map has no CRS, and was taken as a plane. If it is in longitude and latitude, {len(unsure)} "
                f"islands ({examples(unsure)}) have another nearest area: call map.set_crs(4326) first."
            )
    return nearest


def _on_the_globe(tree: shapely.STRtree, islands: Array, known: Array) -> Array:
    """No area can be nearer than the `known` one unless it lies within that one's distance."""
    shapes, nearest = tree.geometries, known.copy()
    # A distance in plain degrees is never less than the arc, and 1% allows for the flattening of the Earth.
    reach = 1.01 * shapely.distance(shapes[islands], shapes[known])
    bounds = degrees.windows(shapes[islands], reach, degrees=True)
    for i in np.flatnonzero(reach > 0):
        rivals = np.setdiff1d(degrees.reached(tree, bounds[[i]], degrees=True)[1], islands[i])
        nearest[i] = rivals[_metres(shapes[islands[i]], shapes[rivals]).argmin()]
    return nearest


def _metres(island: shapely.Geometry, others: Array) -> Array:
    """Geodesic distances, between the points that are closest in an equidistant projection about the island."""
    centre = shapely.point_on_surface(island)

    def origins(n: int) -> tuple[Array, Array]:
        return np.full(n, centre.x), np.full(n, centre.y)

    def flatten(points: Array) -> Array:
        bearing, _, length = _EARTH.inv(*origins(len(points)), points[:, 0], points[:, 1].clip(-90, 90))
        return length[:, None] * np.column_stack([np.sin(np.radians(bearing)), np.cos(np.radians(bearing))])

    shapes = np.append(others, np.array([island], dtype=object))
    outlines = np.where(shapely.get_dimensions(shapes) == 2, shapely.boundary(shapes), shapes)
    flat = shapely.transform(shapely.segmentize(outlines, 0.25), flatten)  # An edge is straight in degrees only.
    x, y = shapely.get_coordinates(shapely.shortest_line(flat[-1], flat[:-1])).T
    lon, lat, _ = _EARTH.fwd(*origins(len(x)), np.degrees(np.arctan2(x, y)), np.hypot(x, y))
    return _EARTH.inv(lon[::2], lat[::2], lon[1::2], lat[1::2])[2]
