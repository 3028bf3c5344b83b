"""An invented city, and smooth surfaces over it."""

from dataclasses import dataclass

import geopandas
import numpy as np
import shapely

from spmlm_pymc._types import Array

# Metres in UTM zone 31N. This place is open sea, so that no one takes the city for a real one.
_CRS, _CENTRE = "EPSG:32631", (500_000, 100_000)
_SPACING = 500
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


@dataclass(frozen=True, eq=False)
class City:
    """Irregular polygons, small at the centre and larger towards the edge."""

    shapes: geopandas.GeoSeries
    places: Array  # (areas, 2), on a plane where all neighbours lie about 1 apart

    @classmethod
    def draw(cls, n_areas: int, rng: np.random.Generator) -> "City":
        """Voronoi cells of a shaken sunflower pattern, kept within a wavy outline."""
        seeds = np.arange(3 * n_areas + 60)  # The spare cells lie around the city, and give it its edge.
        points = np.sqrt((seeds + 0.5) / np.pi) * np.exp(1j * _GOLDEN_ANGLE * seeds)
        points += 0.24 * (rng.normal(size=len(seeds)) + 1j * rng.normal(size=len(seeds)))
        lobes = np.arange(2, 6)
        waves = np.cos(np.outer(np.angle(points), lobes) + rng.uniform(0, 2 * np.pi, len(lobes))) @ (0.25 / lobes)
        inside = np.argsort(np.abs(points) / (1 + waves))[:n_areas]

        stretched = _SPACING * points * (0.6 + 0.7 * np.abs(points) / np.sqrt(n_areas / np.pi))
        sites = shapely.multipoints(np.column_stack([stretched.real, stretched.imag]) + _CENTRE)
        cells = shapely.get_parts(shapely.voronoi_polygons(sites, ordered=True))
        return cls(geopandas.GeoSeries(cells[inside], crs=_CRS), np.column_stack([points.real, points.imag])[inside])

    def surface(self, reach: float, rng: np.random.Generator) -> Array:
        """A smooth surface of mean 0, whose values at neighbours differ by about 1 / reach."""
        n_waves = 50
        angles = self.places @ rng.normal(scale=1 / reach, size=(2, n_waves)) + rng.uniform(0, 2 * np.pi, n_waves)
        values = np.cos(angles).sum(axis=1) * np.sqrt(2 / n_waves)
        return values - values.mean()

    def scatter(self, home: Array, rng: np.random.Generator) -> Array:
        """A point in each of the areas `home`, within the triangle between its centre and one of its sides."""
        corners, counts = shapely.get_coordinates(self.shapes), self.shapes.count_coordinates().to_numpy()
        centres = shapely.get_coordinates(self.shapes.centroid)
        side = (counts.cumsum() - counts)[home] + rng.integers(counts[home] - 1)
        triangles = np.stack([centres[home], corners[side], corners[side + 1]], axis=1)
        return np.einsum("nk,nkd->nd", rng.dirichlet(np.ones(3), len(home)), triangles)
