"""How a field reads points from a table, in the same way for the fitted rows and for new ones."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.formulas import Smooth
from spmlm_pymc.geography.places import KM_A_DEGREE, Places, places_of

_NOTICED = 1.1  # how much a plane must stretch degrees of longitude before that is worth a note


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The arguments of a field's term: two numbers a row, or one column of a GeoDataFrame's points."""

    term: Smooth
    longitude: int | None = None  # which of the two axes is the longitude, if they are degrees
    crs: Any = None  # of a column of points

    @property
    def has_shapes(self) -> bool:
        return len(self.term.arguments) == 1

    @property
    def axes(self) -> list[str]:
        return ["x", "y"] if self.has_shapes else [factor.name for factor in self.term.arguments]

    def fit(self, table: pd.DataFrame) -> Self:
        """Learn whether the fitted rows are in degrees, by the columns' names or by the CRS of the table's geometry."""
        if self.has_shapes:
            crs = self._shapes(table).crs
            fitted = replace(self, crs=crs, longitude=0 if crs is not None and crs.is_geographic else None)
        else:
            fitted = replace(self, term=self.term.fit(table))
            points = fitted.read(table)
            if self.axes == self.term.columns and (places := places_of(table, self.axes)).degrees:
                fitted = replace(fitted, longitude=int(not np.array_equal(places.points, points)))
        fitted._note_degrees(table)
        return fitted

    def read(self, table: pd.DataFrame) -> Array:
        """The (N, 2) points, in the fitted CRS."""
        if self.has_shapes:
            shapes = self._shapes(table)
            shapes = shapes if self.crs is None or shapes.crs in (None, self.crs) else shapes.to_crs(self.crs)
            points = shapes.bounds[:, :2]
        else:
            points = self.term.values(table)
        if (unplaced := ~np.isfinite(points).all(axis=1)).any():
            raise InputError(
                f"{unplaced.sum():,} rows have no finite point for {self.term.name} "
                f"({examples(table.index[unplaced])}). Correct or drop them."
            )
        if self.longitude is not None and (off := (np.abs(self.east_north(points)) > [360, 90]).any(axis=1)).any():
            raise InputError(
                f"{self.term.name} is in longitude and latitude, and {off.sum():,} rows lie beyond the globe "
                f"({examples(table.index[off])}). Give them in degrees."
            )
        return points

    def embed(self, points: Array) -> Array:
        """Points whose straight distances are those of the field. On the globe they are chords, in degrees of arc."""
        if self.longitude is None:
            return points
        return np.degrees(Places(self.east_north(points), degrees=True).embedded)

    def east_north(self, points: Array) -> Array:
        return points[:, ::-1] if self.longitude else points

    def _shapes(self, table: pd.DataFrame) -> Any:
        name = self.term.arguments[0].name
        if name not in table or table[name].dtype.name != "geometry":
            raise InputError(
                f"A field needs two coordinates, as in gp(east, north), or a GeoDataFrame's points, and {name!r} holds "
                f"no points. For a curve of one column, write s({name})."
            )
        if (others := table[name].array.geom_type != "Point").any():
            raise InputError(
                f"A field lies over points, and {others.sum():,} rows of {name!r} have other shapes "
                f"({examples(table.index[others])}). Use their centres, as with data.set_geometry(data.centroid)."
            )
        return table[name].array

    def _note_degrees(self, table: pd.DataFrame) -> None:
        if self.longitude is not None:
            warn(
                f"The points of {self.term.name} are longitude and latitude, so the field lies on the globe, and its "
                f"range is in degrees of arc. One is {KM_A_DEGREE:.0f} km."
            )
        elif self.crs is None and _look_like_degrees(self.read(table)):
            remedy = "say so with data.set_crs(4326)" if self.has_shapes else "give it two columns named lon and lat"
            warn(
                f"The points of {self.term.name} could be longitude and latitude, and are taken to lie on a plane. "
                f"If they are degrees, {remedy}."
            )


def _look_like_degrees(points: Array) -> bool:
    """Whether the points could be a patch of the globe. It lies far from the origin, as a plot's own axes seldom do."""
    low, high = np.abs(points).min(axis=0), np.abs(points).max(axis=0)
    latitudes = (high <= 90) & (high[::-1] <= 360) & (low > np.ptp(points, axis=0))
    return bool((latitudes & (_NOTICED * np.cos(np.radians(high)) < 1)).any())
