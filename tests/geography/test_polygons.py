import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from libpysal.examples import get_path
from libpysal.graph import Graph
from numpy.testing import assert_array_equal

from benchmarks import cases
from spmlm_pymc import Areas, DataWarning, InputError
from spmlm_pymc.geography import shared_borders
from tests.geography.maps import grid, grid_adjacency

RULES = ["queen", "rook"]


@pytest.mark.parametrize("rule", RULES)
def test_a_shuffled_grid_keeps_its_order_and_its_neighbours(rule):
    order = np.random.default_rng(0).permutation(16)
    areas = Areas(grid(4, code=[f"c{i}" for i in range(16)]).iloc[order], id="code", contiguity=rule)
    assert areas.ids.name == "code"
    assert areas.ids.tolist() == [f"c{i}" for i in order]
    assert_array_equal(areas.network.weights.toarray(), grid_adjacency(4, rule)[order][:, order])
    assert areas.network.tolerance == 0


@pytest.mark.parametrize("rule", RULES)
def test_contiguity_of_the_states_is_libpysals(rule):
    states = geopandas.read_file(get_path("us48.shp"))
    expected = Graph.build_contiguity(states, rook=rule == "rook").sparse.toarray()
    assert_array_equal(Areas.read(get_path("us48.shp"), contiguity=rule).network.weights.toarray(), expected)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("gap", [0.05, -0.05])
def test_polygons_that_nearly_touch_are_neighbours_with_a_note(rule, gap):
    with pytest.warns(DataWarning, match="do not meet exactly.*tolerance="):
        areas = Areas(grid(4, gap), contiguity=rule)
    assert_array_equal(areas.network.weights.toarray(), grid_adjacency(4, rule))


def test_the_tolerance_can_be_set():
    assert_array_equal(Areas(grid(3, gap=5), tolerance=8).network.weights.toarray(), grid_adjacency(3))
    for gap, tolerance in ((5, None), (0.05, 0)):
        with pytest.warns(DataWarning, match="9 islands.*tolerance="):
            Areas(grid(3, gap), tolerance=tolerance)


def test_a_tolerance_in_metres_is_refused_for_a_map_in_degrees():
    with pytest.raises(InputError, match="in degrees"):
        Areas(grid(3).scale(1e-4, 1e-4, origin=(0, 0)).set_crs(4326), tolerance=1)


def test_a_border_without_a_shared_segment_is_found():
    bricks = geopandas.GeoSeries([shapely.box(0, 0, 2, 1), shapely.box(0, 1, 1, 2), shapely.box(1, 1, 2, 2)])
    with pytest.warns(DataWarning, match="do not meet exactly"):
        assert_array_equal(Areas(bricks, contiguity="rook").network.weights.toarray(), 1 - np.eye(3))


def test_rows_of_one_area_are_merged():
    pieces = grid(2, code=["b", "a", "b", "c"], region="north", size=[1, 2, 3, 4])
    with pytest.warns(DataWarning, match="1 areas are stored as several rows.*'size' became missing"):
        areas = Areas(pieces, id="code")
    assert areas.ids.tolist() == ["b", "a", "c"]
    assert areas.network.geometry["b"].equals(shapely.box(0, 0, 100, 200))
    assert areas.table["region"].tolist() == ["north"] * 3
    assert_array_equal(areas.table["size"], [np.nan, 2, 4])


def test_an_index_repeated_by_concat_is_not_taken_for_ids():
    with pytest.raises(InputError, match="concat"):
        Areas(pd.concat([grid(2), grid(2)]))


def test_invalid_and_empty_geometries_are_reported_and_the_map_is_left_alone():
    shapes = grid(3)
    bow_tie = shapely.Polygon([(0, 0), (100, 100), (100, 0), (0, 100)])
    shapes.loc[[0, 7, 8], "geometry"] = [bow_tie, None, shapely.Polygon()]
    with pytest.warns(DataWarning) as notes:
        areas = Areas(shapes)
    assert [str(note.message)[:21] for note in notes] == [
        "Repaired 1 of 9 polyg",
        "The geometry is empty",
        "The 9 areas have 2 is",
    ]
    assert areas.network.geometry[0].area == 5000
    assert_array_equal(areas.network.weights.toarray()[:7, :7], grid_adjacency(3)[:7, :7])
    assert not shapes.geometry[0].is_valid
    with pytest.warns(DataWarning, match="remain islands"):
        assert areas.link_islands().islands.tolist() == [7, 8]


def test_islands_and_parts_are_reported_once_and_islands_can_be_linked():
    squares = geopandas.GeoSeries([shapely.box(x, 0, x + 1, 1) for x in (0, 1, 10, 11, 14)], index=list("abcde"))
    with pytest.warns(DataWarning, match=r"1 island with no neighbour \('e'\) and fall into 2 separate") as notes:
        areas = Areas(squares)
    linked = areas.link_islands()
    assert len(notes) == 1
    assert (areas.n_components, linked.n_components) == (3, 2)
    assert linked.graph.neighbors["d"] == ("c", "e")
    assert linked.graph.neighbors["e"] == ("d",)
    assert areas.islands.tolist() == ["e"]


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (grid(2, code=list("abcd")), {"id": "codes"}, "Did you mean 'code'"),
        (grid(2, code=["a", None, " ", "d"]), {"id": "code"}, "2 missing of 4"),
        (grid(2), {"id": "geometry"}, "holds geometry"),
        (grid(2), {"contiguity": "bishop"}, "no contiguity"),
        (grid(2), {"tolerance": -1}, "distance of 0 or more"),
        (grid(2).centroid, {}, "needs polygons"),
        (grid(2).iloc[:0], {}, "no rows"),
        ("map.shp", {}, "Areas.read"),
    ],
)
def test_bad_maps_are_refused(source, options, message):
    with pytest.raises(InputError, match=message):
        Areas(source, **options)


def test_map_files(tmp_path):
    shapes = grid(2, code=["01", "02", "03", "04"]).set_crs(27700)
    shapes.to_parquet(tmp_path / "map.parquet")
    for layer in ("old", "new"):
        shapes.to_file(tmp_path / "map.gpkg", layer=layer)
    (tmp_path / "broken.shp").write_text("not a map")
    (tmp_path / "table.csv").write_text("a,b\n1,2\n")
    assert Areas.read(tmp_path / "map.parquet", id="code").ids.tolist() == ["01", "02", "03", "04"]
    assert Areas.read(tmp_path / "map.gpkg", layer="new").table.crs == shapes.crs
    faults = {"map.gpkg": "layer=", "broken.shp": "as a map", "table.csv": "no geometry", "none.gal": "no file"}
    for name, message in faults.items():
        with pytest.raises(InputError, match=message):
            Areas.read(tmp_path / name)


@pytest.mark.parametrize("gap", [0, 0.05, -0.05])
@pytest.mark.parametrize("attached", [False, True])
def test_borders_are_lines_corners_or_midpoints(gap, attached):
    shapes = grid(3, gap).set_crs(27700)
    areas = Areas(grid_adjacency(3), table=shapes) if attached else Areas(shapes, tolerance=2 * abs(gap))
    borders = shared_borders(areas, np.array([0, 0, 0]), np.array([1, 4, 8]))
    expected = [shapely.LineString([(100, 0), (100, 100)]), shapely.Point(100, 100), shapely.Point(150, 150)]
    assert borders.geom_type.tolist() == ["LineString", "Point", "Point"]
    assert (shapely.hausdorff_distance(borders.to_numpy(), expected) <= 6 * abs(gap)).all()
    assert borders.crs == shapes.crs
    assert shared_borders(areas, np.array([], dtype=int), np.array([], dtype=int)).empty


@pytest.mark.parametrize(
    ("name", "rule", "borders"),
    [
        ("beijing/districts.gpkg", "queen", 301),
        ("beijing/districts.gpkg", "rook", 274),
        ("liverpool/lsoa.gpkg", "queen", 837),
        ("liverpool/Liverpool_LSOA.shp", "queen", 840),
    ],
)
def test_real_maps_have_their_known_borders(recwarn, name, rule, borders):
    assert Areas.read(cases.path(name), contiguity=rule).network.weights.nnz == 2 * borders


@pytest.mark.parametrize("height", [1, 0.2, 0.03])
@pytest.mark.parametrize("teeth", [1, 2, 30])
@pytest.mark.parametrize(("gap", "tolerance"), [(0, None), (0, 0.01), (0.001, 0.004)])
def test_polygons_that_meet_at_points_are_queen_neighbours_only(recwarn, height, teeth, gap, tolerance):
    saw = [(x, gap + height * (x % 2)) for x in range(2 * teeth + 1)]
    above = shapely.Polygon([*saw, (2 * teeth, 2), (0, 2)])
    pair = geopandas.GeoSeries([above, shapely.transform(above, lambda points: points * [1, -1])])
    assert Areas(pair, tolerance=tolerance).network.weights.nnz == 2
    if teeth < 30 or height > 0.03:  # Beyond that, the gap is a sliver by the standard of so wide a map.
        assert Areas(pair, contiguity="rook", tolerance=tolerance).network.weights.nnz == 0


def test_circles_that_touch_are_not_rook_neighbours(recwarn):
    circles = geopandas.GeoSeries(shapely.buffer(shapely.points([0, 2], 0), 1, quad_segs=200))
    assert Areas(circles).network.weights.nnz == 2
    assert Areas(circles, contiguity="rook").network.weights.nnz == 0
