"""Shapes in longitude and latitude, where x wraps round and a degree of it is cos(latitude) degrees of arc.

A distance on such a map is in degrees of arc. One is about 111 km, everywhere and in every direction.
"""

from typing import TYPE_CHECKING

import numpy as np
import shapely

from spmlm_pymc._types import Array

if TYPE_CHECKING:
    from geopandas import GeoSeries

TURN = 360.0
# Files put the 180th meridian at values such as 180.00000000000006.
_DIGITS = 9


def could_be_degrees(geometry: "GeoSeries") -> bool:
    west, south, east, north = np.round(geometry.total_bounds, _DIGITS)
    return bool(max(-south, north) <= 90.001 and max(-west, east) <= 1.5 * TURN)


def in_degrees(geometry: "GeoSeries") -> bool:
    """By the CRS. A map without one is a plane, unless it runs from exactly −180 to 180."""
    if geometry.crs is not None:
        return geometry.crs.is_geographic and could_be_degrees(geometry)
    return could_be_degrees(geometry) and np.round(geometry.total_bounds[::2], _DIGITS).tolist() == [-180, 180]


def meridians(x: Array) -> Array:
    """Longitudes, with one value for each meridian."""
    return np.round(x % TURN, _DIGITS) % TURN


def narrowing(latitude: Array) -> Array:
    """The degrees of arc in a degree of longitude."""
    return np.cos(np.radians(np.clip(latitude, -90, 90))).clip(1e-6)


def stretched(shapes: Array, factor: Array | float = 1.0, shift: Array | float = 0.0) -> Array:
    """Each shape with x replaced by factor · (x + shift)."""
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    factor, shift = (np.broadcast_to(value, len(shapes))[owner] for value in (factor, shift))
    points[:, 0] = factor * (points[:, 0] + shift)
    return shapely.set_coordinates(shapely.force_2d(shapes), points)


def windows(shapes: Array, distance: Array | float, degrees: bool) -> Array:
    """The (N, 4) bounds that hold everything within the distance of each shape."""
    west, south, east, north = shapely.bounds(shapes).T
    across = np.minimum(distance / narrowing(np.maximum(-south, north) + distance), TURN) if degrees else distance
    return np.column_stack([west - across, south - distance, east + across, north + distance])


def reached(tree: shapely.STRtree, bounds: Array, degrees: bool) -> tuple[Array, Array]:
    """Each window and each shape of the tree whose box it meets, also round the back of the globe."""
    turns = (0, -TURN, TURN) if degrees else (0,)
    a, b = np.hstack([tree.query(shapely.box(*(bounds + turn * np.array([1, 0, 1, 0])).T)) for turn in turns])
    return a, b


def side_by_side(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """Each pair on a plane of its own, which is true to scale where the two meet, and the factor that x was given."""
    second = second.copy()
    ours, theirs = shapely.bounds(first), shapely.bounds(second)
    apart = np.flatnonzero(np.maximum(ours[:, 2], theirs[:, 2]) - np.minimum(ours[:, 0], theirs[:, 0]) > TURN / 2)
    choices = np.array([stretched(second[apart], shift=turn) for turn in (0, -TURN, TURN)])
    second[apart] = choices[shapely.distance(first[apart], choices).argmin(axis=0), np.arange(len(apart))]
    latitude = (np.maximum(ours[:, 1], theirs[:, 1]) + np.minimum(ours[:, 3], theirs[:, 3])) / 2
    factor = narrowing(np.nan_to_num(latitude))
    return stretched(first, factor), stretched(second, factor), factor


def rejoined(shapes: Array) -> tuple[Array, Array]:
    """The shapes, and which of them were mended because an edge jumped across the globe, as from 179 to −179."""
    shapes, mended = shapes.copy(), np.zeros(len(shapes), dtype=bool)
    west, _, east, _ = shapely.bounds(shapes).T
    for position in np.flatnonzero(east - west > TURN / 2):
        steps = _steps(shapes[position])
        if ((steps > TURN / 2) & (steps < TURN)).any():  # A step of a whole turn runs along the map's edge.
            points = shapely.get_coordinates(shapes[position])
            points[:, 0] += TURN * (points[:, 0] < (west[position] + east[position]) / 2)
            whole = shapely.set_coordinates(shapely.force_2d(shapes[position]), points)
            if (_steps(whole) < TURN / 4).all():
                shapes[position], mended[position] = whole, True
    return shapes, mended


def _steps(shape: shapely.Geometry) -> Array:
    """How far each edge of a polygon runs in longitude."""
    points, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(shape)), return_index=True)
    return np.abs(np.diff(points[:, 0]))[np.diff(ring) == 0].round(_DIGITS)


def far_side(geometry: "GeoSeries") -> float | None:
    """The longitude at which to cut the globe open, if that makes the map much narrower than it is."""
    if not in_degrees(geometry) or (width := np.ptp(geometry.total_bounds[::2])) <= TURN / 2:
        return None
    bounds = shapely.bounds(shapely.get_parts(geometry.to_numpy()))
    west, _, east, _ = bounds[np.argsort(bounds[:, 0])].T
    gaps = np.nan_to_num(west[1:] - np.maximum.accumulate(east)[:-1])
    if not len(gaps) or TURN - gaps.max() > 0.75 * width:
        return None
    return float(west[1 + gaps.argmax()] - gaps.max() / 2)


def in_one_piece(shapes: Array, cut: float | None) -> Array:
    """The shapes, with every part that lies west of the cut moved a turn to the east."""
    if cut is None:
        return shapes
    west, _, east, _ = shapely.bounds(shapes).T
    moved = stretched(shapes, shift=TURN * (east < cut))
    for position in np.flatnonzero((west < cut) & (east >= cut)):
        parts = shapely.get_parts(shapes[position])
        moved[position] = shapely.union_all(stretched(parts, shift=TURN * (shapely.bounds(parts)[:, 2] < cut)))
    return moved
