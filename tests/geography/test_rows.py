import geopandas
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from benchmarks import cases
from spmlm_pymc import Areas, DataWarning, InputError
from spmlm_pymc.geography import match_ids, require_unrounded, row_standardise, row_weights
from tests.geography.maps import PATH, grid, ring


def match(values, ids, **options):
    return match_ids(pd.Series(values, name="g", **options), Areas(ring(len(ids)), ids=ids).network).tolist()


@pytest.mark.parametrize("ids", [[30, 1001, 2], [30.0, 1001.0, 2.0], ["30", "1001", "2"]])
@pytest.mark.parametrize(
    "values",
    [
        [1001, 2, 1001],
        [1001.0, 2.0, 1001.0],
        ["1001", "2", "1001"],
        ["1001.0", "2.0", "1001.0"],
        pd.array([1001, 2, 1001], dtype="Int16"),
        pd.array([1001, 2, 1001], dtype="Float32"),
        pd.array(["1001", "2", "1001"], dtype="string[pyarrow]"),
        pd.Categorical([1001, 2, 1001], categories=[7, 2, 1001]),
    ],
)
def test_the_type_of_an_id_does_not_matter(values, ids):
    assert match(values, ids, index=[0, 0, 1]) == [1, 2, 1]


def test_text_is_read_as_a_number_where_the_areas_have_numbers():
    assert match(["01001", "1e+05"], [100000, 1001, 5]) == [1, 0]
    assert match([str(2**60 + 1)], [2**60, 2**60 + 1, 5]) == [1]


@pytest.mark.parametrize(
    ("value", "name"),
    [
        (1001, "01001"),
        (1001.0, "01001"),
        ("1001", "01001"),
        (" 7", 7),
        (151.1, "151.10"),
        ("new  york\xa0", "New York"),
        ("Zu\u0308rich", "Z\xfcrich"),
    ],
)
def test_the_only_possible_reading_is_taken_with_a_note(value, name):
    others = [8, 9] if isinstance(name, int) else ["NA", "other"]
    with pytest.warns(DataWarning, match="1 of the 1 values of 'g' matched only after"):
        assert match([value], [*others, name]) == [2]


def test_ids_that_look_alike_must_be_written_exactly():
    assert match(["1", "01", "a"], ["01", "1", "A", "a"]) == [1, 0, 3]
    for value in (1, "001", "a "):
        with pytest.raises(InputError, match="more than one id"):
            match([value], ["01", "1", "A", "a"])


def test_two_spellings_of_one_number_are_reported():
    with pytest.warns(DataWarning, match="several ways"):
        assert match(["01", "1"], [3, 2, 1]) == [2, 2]


def test_unknown_ids_are_named():
    with pytest.raises(InputError, match=r"2 of the 3 values of 'g' are not among the areas \(1.5, 9.0\)"):
        match([1, 1.5, 9, 9], [1, 2, 3])


def test_ids_that_a_float_may_have_rounded_are_refused():
    with pytest.raises(InputError, match="as text"):
        match(np.float32([36005015100]), [36005015552, 2, 3])


TRACTS = [f"0600140{k:02d}00" for k in range(9)]


@pytest.mark.parametrize("rounded", ["6.00140E+09", "6.0014E+09", "6,0014E+09", " 6E+09", "6.0014e+09", "6.00E09"])
def test_an_id_in_rounded_notation_is_refused_wherever_it_stands(rounded, tmp_path):
    (path := tmp_path / "a.gal").write_text(f"2\n{rounded} 1\n7\n7 1\n{rounded}\n")
    for action in (
        lambda: match([rounded], TRACTS),
        lambda: match(pd.Categorical([rounded]), [int(tract) for tract in TRACTS]),
        lambda: Areas(grid(2, code=[rounded] * 4), id="code"),
        lambda: Areas.read(path),
        lambda: Areas(PATH).add_islands(rounded),
        lambda: require_unrounded(pd.Series([f"west:{rounded}"]), None),
    ):
        with pytest.raises(InputError, match="spreadsheet has rounded"):
            action()


def test_notation_that_holds_every_digit_is_matched():
    assert match(["6.001400100E+09", "6.001e+09"], [6001400100, 6001000000, 5]) == [0, 1]


@pytest.mark.parametrize("value", [6001400000, 6.0014e9, "6001400000"])
def test_rounding_is_noticed_after_the_notation_is_gone(value):
    tracts, values = Areas(ring(9), ids=[int(tract) for tract in TRACTS]), pd.Series([value] * 3, name="g")
    with pytest.raises(InputError, match=r"rounded to 5 digits.* 8 other areas"):
        require_unrounded(values, tracts.network)
    with pytest.warns(DataWarning, match="rounded to 5 digits"):
        tracts.positions(values)
    with pytest.raises(InputError, match=r"not among the areas .* rounded to 5 digits"):
        match([value], TRACTS[1:])


def test_ids_that_are_round_by_design_pass():
    provinces = [1100000000, 2600000000, 2700000000]
    assert match(provinces[:2], provinces) == [0, 1]


@pytest.fixture
def districts():
    return grid(3, id=np.arange(9), district=np.arange(1, 10))


@pytest.mark.parametrize("id", ["id", None])
@pytest.mark.parametrize("last", [9, 8, 2])
def test_a_column_that_is_off_by_one_is_caught_even_if_every_value_matches(districts, id, last):
    with pytest.raises(InputError, match="id='district'"):
        match_ids(pd.Series(range(1, last + 1), name="district"), Areas(districts, id=id).network)


@pytest.mark.parametrize("id", ["id", None])
def test_a_rival_column_of_another_name_is_reported(districts, id):
    with pytest.warns(DataWarning, match="id='district'"):
        match_ids(pd.Series(range(1, 9), name="zone"), Areas(districts, id=id).network)


def test_the_column_of_the_same_name_is_trusted(districts):
    values = pd.Series(range(1, 9), name="district")
    assert_array_equal(match_ids(values, Areas(districts, id="district").network), np.arange(8))
    assert_array_equal(match_ids(values.rename("id"), Areas(districts).network), values)


def test_counting_from_one_against_row_numbers_is_reported():
    with pytest.warns(DataWarning, match="counts from 1"):
        match_ids(pd.Series([1, 2], name="g"), Areas(PATH).network)
    with pytest.raises(InputError, match="numbered from 0 to 2"):
        match_ids(pd.Series([1, 2, 3], name="g"), Areas(PATH).network)


def test_beijings_wrong_column():
    districts = geopandas.read_file(cases.path("beijing/districts.gpkg"))
    with pytest.warns(DataWarning):
        areas = Areas(districts, id="id")
    values = pd.read_csv(cases.path("beijing/parcels.csv"))["district_id"]
    with pytest.raises(InputError, match=r"15 of the 111 .* pass id='district_id'"):
        match_ids(values, areas.network)
    with pytest.raises(InputError, match="id='district_id'"):
        match_ids(values[values.isin(areas.ids)], areas.network)


W = np.random.default_rng(0).random((6, 6)) * (1 - np.eye(6))
KEEP = np.array([True, False, True, True, False, True])


def graph(keys):
    return Graph.from_sparse(sparse.csr_array(W), keys)


@pytest.mark.parametrize("keys", [list(range(6)), [50, 3, 7, 1, 9, 2], list("fbdace")])
@pytest.mark.parametrize("convert", [lambda g: g, Graph.to_W, Areas])
def test_keyed_weights_follow_the_index(keys, convert):
    order = np.array([3, 0, 5, 1, 4, 2])
    found = row_weights(convert(graph(keys)), pd.DataFrame(index=pd.Index(keys)[order]), KEEP)
    assert_array_equal(found.toarray(), W[order[KEEP]][:, order[KEEP]])
    assert_array_equal(row_weights(convert(graph(keys)), None).toarray(), W)


@pytest.mark.parametrize("convert", [np.array, sparse.coo_array, sparse.csc_matrix, pd.DataFrame])
def test_a_matrix_is_in_row_order_whatever_the_index(convert):
    assert_array_equal(
        row_weights(convert(W), pd.DataFrame(index=[5, 5, 3, 2, 1, 0]), KEEP).toarray(), W[KEEP][:, KEEP]
    )


def test_weights_may_have_more_rows_than_a_table_that_kept_its_labels():
    with pytest.warns(DataWarning, match="2 of the weights' 6 rows"):
        assert_array_equal(
            row_weights(graph(None), pd.DataFrame(index=pd.RangeIndex(6)[KEEP])).toarray(), W[KEEP][:, KEEP]
        )


def test_dropped_rows_need_no_key():
    assert_array_equal(
        row_weights(graph(list("abcdef")), pd.DataFrame(index=list("abcdefg")), np.arange(7) < 6).toarray(), W
    )


@pytest.mark.parametrize(
    ("weights", "index", "message"),
    [
        (W, range(5), "6 × 6, but the table has 5 rows"),
        (-W, range(6), "30 weights are negative"),
        (W * np.nan, range(6), "missing"),
        (graph(None), [0, 1, 2, 3, 4, 4], "reset_index"),
        (graph(None), range(1, 7), "1 of the table's 6 rows"),
        (graph(None), range(4), "cannot be matched safely"),
    ],
)
def test_bad_row_weights_are_refused(weights, index, message):
    with pytest.raises(InputError, match=message):
        row_weights(weights, pd.DataFrame(index=index))


def test_self_weights_among_rows_are_dropped():
    with pytest.warns(DataWarning, match="6 self weights"):
        assert_array_equal(row_weights(W + np.eye(6), None).toarray(), W)


def test_standardised_rows_sum_to_one_or_stay_empty():
    weights = sparse.csr_array([[0, 1, 3], [0, 0, 0], [1e-320, 0, 0]])
    assert_allclose(row_standardise(weights).toarray(), [[0, 0.25, 0.75], [0, 0, 0], [1, 0, 0]])
    assert weights[0, 2] == 3
