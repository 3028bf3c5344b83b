import geopandas
import openpyxl
import pandas as pd
import pytest
import shapely

from spmlm_pymc import InputError
from spmlm_pymc.tables import read_table, write_table
from spmlm_pymc.tables.writing import csv_text

HOSTILE = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =A1"]


@pytest.fixture
def effects():
    ids = pd.Index(["01001", "-1", "朝阳"], name="area")
    return geopandas.GeoDataFrame({"mean": [-0.1, 1 / 3, 2]}, ids, geometry=shapely.points([0, 1, 2], 0), crs=3857)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "parquet", "gpkg", "shp", "geojson"])
def test_round_trip(effects, tmp_path, suffix):
    write_table(effects, path := tmp_path / f"effects.{suffix}")
    table = read_table(path, labels=["area"])
    assert table["area"].tolist() == effects.index.tolist()
    assert table["mean"].tolist() == pytest.approx(effects["mean"].tolist(), abs=1e-14)
    assert ("geometry" in table) == (suffix not in ("csv", "tsv", "xlsx"))


def test_text_cannot_become_a_formula(tmp_path):
    frame = pd.DataFrame({"=name": pd.Categorical(HOSTILE)}, pd.Index(HOSTILE, name="id"))
    write_table(frame, tmp_path / "out.csv")
    written = pd.read_csv(tmp_path / "out.csv")
    assert written.to_dict("list") == {name: [f"'{text}" for text in HOSTILE] for name in ("id", "'=name")}
    write_table(frame, tmp_path / "out.xlsx")
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "out.xlsx").active for cell in row]
    assert {cell.data_type for cell in cells} == {"s"}
    assert [cell.value for cell in cells[1::2]] == ["=name", *HOSTILE]


@pytest.mark.parametrize(
    ("name", "message"), [("a.docx", "table format"), ("a.gpkg", "needs geometry"), ("absent/a.csv", "Could not write")]
)
def test_bad_targets(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        write_table(pd.DataFrame({"x": [1]}), tmp_path / name)


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (path := tmp_path / "out.xlsx").write_text("old")
    with pytest.raises(InputError, match="Could not write"):
        write_table(pd.DataFrame({"x": ["bell \a"]}), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_csv_for_standard_output_is_escaped_as_a_file_is():
    frame = pd.DataFrame({"remark": ["=1+1", "a\r=2", 'b\r\n"c"']}, pd.Index(["@x", "y", "z"], name="id"))
    assert csv_text(frame) == 'id,remark\n\'@x,\'=1+1\ny,"a\r=2"\nz,"b\r\n""c"""\n'
