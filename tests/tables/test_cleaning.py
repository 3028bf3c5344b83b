from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from benchmarks import cases
from spmlm_pymc import DataWarning, InputError
from spmlm_pymc.tables import complete_rows, read_table

quiet = pytest.mark.filterwarnings("error::spmlm_pymc.DataWarning")
noisy = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")


def clean(values, dtype=None, **options):
    return complete_rows(pd.DataFrame({"x": pd.Series(values, dtype=dtype)}), ["x"], **options)[0]["x"]


@pytest.fixture
def untidy():
    return pd.DataFrame(
        {
            " y ": pd.array([1.5, None, 3, 4, 5, 6], dtype="Float64"),
            "kind": ["b", "a", " ", "a", "None", "N/A"],
            "flag": pd.array([True, False, True, False, True, True], dtype="boolean"),
            "area": ["NA", "ZA", "ZA", "007", "NA", "ZA"],
            "unused": np.nan,
        },
        index=[7, 7, 3, 3, 9, 1],
    )


@quiet
def test_incomplete_rows_are_dropped_and_counted(untidy):
    before = untidy.copy()
    with pytest.warns(DataWarning, match=r"Dropped 3 of 6 rows .*'y': 1, 'kind': 2 counting 'N/A'"):
        rows, keep = complete_rows(untidy, ["y", "kind", "flag", "area"], labels=["area"])
    assert keep.tolist() == [True, False, False, True, True, False]
    assert rows.index.tolist() == [7, 3, 9]
    expected = {"y": [1.5, 4, 5], "kind": ["b", "a", "None"], "flag": [True, False, True], "area": ["NA", "007", "NA"]}
    assert rows.to_dict("list") == expected
    assert rows.dtypes.astype(str).tolist() == ["float64", "category", "bool", "category"]
    assert_frame_equal(untidy, before)
    assert_frame_equal(complete_rows(rows, rows.columns, labels=["area"])[0], rows)


def test_missing_values_can_be_refused(untidy):
    with pytest.raises(InputError, match=r"1 of 6 rows .*'y': 1"):
        complete_rows(untidy, ["y"], missing="raise")
    with pytest.raises(InputError, match=r"No row is complete.*'unused': 6"):
        complete_rows(untidy, ["y", "unused"])
    with pytest.raises(InputError, match='"drop" or "raise"'):
        complete_rows(untidy, ["y"], missing="omit")


@quiet
def test_clean_numbers_are_not_copied():
    table = pd.DataFrame({"x": np.arange(5.0)})
    assert np.shares_memory(complete_rows(table, ["x"])[0]["x"].to_numpy(), table["x"].to_numpy())


def test_columns_are_found_or_a_name_is_suggested():
    table = pd.DataFrame(
        [[1, 2, 3, 4, 5]], columns=["price", 2019, "e\u0301", "x", "x "], index=pd.Index([8], name="id")
    )
    assert complete_rows(table, ["2019", "é", "id"])[0].to_numpy().tolist() == [[2, 3, 8]]
    with pytest.raises(InputError, match="Did you mean 'price'"):
        complete_rows(table, ["prise"])
    with pytest.raises(InputError, match="2 columns called 'x'"):
        complete_rows(table, ["x"])


@noisy
@pytest.mark.parametrize(
    ("values", "dtype", "expected"),
    [
        (["1.5", " 2 ", "", "NA", "-", "n/a", None], None, [1.5, 2]),
        (["1,5", "1.234,5"], "string", [1.5, 1234.5]),
        (["1,234.5", "2,000"], object, [1234.5, 2000]),
        ([1.234, "2,5", 3], object, [1.234, 2.5, 3]),
        ([Decimal("1.5"), None], object, [1.5]),
        ([1, None, 2], object, [1, 2]),
        ([1, None, 2], "Int8", [1, 2]),
        ([1.5, None], "float64[pyarrow]", [1.5]),
        ([1, None], "int32[pyarrow]", [1]),
        ([1, 0, np.nan], "Sparse[float]", [1, 0]),
        (["TRUE", "false", "NA"], None, [True, False]),
        ([True, None, False], object, [True, False]),
    ],
)
def test_numbers_and_booleans_in_any_guise(values, dtype, expected):
    column = clean(values, dtype)
    assert column.tolist() == expected
    assert isinstance(column.dtype, np.dtype)
    assert column.dtype.kind in "fib"


def test_only_numbers_held_as_text_are_reported():
    with pytest.warns(DataWarning, match=r"numbers as text.*C\(x\)"):
        clean(["1", "2"])
    with pytest.warns(DataWarning, match="Dropped") as notes:
        clean([1.5, "NA"], object)
    assert len(notes) == 1


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1.5", "2", "3", "about 4"], r"3 numbers, but text in 1 .*'about 4'"),
        ([*map(str, range(30)), *["withheld"] * 70], r"30 numbers, but text in 70 .*'withheld'"),
        (pd.Categorical([31, 45, 52, "refused"]), "'refused'"),
        (["$1,200", "$950"], "numbers with units"),
        ([f"2014-01-{day:02}" for day in range(1, 29)], "dates"),
        (["1,234", "2,500"], "decimals or thousands"),
        ([1, np.inf, -np.inf], "infinite in 2 of 3"),
        ([[1], [2]], "lists"),
        ([1j, 2j], "complex"),
    ],
)
def test_columns_that_cannot_be_used(values, message):
    with pytest.raises(InputError, match=message):
        clean(values)


@quiet
def test_declared_categories_are_respected():
    assert clean(["1", "2", "2", "4+"], categories=["x"]).tolist() == ["1", "2", "2", "4+"]
    assert clean(["10", "9"], categories=["x"]).cat.categories.tolist() == ["9", "10"]
    assert clean(["18-24", "25-64", "65+"]).tolist() == ["18-24", "25-64", "65+"]
    declared = pd.Categorical(["2", "NA"], ["NA", "unused", "2"], ordered=True)
    assert clean(declared).dtype == declared.dtype


@quiet
def test_categories_that_look_alike():
    with pytest.warns(DataWarning, match="count as one"):
        assert clean(["é", "e\u0301", " é", "b"]).tolist() == ["é", "é", "é", "b"]
    with pytest.warns(DataWarning, match="'Flat', 'flat'|'flat', 'Flat'"):
        assert clean(["flat", "Flat"]).nunique() == 2
    with pytest.warns(DataWarning, match="each is a group"):
        assert clean(["A", "A "], labels=["x"]).tolist() == ["A", "A "]


@noisy
@pytest.mark.parametrize(
    ("values", "dtype", "expected"),
    [
        (["01", "1", "", "NA"], None, ["01", "1"]),
        (["NA", "None", "Nan", " ", "#N/A"], None, ["NA", "None", "Nan"]),
        ([1001.0, np.nan], None, [1001]),
        ([2**62 + 1, None, 2**62], "Int64", [2**62 + 1, 2**62]),
        ([2**62 + 1, None, 2**62], object, [2**62 + 1, 2**62]),
        ([1001.0, "1001", "E1"], object, ["1001", "1001", "E1"]),
        (["2014-01-01", None], "datetime64[ns]", [pd.Timestamp("2014")]),
    ],
)
def test_labels_keep_their_identity(values, dtype, expected):
    assert list(map(repr, clean(values, dtype, labels=["x"]))) == list(map(repr, expected))


def test_king_county_as_it_is():
    table = read_table(cases.path("brfss/respondents.csv"), labels=["hracode"])
    with pytest.warns(DataWarning, match="'hracode': 139"):
        rows, _ = complete_rows(table, ["obese", "age", "sex", "educau", "hracode"], labels=["hracode"])
    assert (len(rows), rows["hracode"].nunique()) == (15419, 48)
