"""Maps and points in longitude and latitude. The truth is pyproj's geodesic, or the same map at Greenwich."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import Geod

import spmlm_pymc as spmlm
from spmlm_pymc import Areas, DataWarning
from spmlm_pymc.display import maps
from spmlm_pymc.geography import shared_borders
from tests.geography.maps import grid_adjacency

pytestmark = pytest.mark.usefixtures("recwarn")


def cells(west, gap=0.0, lowest=-180, crs=4326):
    """4 × 4 cells of a degree, with each vertex's longitude wrapped as a program would."""
    y, x = np.divmod(np.arange(16), 4)
    left, right = (west + x - lowest) % 360 + lowest, lowest + 360 - (lowest - (west + x + 1 - gap)) % 360
    return geopandas.GeoSeries(shapely.box(left, y - 18, right, y - 17 - gap), crs=crs)


def arcs(lon, lat):
    grids = np.broadcast_arrays(lon[:, None], lat[:, None], lon, lat)
    return Geod(a=180 / np.pi, f=0).inv(*grids)[2]


@pytest.mark.parametrize("rule", ["queen", "rook"])
@pytest.mark.parametrize("gap", [0, 1e-4])
@pytest.mark.parametrize(("west", "lowest"), [(178, -180), (177.5, -180), (358, 0), (358.5, 0)])
def test_a_map_across_the_seam_is_as_at_greenwich(ax, rule, gap, west, lowest):
    areas = Areas(cells(west, gap, lowest), contiguity=rule)
    assert_array_equal(areas.network.weights.toarray(), grid_adjacency(4, rule))
    borders = shared_borders(areas, np.arange(3), np.arange(1, 4))
    assert_allclose(shapely.length(borders.array), 1, atol=0.01)
    table = geopandas.GeoDataFrame({"strength": ["hard"] * 3}, geometry=borders)
    maps.boundary_map(areas, pd.Series(np.arange(16.0)), np.ones(16, dtype=bool), table, label="", ax=ax)
    assert ax.dataLim.width == pytest.approx(4, abs=0.01)


def test_the_seam_is_known_without_a_crs():
    assert Areas(cells(178, crs=None)).n_components == 1


def test_a_ring_round_the_globe_closes_and_is_drawn_as_it_is(ax):
    x = np.arange(-180, 180, 30)
    shapes = [*shapely.box(x, -60, x + 30, 10), shapely.box(-180, -90, 180, -60)]
    areas = Areas(geopandas.GeoSeries(shapes, crs=4326), contiguity="rook")
    assert areas.graph.neighbors[0] == (1, 11, 12)
    maps.effect_map(areas, pd.Series(np.arange(13.0)), np.ones(13, dtype=bool), label="", ax=ax)
    assert ax.dataLim.intervalx.tolist() == [-180, 180]


def test_an_area_in_two_halves_is_drawn_whole(ax):
    halves = shapely.MultiPolygon([shapely.box(179, 0, 180, 1), shapely.box(-180, 0, -179, 1)])
    areas = Areas(geopandas.GeoSeries([shapely.box(178, 0, 179, 1), halves, shapely.box(-179, 0, -178, 1)], crs=4326))
    maps.effect_map(areas, pd.Series([1.0, 2, 3]), np.ones(3, dtype=bool), label="", ax=ax)
    assert [path.get_extents().intervalx.tolist() for path in ax.collections[0].get_paths()] == [
        [178, 179], [179, 181], [181, 182],
    ]  # fmt: skip


def test_a_tolerance_is_the_same_length_in_every_direction():
    """At 70°N the gap to the east is 760 m and that to the north 1,670 m. The tolerance is 1,110 m."""
    shapes = [shapely.box(0, 69.9, 1, 70.1), shapely.box(1.02, 69.9, 2, 70.05), shapely.box(0, 70.115, 0.9, 70.3)]
    for rule in ("queen", "rook"):
        assert Areas(geopandas.GeoSeries(shapes, crs=4326), tolerance=0.01, contiguity=rule).graph.neighbors[0] == (1,)


@pytest.mark.parametrize(("lon", "lat"), [((0, 20), (65, 75)), ((170, 190), (-20, -10)), ((0, 360), (80, 89))])
def test_an_island_is_linked_by_geodesic_distance(lon, lat):
    rng = np.random.default_rng(0)
    x, y = (rng.uniform(*lon, 25) + 180) % 360 - 180, rng.uniform(*lat, 25)
    areas = Areas(geopandas.GeoSeries(shapely.box(x, y, x + 1e-5, y + 1e-5), crs=4326), tolerance=0)
    metres = Geod(ellps="WGS84").inv(*np.broadcast_arrays(x[:, None], y[:, None], x, y))[2]
    expected = np.eye(25)[np.argsort(metres, axis=1)[:, 1]]
    assert_array_equal(areas.link_islands().network.weights.toarray(), np.maximum(expected, expected.T))


def test_without_a_crs_a_doubtful_nearest_area_is_reported():
    shapes = geopandas.GeoSeries(shapely.box([12, 10, 10], [70, 70.8, 70], [13, 11, 11], [70.1, 71, 70.1]))
    assert Areas(shapes.set_crs(4326)).link_islands().graph.neighbors[0] == (2,)
    with pytest.warns(DataWarning, match="set_crs"):
        Areas(shapes).link_islands()


@pytest.fixture
def stations():
    rng = np.random.default_rng(0)
    lon, lat = (rng.uniform(176, 184, 60) + 180) % 360 - 180, rng.uniform(64, 67, 60)
    table = pd.DataFrame({"lon": lon, "lat": lat, "value": rng.normal(size=60)})
    return geopandas.GeoDataFrame(table, geometry=geopandas.points_from_xy(lon, lat), crs=4326)


@pytest.mark.parametrize("coords", [None, ["lon", "lat"], ["lat", "lon"], "unnamed"])
def test_a_kernel_follows_great_circles(stations, coords):
    with pytest.warns(DataWarning, match="threshold=1 is 111.2 km"):
        graph = spmlm.kernel_weights(
            stations, stations.get_coordinates() if coords == "unnamed" else coords, bandwidth=0.5, threshold=1
        )
    arc = arcs(stations.lon.to_numpy(), stations.lat.to_numpy())
    assert_allclose(graph.sparse.toarray(), np.exp(-((arc / 0.5) ** 2)) * (arc <= 1) * (arc > 0))


def test_a_variogram_follows_great_circles(stations):
    fit = spmlm.fit(spmlm.multilevel("value ~ 1", stations), draws=50, random_seed=1, progressbar=False)
    arc = arcs(stations.lon.to_numpy(), stations.lat.to_numpy())[np.triu_indices(60, 1)]
    found = fit.variogram(stations.geometry, bins=4, max_distance=2)
    assert found.pairs.tolist() == np.histogram(arc, 4, (0, 2))[0].tolist()
    assert fit.variogram(stations[["lat", "lon"]]).index[-1].right < arc.max() / 2
