"""Tables of other libraries, folders of Parquet files, and names in another case."""

import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import shapely
from pandas.testing import assert_frame_equal

import spmlm_pymc as spmlm
from spmlm_pymc import DataWarning, InputError
from spmlm_pymc.tables import complete_rows, read_table
from tests.geography.maps import grid

pytestmark = pytest.mark.filterwarnings("error::spmlm_pymc.DataWarning")

COLUMNS = {"x": [0.0, 300, 5000], "y": [0.0, 400, 0], "kind": ["c", "a", "b"], "flag": [True, False, True]}
MAKERS = {
    "polars": pl.DataFrame,
    "lazy": pl.LazyFrame,
    "arrow": pa.table,
    "batch": pa.record_batch,
    "stream": lambda columns: pa.table(columns).to_reader(),
}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_polars_and_arrow_serve_wherever_a_table_does(make):
    assert_frame_equal(read_table(make(COLUMNS)), pd.DataFrame(COLUMNS))
    graph = spmlm.kernel_weights(make(COLUMNS), ["x", "y"], bandwidth=500, threshold=1000)
    assert graph[0].to_dict() == pytest.approx({1: np.exp(-1)})
    ids = read_table(make({"id": [2**60 + 1, None, 2**60 + 2]}))
    with pytest.warns(DataWarning, match="Dropped 1 of 3 rows"):
        assert complete_rows(ids, ["id"], labels=["id"])[0]["id"].tolist() == [2**60 + 1, 2**60 + 2]
    areas = spmlm.Areas(grid(2, code=list("abcd")), id="code", table=make({"code": list("dcba"), "z": [4, 3, 2, 1]}))
    assert areas.table["z"].tolist() == [1, 2, 3, 4]


def test_the_reference_of_a_polars_category_does_not_depend_on_the_order_of_rows():
    kinds = pl.Series(COLUMNS["kind"])
    table = read_table(pl.DataFrame({"plain": kinds.cast(pl.Categorical), "enum": kinds.cast(pl.Enum(list("bca")))}))
    assert table["plain"].tolist() == table["enum"].tolist() == COLUMNS["kind"]
    assert (list(table["plain"].cat.categories), list(table["enum"].cat.categories)) == (list("abc"), list("bca"))


@pytest.mark.parametrize("form", ["wkb", "geoarrow", "folder", "feather", "memory"])
def test_geometry_is_kept(tmp_path, form):
    points = geopandas.GeoDataFrame(COLUMNS, geometry=shapely.points(COLUMNS["x"], COLUMNS["y"]), crs=3857)
    source = tmp_path / ("a.feather" if form == "feather" else "a.parquet")
    if form == "feather":
        points.to_feather(source)
    else:
        points.to_parquet(source, geometry_encoding="geoarrow" if form == "geoarrow" else "WKB")
    found = read_table({"folder": tmp_path, "memory": pa.table(points.to_arrow())}.get(form, source))
    assert found.crs == points.crs
    assert found.geometry.tolist() == points.geometry.tolist()


def test_a_file_keeps_its_index(tmp_path):
    (table := pd.DataFrame(COLUMNS, pd.Index([7, 5, 6], name="sale"))).to_parquet(tmp_path / "a.parquet")
    assert_frame_equal(read_table(tmp_path / "a.parquet"), table)


@pytest.mark.parametrize(
    "keys", [[2014, 2015, 2016], [0.5, 1.0, 1.5], ["01", "02", "10"], ["a b", "c/d", "é"], [False, True, True]]
)
def test_the_keys_of_a_folder_are_what_they_were(tmp_path, keys):
    (table := pd.DataFrame(COLUMNS).assign(key=keys)).to_parquet(tmp_path, partition_cols=["key"])
    (tmp_path / "_SUCCESS").touch()
    assert_frame_equal(read_table(tmp_path).sort_values("x", ignore_index=True), table)


def test_a_folder_with_a_missing_key_and_files_that_differ(tmp_path):
    for key, x in {"2014": 1, "__HIVE_DEFAULT_PARTITION__": 2.5}.items():
        (tmp_path / f"year={key}").mkdir()
        pd.DataFrame({"x": [x]}).to_parquet(tmp_path / f"year={key}" / "0.parquet")
    assert read_table(tmp_path).fillna(0).to_dict("list") == {"x": [1, 2.5], "year": [2014, 0]}
    pd.DataFrame({"x": ["a"]}).to_parquet(tmp_path / "year=2014" / "1.parquet")
    with pytest.raises(InputError, match="disagree"):
        read_table(tmp_path)


def test_keys_that_pandas_made_categories_get_a_note(tmp_path):
    with pytest.raises(InputError, match="holds no Parquet files"):
        read_table(tmp_path)
    pd.DataFrame(COLUMNS).assign(year=[2014, 2015, 2016]).to_parquet(tmp_path, partition_cols=["year"])
    with pytest.warns(DataWarning, match=r"write C\(year\)"):
        complete_rows(pd.read_parquet(tmp_path), ["year"])
    assert len(complete_rows(pd.read_parquet(tmp_path), ["year"], categories=["year"])[0]) == 3


def test_a_name_in_another_case_is_taken_with_a_note(tmp_path):
    (tmp_path / "a.csv").write_text("CODE,X\n1.10,3\n1.1,4\n")
    with pytest.warns(DataWarning, match="Took the column '(CODE|X)' for '(code|x)'"):
        rows, _ = complete_rows(read_table(tmp_path / "a.csv", labels=["code"]), ["code", "x"], labels=["code"])
    assert rows.to_dict("list") == {"code": ["1.10", "1.1"], "x": [3, 4]}
    with pytest.warns(DataWarning, match="Took the column"):
        assert spmlm.kernel_weights(pd.DataFrame(COLUMNS), ["X", "Y"], bandwidth=500, threshold=1000).nonzero == 2
    with pytest.warns(DataWarning, match="Took the column"):
        assert spmlm.Areas(grid(2, CODE=list("abcd")), id="code").ids.tolist() == list("abcd")


def test_case_decides_where_it_can_and_is_never_guessed():
    table = pd.DataFrame({"ab": [1], "AB": [2], "x": [3]})
    assert complete_rows(table, ["AB"])[0]["AB"].item() == 2
    with pytest.raises(InputError, match="'ab', 'AB' fit it but for their case"):
        complete_rows(table, ["Ab"])
    with pytest.raises(InputError, match="no column 'X'"):
        complete_rows(table, ["x", "X"])
