import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from spmlm_pymc import Areas, DataWarning, InputError
from tests.geography.maps import PATH, grid, grid_adjacency, ring

IDS = ["z", "a", "m"]
UNEVEN = np.array([[0, 1, 2], [3, 0, 4], [5, 0, 0.0]])


def graph_of(matrix, ids):
    return Graph.from_sparse(sparse.csr_array(matrix), ids)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Areas(UNEVEN.tolist(), ids=IDS),
        lambda: Areas(sparse.coo_matrix(UNEVEN), ids=pd.Categorical(IDS)),
        lambda: Areas(graph_of(UNEVEN, IDS)),
        lambda: Areas(graph_of(UNEVEN, IDS).to_W()),
        lambda: Areas(graph_of(UNEVEN, None), ids=IDS),
        lambda: Areas(graph_of(UNEVEN[::-1, ::-1], IDS[::-1]), ids=IDS),
        lambda: Areas(pd.DataFrame(UNEVEN, IDS, IDS)[sorted(IDS)]),
    ],
)
def test_every_kind_of_weights_gives_the_same_areas(make):
    areas = make()
    assert areas.ids.tolist() == areas.graph.unique_ids.tolist() == IDS
    assert_array_equal(areas.network.weights.toarray(), UNEVEN)
    assert_array_equal(areas.graph.sparse.toarray(), UNEVEN)
    assert areas.table.shape == (3, 0)


def test_an_island_is_a_self_loop_of_weight_zero_in_a_graph_only():
    with pytest.warns(DataWarning, match="1 island") as notes:
        areas = Areas(Graph.from_dicts({"b": ["c"], "a": [], "c": ["b"]}))
    assert len(notes) == 1
    assert areas.network.weights.nnz == 2
    assert areas.islands.tolist() == areas.graph.isolates.tolist() == ["a"]
    assert repr(areas) == "Areas(3 areas, 1 neighbour pair, 2 parts, 1 island, no geometry)"


def test_self_weights_are_dropped_from_a_copy():
    given = sparse.csr_array(PATH + np.eye(3))
    with pytest.warns(DataWarning, match="3 self weights"):
        assert_array_equal(Areas(given).network.weights.toarray(), PATH)
    assert given.diagonal().all()


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (-PATH, {"ids": IDS}, r"4 weights are negative, at \('z', 'a'\)"),
        (np.where(PATH, 1, np.nan), {}, "5 weights are missing"),
        (np.ones((2, 3)), {}, "square"),
        ({"a": "b"}, {}, "cannot be made of this dict"),
        (PATH, {"ids": ["a", "b"]}, "2 values for 3 areas"),
        (PATH, {"ids": [1, "1", 2]}, "more than once"),
        (PATH, {"ids": {"a", "b", "c"}}, "ordered"),
        (graph_of(PATH, IDS), {"ids": ["z", "a", "x"]}, "ids of their own"),
        (graph_of(PATH, [2, 0, 1]), {"ids": IDS}, "ids of their own"),
        (graph_of(PATH, None), {"ids": [2, 0, 1]}, "rename the rows or reorder"),
        (pd.DataFrame(PATH, IDS, list("abc")), {}, "same labels"),
    ],
)
def test_bad_weights_are_refused(source, options, message):
    with pytest.raises(InputError, match=message):
        Areas(source, **options)


def test_symmetric_weights_are_the_adjacency():
    assert_array_equal(Areas(2.5 * PATH).network.adjacency.toarray(), 2.5 * PATH)


@pytest.mark.parametrize("adjacency", [grid_adjacency(4), ring(5)])
@pytest.mark.parametrize("digits", [3, 16])
def test_the_adjacency_is_recovered_from_standardised_rows(adjacency, digits):
    standardised = (adjacency / adjacency.sum(axis=1, keepdims=True)).round(digits)
    areas = Areas(standardised)
    with pytest.warns(DataWarning, match="row-standardised"):
        assert_array_equal(areas.network.adjacency.toarray(), adjacency)
    assert_array_equal(areas.network.weights.toarray(), standardised)


def test_a_weighted_adjacency_is_recovered_up_to_its_scale():
    lengths = np.triu(grid_adjacency(4) * np.random.default_rng(0).uniform(1, 9, (16, 16)))
    lengths += lengths.T
    areas = Areas(lengths / lengths.sum(axis=1, keepdims=True))
    with pytest.warns(DataWarning, match="mean of 1"):
        assert_allclose(areas.network.adjacency.toarray(), lengths / lengths[lengths > 0].mean())


@pytest.mark.parametrize("transformation", ["o", "r"])
def test_nearest_neighbours_are_refused_for_a_car_and_the_remedy_works(transformation):
    nearest = Graph.build_knn(np.random.default_rng(0).random((20, 2)), k=4)
    areas = Areas(nearest.transform(transformation))
    with pytest.raises(InputError, match=r"symmetrize\(\)"):
        _ = areas.network.adjacency
    links = nearest.sparse.toarray()
    assert_array_equal(areas.symmetrize().network.adjacency.toarray(), np.maximum(links, links.T))


def test_a_table_is_attached_by_id():
    table = grid(2, code=["m", "x", "z", "a"], income=[3, 9, 1, 2])
    with pytest.warns(DataWarning, match=r"belong to no area.*\('x'\)"):
        areas = Areas(PATH, ids=IDS, table=table, id="code")
    assert areas.ids.name == "code"
    assert areas.table["income"].tolist() == [1, 2, 3]
    assert areas.network.geometry["z"] == table.geometry[2]


def test_a_table_is_attached_to_a_map():
    table = pd.DataFrame({"code": ["4", "3", "2", "1"], "income": [40, 30, 20, 10]})
    assert Areas(grid(2, code=[1, 2, 3, 4]), id="code", table=table).table["income"].tolist() == [10, 20, 30, 40]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ids": [1, 2, 3], "id": "id"}, "pass id='code'"),
        ({"ids": [1, 2, 3]}, r"set_index\('code'\)"),
        ({"id": "code"}, "Pass ids="),
    ],
)
def test_a_table_is_never_attached_by_luck(options, message):
    with pytest.raises(InputError, match=message):
        Areas(PATH, table=pd.DataFrame({"id": [0, 1, 2, 8], "code": [1, 2, 3, 9]}), **options)


def test_areas_survive_pickling_and_changes_to_what_they_hand_out():
    areas = Areas(grid(2, code=list("abcd"), income=[1, 2, 3, 4]), id="code")
    table, ids = areas.table, areas.ids
    table.loc["a", "income"], ids.name = 0, "other"
    copy = pickle.loads(pickle.dumps(areas))
    assert (copy.ids.name, copy.table["income"].tolist()) == ("code", [1, 2, 3, 4])
    assert copy.graph == areas.graph


def test_other_weights_come_without_notes():
    areas = Areas(grid(2, code=list("abcd")), id="code", tolerance=0.5)
    pruned = areas.with_weights(areas.network.weights * 0)
    assert pruned.islands.equals(areas.ids)
    assert (pruned.network.tolerance, pruned.n_components, areas.n_components) == (0.5, 4, 1)
    assert pruned.network.geometry.equals(areas.network.geometry)


def test_a_matrix_needs_no_spatial_library():
    code = "import sys, spmlm_pymc as s; print(s.Areas([[0, 1], [1, 0]]), {'libpysal', 'geopandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip().endswith("set()")
