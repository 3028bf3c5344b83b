"""Rows that lie at points. There is an effect for each site, and rows at nearly the same point share one."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.formulas import Formula
from spmlm_pymc.geography.ordering import max_min_order
from spmlm_pymc.mappers.base import Mapper, Projector
from spmlm_pymc.mappers.coordinates import Coordinates

_DIGITS = 9  # of a standardised point. Rounding makes ties between distances fall alike in any units.
_ALIKE = 1e-3  # Points are one site within this share of the spacing of √J sites that cover the region,
_FINEST = 1e-7  # or within this share of the extent.
_FARTHEST = 1e6  # extents; a new point beyond that is as unrelated to the sites as one at that distance


class SiteSet(NamedTuple):
    """J sites, centred and in units of their extent, so that nothing depends on the coordinates' origin or unit."""

    points: Array  # (J, 2), or (J, 3) on the globe
    order: Array  # their max-min order
    gaps: Array  # in that order, the distance from each to the nearest earlier one
    centre: Array
    extent: float  # twice the greatest distance from the centre, in the coordinates' units
    tolerance: float  # within which a point belongs to a site
    on_globe: bool


@dataclass(frozen=True, eq=False)
class Sites(Mapper):
    """The sites are sorted by their coordinates. A new point that is at none of them gets an effect of its own."""

    coordinates: Coordinates
    _sites: SiteSet | None = None
    _places: Array | None = None  # (J, 2) as the table has them

    @property
    def sites(self) -> SiteSet:
        assert self._sites is not None
        return self._sites

    @cached_property
    def ids(self) -> pd.Index:
        """The coordinates as text, so that two fits give the same site the same id."""
        return pd.Index([f"{x:.15g}, {y:.15g}" for x, y in self.places.to_numpy().tolist()], dtype=object)

    @property
    def places(self) -> pd.DataFrame:
        return pd.DataFrame(self._places, columns=self.coordinates.axes)

    def select(self, formula: Formula, group: str, table: pd.DataFrame) -> pd.DataFrame:
        return table

    def fit(self, values: pd.DataFrame) -> tuple[Self, Projector]:
        coordinates = self.coordinates.fit(values)
        places, codes = _distinct(coordinates.read(values))
        embedded = coordinates.embed(places)
        centre = embedded.mean(axis=0)
        extent = 2 * float(np.linalg.norm(embedded - centre, axis=1).max())
        if extent <= 1e-12 * np.abs(centre).max():
            raise InputError(
                f"All {len(values):,} rows have the same {examples(coordinates.term.columns)}, and a field needs "
                "several sites. Check those columns, or remove the term."
            )
        points = _standardised(embedded, centre, extent)
        order, gaps = max_min_order(points)
        tolerance = max(_ALIKE * gaps[int(np.sqrt(len(points)))], _FINEST)
        order, gaps = order[gaps > tolerance], gaps[gaps > tolerance]
        kept = np.sort(order)
        on_globe = coordinates.longitude is not None
        sites = SiteSet(points[kept], np.searchsorted(kept, order), gaps, centre, extent, tolerance, on_globe)
        fitted = replace(self, coordinates=coordinates, _sites=sites, _places=places[kept])
        return fitted, Projector.of_codes(fitted._tree.query(points)[1][codes])

    def project(self, values: pd.DataFrame) -> Projector:
        return Projector.of_codes(self.locate(self.coordinates.read(values))[0])

    def new_effects(self, values: pd.DataFrame) -> Array:
        """The standardised points that are at no site."""
        return self.locate(self.coordinates.read(values))[1]

    def note_new(self, values: pd.DataFrame) -> None:
        if (far := self.locate(self.coordinates.read(values))[2] > 1).any():
            warn(
                f"{far.sum():,} rows ({examples(values.index[far])}) lie farther from every fitted site than the sites "
                f"lie from each other, so the field says little there. Are the coordinates of "
                f"{self.coordinates.term.name} in the same units and order as before?"
            )

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.sites.points)

    def locate(self, places: Array) -> tuple[Array, Array, Array]:
        """For (N, 2) coordinates: each one's effect, the new points, and each one's distance from the nearest site."""
        sites, embedded = self.sites, self.coordinates.embed(places)
        points, codes = _distinct(_standardised(embedded, sites.centre, sites.extent))
        distances, found = self._tree.query(points)
        new = distances > sites.tolerance
        found[new] = len(sites.points) + np.arange(new.sum())
        return found[codes], points[new], distances[codes]


def _standardised(points: Array, centre: Array, extent: float) -> Array:
    return ((points - centre) / extent).clip(-_FARTHEST, _FARTHEST).round(_DIGITS)


def _distinct(points: Array) -> tuple[Array, Array]:
    """The sorted distinct points, and each one's position among them. This is np.unique by rows, but faster."""
    order = np.lexsort(points.T[::-1])
    starts = np.append(True, np.diff(points[order], axis=0).any(axis=1))
    codes = np.empty(len(points), dtype=np.int64)
    codes[order] = np.cumsum(starts) - 1
    return points[order[starts]], codes
