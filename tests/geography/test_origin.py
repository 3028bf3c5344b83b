"""Rows meet their own weights after the table was renumbered, or there is an error or a note."""

import io
import pickle

import geopandas
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from spmlm_pymc import Areas, DataWarning, InputError, kernel_weights
from spmlm_pymc.geography import Origin, row_standardise, row_weights
from tests.geography.maps import grid, grid_adjacency

N = 40


@pytest.fixture
def sales():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 1000, (N, 2))
    points[:3] = 500, 500
    return pd.DataFrame(points, columns=["east", "north"]).assign(price=rng.normal(size=N), zone=np.arange(N) % 4)


def kernel(table, coords=("east", "north")):
    return kernel_weights(table, coords, bandwidth=300, threshold=500)


def assert_right(weights, table, truth=None):
    points = (table if truth is None else truth)[["east", "north"]]
    distance = cdist(points, points)
    expected = np.exp(-((distance / 300) ** 2)) * (distance <= 500) - np.eye(len(table))
    assert_allclose(row_standardise(row_weights(weights, table)).toarray(), expected / expected.sum(1, keepdims=True))


def shuffled(table):
    return table.sample(frac=1, random_state=1, ignore_index=True)


@pytest.mark.parametrize(
    "change",
    [
        shuffled,
        lambda table: pd.DataFrame({"zone": [3, 1, 0, 2]}).merge(table),
        lambda table: table[table.zone > 0].reset_index(drop=True),
        lambda table: table.iloc[[*range(N - 2), N - 1, N - 2]].reset_index(drop=True),
        lambda table: shuffled(table).set_axis([f"s{i}" for i in range(N)]),
        lambda table: shuffled(table).set_axis([0] * N),
        lambda table: pd.read_csv(io.StringIO(shuffled(table).to_csv(index=False))),
    ],
)
def test_a_kernel_finds_its_rows_again(sales, change):
    with pytest.warns(DataWarning, match="matched by their values"):
        assert_right(kernel(sales), change(sales))


@pytest.mark.parametrize(
    "derive",
    [lambda g: g.transform("r"), lambda g: g.copy().to_W(), Areas, lambda g: pickle.loads(pickle.dumps(g))],
)
def test_derived_weights_remember_too(sales, derive):
    assert_right(derive(kernel(sales)), sales)
    with pytest.warns(DataWarning, match="matched by their values"):
        assert_right(derive(kernel(sales)), shuffled(sales))


def test_a_subgraph_remembers_its_own_rows(sales):
    with pytest.warns(DataWarning, match="matched by their values"):
        assert_right(kernel(sales).subgraph(sales.index[5:]), shuffled(sales[5:]))


@pytest.mark.parametrize("form", ["array", "other units", "points"])
def test_however_the_coordinates_were_given(sales, form):
    points = sales[["east", "north"]].to_numpy()
    table = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(*points.T)) if form == "points" else sales
    weights = kernel(table, {"array": points, "other units": points + 5000, "points": None}[form])
    with pytest.warns(DataWarning, match="matched by their values"):
        assert_right(weights, shuffled(table), shuffled(sales))


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.assign(east=(table.east - 500) / 1000, north=table.north / 1000),
        lambda table: table.assign(north=table.price),
    ],
)
def test_coordinates_may_be_rescaled_or_overwritten_while_the_rows_stay(sales, change):
    assert_right(kernel(sales), change(sales), sales)
    with pytest.raises(InputError, match="built for other rows"):
        row_weights(kernel(sales), shuffled(change(sales)))


def test_other_columns_stand_in_for_dropped_coordinates(sales):
    assert_right(kernel(sales), sales[["price"]], sales)
    with pytest.warns(DataWarning, match="matched by their values"):
        assert_right(kernel(sales), shuffled(sales[["price"]]), shuffled(sales))


def test_a_permuted_covariate_is_not_taken_for_a_new_order(sales):
    assert_right(kernel(sales), sales.assign(price=sales.price.to_numpy()[::-1]))


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.assign(east=table.east[::-1].to_numpy() + 1, north=table.north[::-1].to_numpy() + 1),
        lambda table: table.iloc[[*range(N - 1), 10]].reset_index(drop=True),
    ],
)
def test_weights_of_other_rows_are_refused(sales, change):
    with pytest.raises(InputError, match="built for other rows"):
        row_weights(kernel(sales), change(sales))


def test_a_corrected_coordinate_is_reported(sales):
    with pytest.warns(DataWarning, match="1 of the table's 40 rows .* use the old ones"):
        assert_right(kernel(sales), sales.assign(east=sales.east.mask(sales.index == 7, 3.0)), sales)


def test_a_default_index_alone_is_reported(sales):
    foreign = Graph.from_sparse(kernel(sales).sparse)
    for weights, table in ((foreign, sales), (kernel(sales), sales[["zone"]]), (Areas(foreign.sparse), sales)):
        with pytest.warns(DataWarning, match="Only the default index"):
            assert_right(weights, table, sales)
    with pytest.warns(DataWarning, match=r"set_index\('sale'\)"):
        row_weights(foreign, shuffled(sales.assign(sale=range(N))))
    assert_right(foreign.sparse, sales)
    assert_right(foreign, shuffled(sales.assign(sale=range(N))).set_index("sale"))


def test_a_glimpse_stands_in_for_the_columns_that_a_fit_has_lost(sales):
    fitted, glimpse = sales[["zone"]], Origin.glimpse(sales)
    assert_allclose(row_weights(kernel(sales), fitted, None, glimpse).toarray(), kernel(sales).sparse.toarray())
    with pytest.raises(InputError, match="another order"):
        row_weights(kernel(shuffled(sales)), fitted, None, glimpse)


ORDER = np.random.default_rng(0).permutation(16)


@pytest.mark.parametrize("codes", [np.arange(16), np.arange(1, 17), np.array([f"c{i}" for i in range(16)])])
@pytest.mark.parametrize("convert", [lambda areas: areas, lambda areas: areas.graph.transform("b")])
@pytest.mark.parametrize(
    "form",
    [
        lambda table: table,
        lambda table: table.rename(columns=str.upper),
        lambda table: table.astype("category").set_axis(ORDER[::-1]),
        lambda table: table.set_index("code", append=True),
    ],
)
def test_the_column_of_the_areas_ids_comes_before_the_index(codes, convert, form):
    weights = convert(Areas(grid(4, code=codes), id="code"))
    found = row_weights(weights, form(pd.DataFrame({"code": codes[ORDER]})))
    assert_allclose(found.toarray(), grid_adjacency(4)[ORDER][:, ORDER])


def test_a_map_without_ids_knows_its_own_rows():
    cells = grid(4)
    assert_allclose(row_weights(Areas(cells), cells).toarray(), grid_adjacency(4))
    with pytest.warns(DataWarning, match="matched by their values"):
        found = row_weights(Areas(cells), cells.iloc[ORDER].reset_index(drop=True))
    assert_allclose(found.toarray(), grid_adjacency(4)[ORDER][:, ORDER])


@pytest.mark.parametrize(
    ("codes", "message"),
    [([*range(15), 3], "several rows for 1"), ([*range(15), 99], "column 'code' has 99"), ([*range(15), None], "nan")],
)
def test_a_faulty_id_column_is_refused(codes, message):
    with pytest.raises(InputError, match=message):
        row_weights(Areas(grid(4, code=range(16)), id="code"), pd.DataFrame({"code": codes}))
