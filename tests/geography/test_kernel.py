import geopandas
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from spmlm_pymc import DataWarning, InputError, kernel_weights
from spmlm_pymc.geography import row_weights

DISTANCES = {"bandwidth": 200, "threshold": 300}


@pytest.fixture
def sales():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 1000, (30, 2))
    points[:3], points[3], points[4], points[5] = (500, 500), (9000, 0), (0, 9000), (300, 9000)
    return pd.DataFrame(points, rng.permutation(30) * 2, ["x", "y"])


def dense(sales):
    distance = cdist(sales[["x", "y"]], sales[["x", "y"]])
    return np.where(distance <= 300, np.exp(-(distance**2) / 200**2), 0) * (1 - np.eye(len(sales)))


@pytest.mark.parametrize("form", ["names", "array", "frame", "points", "text"])
def test_weights_follow_the_formula_with_coincident_points_and_an_isolate(sales, form):
    points = geopandas.GeoDataFrame(sales, geometry=geopandas.points_from_xy(sales.x, sales.y))
    coords = {"array": sales.to_numpy(), "frame": sales.sort_index(), "points": None}.get(form, ("x", "y"))
    graph = kernel_weights(sales.astype(str) if form == "text" else points, coords, **DISTANCES)
    assert graph.unique_ids.tolist() == sales.index.tolist()
    assert sales.index[3] in graph.isolates
    assert_allclose(graph.sparse.toarray(), dense(sales))
    assert_allclose(row_weights(graph, sales[::-1]).toarray(), dense(sales[::-1]))


def test_an_index_of_several_levels_keys_the_weights(sales):
    sales.index = pd.MultiIndex.from_product([list("abc"), range(10)])
    graph = kernel_weights(sales, ["x", "y"], **DISTANCES)
    assert_allclose(row_weights(graph, sales[::-1]).toarray(), dense(sales[::-1]))


def test_a_row_without_coordinates_keeps_its_place(sales):
    sales.iloc[7, 0] = np.nan
    with pytest.warns(DataWarning, match="1 rows have no coordinates"):
        assert_allclose(kernel_weights(sales, ["x", "y"], **DISTANCES).sparse.toarray(), dense(sales))


def test_degrees_are_not_taken_for_metres(sales):
    degrees = sales / 1e5 + np.array([116, 40])
    points = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(degrees.x, degrees.y), crs=4326)
    with pytest.raises(InputError, match="longitude and latitude"):
        kernel_weights(degrees, ["x", "y"], **DISTANCES)
    with pytest.raises(InputError, match="to_crs"):
        kernel_weights(points, bandwidth=1, threshold=1.5)
    with pytest.warns(DataWarning, match="in degrees"):
        kernel_weights(degrees.set_axis(["Lon", "Lat"], axis=1), ["Lon", "Lat"], bandwidth=0.002, threshold=0.003)
    assert_allclose(kernel_weights(sales / 1e4, ["x", "y"], bandwidth=0.02, threshold=0.03).sparse[0, 1], 1)


def test_a_threshold_that_links_nothing_is_reported(sales):
    with pytest.warns(DataWarning, match="No two rows"):
        assert kernel_weights(sales[3:], ["x", "y"], bandwidth=1, threshold=0.001).n_edges == 0


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: pd.concat([d, d]), {}, "reset_index"),
        (lambda d: d.assign(x=np.inf), {}, "infinite"),
        (lambda d: d.assign(x="east"), {}, "30 values of 'x' are not numbers"),
        (lambda d: d, {"coords": ["xx", "y"]}, "Did you mean 'x'"),
        (lambda d: d, {"coords": np.zeros((29, 2))}, r"\(30, 2\)"),
        (lambda d: d, {"coords": None}, "no geometry of points"),
        (lambda d: d, {"bandwidth": 0}, "above 0"),
        (lambda d: d, {"threshold": np.nan}, "above 0"),
    ],
)
def test_bad_input_is_refused(sales, change, options, message):
    with pytest.raises(InputError, match=message):
        kernel_weights(change(sales), **{"coords": ["x", "y"], **DISTANCES, **options})
