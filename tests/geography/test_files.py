import random
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.io import mmwrite

from benchmarks import cases
from spmlm_pymc import Areas, DataWarning, InputError
from tests.geography.maps import PATH, grid

FILES = {
    "a.gal": "0 3 counties FIPS\n01 1\n02\n02 2\n01 10\n10 1\n02\n",
    "a.GWT": "1 3 counties FIPS\n01 02 1\n02 01 1\n02 10 1.0\n10 02 1\n",
    "one.graph": "3\n3 1 2\n1 1 2\n2 2 1 3\n",
    "zero.adj": "3 # areas\n0 1 1 1 2 0\n2 2 1 1\n",
    "bugs.txt": "list(num = c(1, 2, 1),\nadj = c(2,\n1, 3,\n2),\nsumNumNeigh = 4)\n",
}
IDS = {"one.graph": [1, 2, 3], "zero.adj": [0, 1, 2], "bugs.txt": [1, 2, 3]}


@pytest.fixture
def read(tmp_path):
    def read(name, text, encoding="utf-8", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return Areas.read(tmp_path / name, **options)

    return read


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", " \r\n\r\n"), ("utf-16-be", "\r")]
)
def test_each_format_however_it_was_saved(read, name, encoding, newline):
    areas = read(name, FILES[name].replace("\n", newline), encoding)
    assert areas.ids.tolist() == IDS.get(name, ["01", "02", "10"])
    assert areas.ids.name == (None if name in IDS else "FIPS")
    assert_array_equal(areas.network.weights.toarray(), PATH)


def test_a_legacy_code_page_is_read_with_a_note(read):
    with pytest.warns(DataWarning, match="Windows-1252"):
        assert read("a.gal", "2\nZürich 1\nZug\nZug 1\nZürich", "cp1252").ids.tolist() == ["Zürich", "Zug"]


def test_ids_name_numbered_areas_and_reorder_named_ones(read):
    assert read("one.graph", FILES["one.graph"], ids=[3, 1, 2]).graph.neighbors[1] == (3, 2)
    assert read("a.gal", FILES["a.gal"], ids=["02", "10", "01"]).graph.neighbors["02"] == ("10", "01")


@pytest.mark.parametrize("blank", ["", "\n"])
def test_an_island_in_a_gal_file(read, blank):
    with pytest.warns(DataWarning, match="1 island"):
        assert read("a.gal", f"3\n7 0\n{blank}8 1\n9\n9 1\n8\n").islands.tolist() == [7]


def test_islands_that_a_gwt_file_leaves_out(read):
    with pytest.warns(DataWarning, match="1 island"):
        assert read("a.gwt", "3\n1 3 0.5\n3 1 0.5").islands.tolist() == [2]
    with pytest.warns(DataWarning, match="1 island"):
        assert read("a.gwt", "3\na c 0.5\nc a 0.5", ids=list("abc")).islands.tolist() == ["b"]
    with pytest.warns(DataWarning, match="pass ids="):
        read("a.gwt", "3\na c 0.5\nc a 0.5")


def test_values_that_may_be_distances_are_reported(read):
    with pytest.warns(DataWarning, match="If they are distances"):
        areas = read("a.gwt", "3\n1 2 40\n2 1 40\n2 3 7,5\n3 2 7,5")
    assert areas.network.weights[1, 2] == 7.5
    assert_array_equal(Areas(areas.graph.transform("b")).network.weights.toarray(), PATH)


def test_distances_below_one_are_reported_too(read):
    with pytest.warns(DataWarning, match=r"from 0.01 to 0.4.* If they are distances"):
        read("a.gwt", "3\n1 2 0.01\n2 1 0.01\n2 3 0.4\n3 2 0.4")
    with pytest.warns(DataWarning, match="2 links with a value of 0"):
        read("a.gwt", "3\n1 2 0\n2 1 0\n2 3 1\n3 2 1\n1 3 1\n3 1 1")


def test_standardised_and_kernel_values_are_surely_weights(read):
    assert read("a.gwt", "3\n1 2 1\n2 1 0.3\n2 3 0.7\n3 2 1").network.weights[1, 2] == 0.7
    assert read("a.kwt", "3\n1 2 0.1\n2 1 0.1\n2 3 0.7\n3 2 0.7").network.weights[1, 2] == 0.7


@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
@pytest.mark.parametrize("weights", [PATH, PATH * [0.5, 2, 3], 4 * PATH.astype(int)])
def test_matrix_market_files_as_scipy_writes_them(tmp_path, form, weights):
    mmwrite(tmp_path / "a.mtx", form(weights), comment="two\nlines")
    assert_array_equal(Areas.read(tmp_path / "a.mtx").network.weights.toarray(), weights)


def test_geobugs_weights(read):
    areas = read("a.txt", "list(adj=c(2L,1L), weights=c(0.5,0.25), num=c(1,1))")
    assert_array_equal(areas.network.weights.toarray(), [[0, 0.5], [0.25, 0]])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.gal", "", "line 1: expected the number of areas"),
        ("a.gal", "2\na 1\nb\nb 1\nc\n", "line 5: the neighbour c"),
        ("a.gal", "2\na 2\nb\nb 1\na\n", "line 2: area a has a count of 2"),
        ("a.gal", "2\na 1\nb\na 1\nb\n", "line 4: area a appears for the second time"),
        ("a.gal", "3\na 1\nb\nb 1\na\n", "line 4: the file ends after 2 of the 3"),
        ("a.gwt", "2\na b 1\nb a -1\n", "line 3: expected a weight"),
        ("a.gwt", "2\na b 0.5\nb a 1,234\n", "line 3: expected a weight"),
        ("a.gwt", "2\na b 1\nb a\n", "line 3: expected two ids"),
        ("a.gwt", "2\na b 1\na b 2\n", "line 3: area a has the neighbour b for the second time"),
        ("a.gwt", "2\na b 1\nb c 1\n", "line 3: area c is one more"),
        ("a.graph", "2\n1 1 2\n2 1 3\n", "line 3: the neighbour 3"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 0,5", "line 3: expected a weight"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 5 -1", "line 3: expected 3 numbers"),
        ("a.mtx", "%%MatrixMarket matrix coordinate pattern general\n2 2 1\n0 1", "line 3: rows and columns"),
        ("a.graph", "2\n0 0\n2 0\n", "line 3: area 2 does not fit"),
        ("a.graph", "2\n1 1 2\n2 1 1\n3 0", "line 4: the file goes on"),
        ("a.txt", "list(num=c(1,1),\nadj=c(2))", "line 2: 'adj' has 1 values"),
        ("a.txt", "list(num=c(1,1),\nadj=c(2,\nNA))", "line 3: expected a neighbour's number"),
    ],
)
def test_a_malformed_file_is_refused_with_its_line(read, name, text, message):
    with pytest.raises(InputError, match=message):
        read(name, text)


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_gives_sound_areas_or_an_input_error(read, recwarn, name):
    rng = random.Random(0)
    junk = ["", "", "\n", " ", "0", "1", "2", "3", "-1", "1e999", "nan", "9" * 30, "²", "\0", '"', ",", ")", "#", "é"]
    outcomes = set()
    for _ in range(300):
        pieces = re.split(r"(\W)", FILES[name])
        for _ in range(rng.randint(1, 3)):
            pieces[rng.randrange(len(pieces))] = rng.choice(junk)
        try:
            areas = read(name, "".join(pieces))
        except InputError as error:
            outcomes.add("refused with its line" if re.search(r"line \d", str(error)) else str(error))
            continue
        outcomes.add("read")
        assert areas.ids.is_unique
        assert areas.network.weights.shape == (len(areas), len(areas))
        assert (areas.network.weights.data > 0).all()
    assert outcomes == {"read", "refused with its line"}


@pytest.mark.parametrize(
    ("name", "size", "links", "islands"),
    [
        ("weights/baltk4.GWT", 211, 211 * 4, 0),
        ("weights/geobugs_scot", 56, 234, 3),
        ("weights/germany.graph", 544, 2832, 0),
        ("weights/ncCC89.gal", 100, 394, 2),
        ("weights/scotland.graph", 56, 264, 0),
        ("liverpool/imd_queen.gal", 298, 2 * 837, 0),
        ("liverpool/imd_dist1km.gwt", 298, 2448, 0),
        ("beijing/M.mtx", 111, 2 * 278, 0),
    ],
)
def test_files_from_other_programs(recwarn, name, size, links, islands):
    areas = Areas.read(cases.path(name))
    assert (len(areas), areas.network.weights.nnz, len(areas.islands)) == (size, links, islands)


def test_liverpools_gal_file_agrees_with_its_map():
    drawn = Areas.read(cases.path("liverpool/lsoa.gpkg"), id="LSOA11CD")
    order = np.random.default_rng(0).permutation(298)
    listed = Areas.read(cases.path("liverpool/imd_queen.gal"), ids=drawn.ids[order])
    assert_array_equal(listed.network.weights.toarray(), drawn.network.weights.toarray()[order][:, order])


def test_inlas_truncated_example():
    path = cases.path("weights/graph-with-error.graph")
    with pytest.raises(InputError, match="line 1: the file ends"):
        Areas.read(path)


def shapefile(folder, names, encoding):
    grid(2, code=names).set_crs(3857).to_file(folder / "map.shp", encoding=encoding)
    (folder / "map.cpg").unlink()
    return folder / "map.shp"


def test_a_shapefile_in_utf_8_needs_no_cpg_file(tmp_path):
    names = ["Zürich", "朝阳", "a", "b"]
    assert Areas.read(shapefile(tmp_path, names, "utf-8"), id="code").ids.tolist() == names


def test_the_note_on_a_shapefile_s_code_page_gives_a_remedy_that_works(tmp_path):
    names = ["朝阳", "海淀", "东城", "西城"]
    with pytest.warns(DataWarning, match="such as GBK, into map.cpg"):
        Areas.read(shapefile(tmp_path, names, "gbk"))
    (tmp_path / "map.cpg").write_text("GBK")
    assert Areas.read(tmp_path / "map.shp", id="code").ids.tolist() == names


def test_no_feature_of_a_geojson_file_is_lost(tmp_path):
    text = grid(2, kind=["geometry"] * 4).to_json()
    (path := tmp_path / "map.geojson").write_text(text)
    assert len(Areas.read(path)) == 4
    path.write_text(text.replace('"Feature"', '"feature"', 1))
    with pytest.raises(InputError, match="Only 3 of the 4 features"):
        Areas.read(path)
