"""The coordinates of a table's rows, and the distances between them."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spmlm_pymc._frames import as_pandas, column_called
from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.geography.attributes import geometry_of

KM_A_DEGREE = 111.195
PROJECT = "Project them to metres first, as with points.to_crs(points.estimate_utm_crs()) in GeoPandas."
_LONGITUDE, _LATITUDE = (
    re.compile(rf"(?<![a-z])({words})(?![a-z])", re.IGNORECASE) for words in ("lon|long|lng|longitude", "lat|latitude")
)


class Places(NamedTuple):
    """Points on a plane, or on the globe, where a distance is in degrees of arc along a great circle.

    There a point is embedded as a unit vector, and an arc α has the chord 2 sin(α/2). Chords are Euclidean and grow
    with arcs, so the tools for a plane find near pairs on the globe too.
    """

    points: Array  # (N, 2), with NaN where a row has no place
    degrees: bool  # whether they are longitude and latitude, in that order

    @property
    def embedded(self) -> Array:
        if not self.degrees:
            return self.points
        lon, lat = np.radians(self.points.T)
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    def chord(self, distance: float) -> float:
        """The length between embedded points that lie so far apart."""
        # The last factor keeps rounding from losing a pair at exactly that distance.
        return 2 * np.sin(np.radians(min(distance, 180)) / 2) * (1 + 1e-9) if self.degrees else distance

    def distance(self, chords: Array) -> Array:
        return np.degrees(2 * np.arcsin(np.minimum(chords / 2, 1))) if self.degrees else chords

    @property
    def span(self) -> float:
        """The diagonal of the box around the points."""
        if not self.degrees:
            return float(np.hypot(*np.ptp(self.points, axis=0)))
        lon, lat = np.sort(self.points[:, 0] % 360), self.points[:, 1]
        width = 360 - np.diff(lon, append=lon[0] + 360).max()
        return float(np.hypot(width * np.cos(np.radians(lat.min() + lat.max()) / 2), np.ptp(lat)))

    def take(self, which: Array) -> "Places":
        return Places(self.points[which], self.degrees)

    def placed(self, index: pd.Index) -> Array:
        """The positions of the rows that have coordinates."""
        if (infinite := np.isinf(self.points).any(axis=1)).any():
            raise InputError(
                f"{infinite.sum():,} rows have infinite coordinates ({examples(index[infinite])}). "
                "Correct or drop them."
            )
        missing = np.isnan(self.points).any(axis=1)
        if missing.all():
            raise InputError("No row has both of its coordinates. Check the columns that coords names.")
        if missing.any():
            warn(f"{missing.sum():,} rows have no coordinates ({examples(index[missing])}), and so no neighbours.")
        return np.flatnonzero(~missing)


def places_of(data: pd.DataFrame, coords: Any = None) -> Places:
    """The coordinates that were named or given, or else the points of a GeoDataFrame."""
    geometry = geometry_of(data)
    if coords is not None:
        points, names = _columns(data, coords)
    elif geometry is not None and geometry.geom_type.dropna().eq("Point").all():
        points, names = geometry.array.bounds[:, :2], []
    else:
        raise InputError(
            "The table has no geometry of points. Pass coords=['x', 'y'] to name two columns, "
            "or for polygons coords=data.centroid.get_coordinates()."
        )
    for order in ([0, 1], [1, 0]):
        if names and _LONGITUDE.search(names[order[0]]) and _LATITUDE.search(names[order[1]]):
            # Latitudes beyond ±90 can only be longitudes under the wrong name.
            fitting = [axes for axes in (points[:, order], points[:, order[::-1]]) if _on_the_globe(axes)]
            return Places(fitting[0], True) if fitting else Places(points, False)
    if geometry is not None and geometry.crs is not None and geometry.crs.is_geographic:
        low, high = geometry.total_bounds.reshape(2, 2) + np.array([[-1e-3], [1e-3]])
        for axes in (points, points[:, ::-1]):  # Coordinates that lie on a map in degrees are degrees.
            if not ((axes < low) | (axes > high)).any() and _on_the_globe(axes):
                return Places(axes, True)
    return Places(points, False)


def _on_the_globe(points: Array) -> bool:
    return not (np.abs(points) > [360, 90]).any()


def _columns(data: pd.DataFrame, coords: Any) -> tuple[Array, list[str]]:
    """The (N, 2) coordinates that were named or given, and their names."""
    if isinstance(coords, list | tuple | pd.Index) and all(isinstance(name, str) for name in coords):
        coords = data[[column_called(name, data.columns, taken=list(coords)) for name in coords]]
    coords = as_pandas(coords)
    if not isinstance(coords, pd.DataFrame):
        coords = pd.DataFrame(coords, index=data.index) if np.shape(coords) == (len(data), 2) else pd.DataFrame()
    if coords.shape != (len(data), 2):
        raise InputError(f"coords must be two column names, or an array of shape ({len(data)}, 2).")
    if not coords.index.equals(data.index):
        if not data.index.isin(coords.index).all():
            raise InputError("coords has another index than the table. If it is in row order, pass coords.to_numpy().")
        coords = coords.loc[data.index]
    axes = []
    for name, column in coords.items():
        numbers = pd.to_numeric(column, errors="coerce")
        stray = column[numbers.isna() & column.notna()].astype(str)
        if len(stray := stray[stray.str.strip() != ""]):
            raise InputError(f"{len(stray):,} values of {name!r} are not numbers ({examples(stray)}). Correct them.")
        axes.append(numbers.to_numpy(dtype=float, na_value=np.nan))
    return np.column_stack(axes), [str(name) for name in coords.columns]
