import gzip
import warnings
import zipfile

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xlwt
from pandas.testing import assert_frame_equal

from benchmarks import cases
from spmlm_pymc import DataWarning, InputError
from spmlm_pymc.tables import complete_rows, read_table

pytestmark = pytest.mark.filterwarnings("error::spmlm_pymc.DataWarning")

SALES = {"area": ["01001", "NA", "E02"], "price": [125000.5, 98000.0, -7.25], "town": ["Málaga", "Zürich", "Besançon"]}
PLAIN = "area,price,town\n01001,125000.5,Málaga\nNA,98000,Zürich\nE02,-7.25,Besançon\n"


@pytest.fixture
def save(tmp_path):
    def write(content, name="sales.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def sales(path, **options):
    return complete_rows(read_table(path, labels=["area"], **options), SALES, labels=["area"])[0].to_dict("list")


def test_a_dataframe_passes_through():
    frame = pd.DataFrame(SALES)
    assert read_table(frame) is frame


SPELLINGS = {
    "plain": PLAIN,
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{f"lines end {end!r}": PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,,\n", ",\n")},
    **{f"separator {sep!r}": PLAIN.replace(",", sep) for sep in "\t;| "},
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "thousands points": PLAIN.replace(",", ";").replace(".", ",").replace("000", ".000"),
    "thousands spaces": PLAIN.replace("000", "\u00a0000"),
    "thousands commas": PLAIN.replace("125000.5", '"125,000.5"').replace("98000", '"98,000"'),
    "lakhs": PLAIN.replace("125000.5", '"1,25,000.5"'),
    "typeset minus": PLAIN.replace("-", "−"),
    "spaced names": PLAIN.replace("area,price,town", " area , price,town "),
    "Excel's hint": "sep=;\n" + PLAIN.replace(",", ";"),
    "an index": ",area,price,town\n" + "".join(f"{i},{row}\n" for i, row in enumerate(PLAIN.split()[1:])),
    "R's row names": "area,price,town\n" + "".join(f"{i},{row}\n" for i, row in enumerate(PLAIN.split()[1:])),
}


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_ordinary_text_files_read_alike_and_quietly(save, content):
    assert sales(save(content)) == SALES


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("Sales of 2014\n\n" + PLAIN, "row 3 .* header.*Sales of 2014"),
        ("Sales of 2014,,\nExported,2015-01-01,\n" + PLAIN, "row 3 .* header"),
        (PLAIN + "Source: the land registry\n", "Source: the land registry"),
        (PLAIN + "Total,222993.25,\n", "marked 'Total'"),
        (PLAIN.encode("cp1252"), "read as cp1252.*Málaga"),
    ],
)
def test_what_is_skipped_or_guessed_is_reported(save, content, note):
    with pytest.warns(DataWarning, match=note):
        assert sales(save(content)) == SALES


@pytest.mark.parametrize(
    ("encoding", "towns"),
    [
        ("cp1252", "Köln Nîmes Logroño Århus Évora Tromsø"),
        ("cp1250", "Łódź Gdańsk Wrocław Poznań Białystok Częstochowa Świętochłowice"),
        ("cp1251", "Москва Новосибирск Екатеринбург Казань Самара Ростов Воронеж"),
        ("gb18030", "东城区 西城区 朝阳区 丰台区 石景山区 海淀区 门头沟区 房山区 通州区"),
        ("gbk", "朝阳 海淀 东城"),
        ("gbk", "朝阳区 海淀区"),
        ("gbk", "昌平 广州"),
        ("gbk", "男 女"),
        ("gbk", "北京市"),
        ("gbk", "鄞州区 亳州市 浦东新区 黄浦区"),
        ("cp949", "서울 부산 대구"),
        ("cp950", "大安區 信義區 中正區"),
        ("cp1254", "İstanbul Şanlıurfa Muğla"),
        ("cp1253", "Αθήνα Πάτρα"),
        ("cp1255", "ירושלים חיפה"),
        ("cp932", "千代田区 中央区 さいたま市 つくば市 ひたちなか市 いわき市 横浜市"),
    ],
)
def test_legacy_code_pages_are_detected_or_can_be_given(save, encoding, towns):
    path = save(("town,n\n" + "".join(f"{town},1\n" for town in towns.split())).encode(encoding))
    with pytest.warns(DataWarning, match="not UTF-8"):
        assert read_table(path)["town"].tolist() == towns.split()
    assert read_table(path, encoding=encoding)["town"].tolist() == towns.split()


def write_ods(path, sheets):
    """OpenDocument, written out here because the library that pandas writes it with has no wheel."""

    def cell(value):
        if value is None:
            return "<table:table-cell/>"
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        return f"<table:table-cell office:value-type={kind}><text:p>{value}</text:p></table:table-cell>"

    def sheet(name, rows):
        lines = (f"<table:table-row>{''.join(map(cell, [*row] or [None]))}</table:table-row>" for row in rows)
        return f'<table:table table:name="{name}">{"".join(lines)}</table:table>'

    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    body = f"<office:spreadsheet>{''.join(map(sheet, sheets, sheets.values()))}</office:spreadsheet>"
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest/>")
        file.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body>{body}</office:body></office:document-content>",
        )


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods", "parquet", "feather", "dta", "gpkg", "shp", "csv.gz"])
def test_other_formats(tmp_path, suffix):
    frame, path = pd.DataFrame(SALES), tmp_path / f"sales.{suffix}"
    if suffix in ("gpkg", "shp"):
        geopandas.GeoDataFrame(frame, geometry=shapely.points([0, 1, 2], 0), crs=3857).to_file(path)
    elif suffix == "csv.gz":
        path.write_bytes(gzip.compress(PLAIN.encode()))
    elif suffix == "xls":
        sheet = (book := xlwt.Workbook()).add_sheet("Sales")
        for (i, j), cell in np.ndenumerate(np.array([frame.columns, *frame.to_numpy()])):
            sheet.write(i, j, cell)
        book.save(path)
    elif suffix == "ods":
        write_ods(path, {"Sales": [frame.columns, *frame.to_numpy()]})
    else:
        getattr(frame, {"xlsx": "to_excel", "dta": "to_stata"}.get(suffix, f"to_{suffix}"))(path)
    assert sales(path) == SALES


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_a_workbook_with_notes_and_a_title(tmp_path, suffix):
    cells = [["Sales of 2014"], [], [None, *SALES], *([None, *row] for row in zip(*SALES.values(), strict=True))]
    path, sheets = tmp_path / f"sales.{suffix}", {"Notes": [["About"], ["these data"]], "Data": cells}
    if suffix == "ods":
        write_ods(path, sheets)
    else:
        with pd.ExcelWriter(path) as book:
            for name, rows in sheets.items():
                pd.DataFrame(rows).to_excel(book, sheet_name=name, index=False, header=False)
    with pytest.warns(DataWarning, match="row 3"):
        assert sales(path) == SALES
    assert sales(path, sheet="Data", header=3) == SALES
    with pytest.warns(DataWarning, match="2 sheets"):
        read_table(path)
    with pytest.raises(InputError, match="Did you mean 'Data'"):
        read_table(path, sheet="data")


def test_quotes_tell_a_missing_na_from_an_area_called_na(save):
    table = read_table(save('"area","y"\n"NA",1\nNA,2\n"ZA",3\n'), labels=["area"])
    assert table["area"].isna().tolist() == [False, True, False]


def test_unflagged_codes_keep_their_zeros_and_floats_are_exact(save):
    numbers = np.random.default_rng(1).normal(size=300) * 10.0 ** np.arange(-150, 150)
    table = read_table(
        save("code,x\n" + "".join(f"{1299 - i:04},{x!r}\n" for i, x in enumerate(numbers.tolist())) + "0999,0\n")
    )
    assert table["code"].iloc[-1] == "0999"
    assert table["x"].tolist() == [*numbers, 0]


def test_a_long_polygon_in_a_cell(save):
    outline = "POLYGON ((" + "1 2, " * 300_000 + "1 2))"
    assert read_table(save(f'y,shape\n1,"{outline}"\n2,\n'))["y"].tolist() == [1, 2]


def test_an_ambiguous_mark_needs_other_evidence_or_the_option(save):
    path = save("a;b\n1.234;5\n2.500;6\n")
    with pytest.raises(InputError, match=r"'1.234'.*decimal="):
        read_table(path)
    assert read_table(path, decimal=",")["a"].tolist() == [1234, 2500]
    assert read_table(path, decimal=".")["a"].tolist() == [1.234, 2.5]
    assert read_table(save("a;b\n1.234;5,5\n2.500;6\n"))["a"].tolist() == [1234, 2500]
    assert read_table(save("a;b\n1.234;5.5\n2.500;6\n"))["a"].tolist() == [1.234, 2.5]
    with pytest.raises(InputError, match="decimal="):
        read_table(save('a,choices\n1.234,"1,2"\n2.500,3\n'))


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("", "a.csv", "empty"),
        ("a,b\n", "a.csv", "no rows"),
        ("a,b,c\n1,2,3\n4,5,6,7\n8,9,0\n", "a.csv", "line 3"),
        ('a,b\n1,x\n2,"y\n3,z\n4,w\n', "a.csv", "Line 3 .* quote"),
        (PLAIN.encode() + "E03,1,Köln\n".encode("cp1252"), "a.csv", "mixes UTF-8 .* line 5"),
        (b"PK\x03\x04\x00\xff" + bytes(range(1, 256)), "a.csv", "not a text file"),
        *((PLAIN, f"a.{suffix}", "Could not read") for suffix in ("xlsx", "xls", "ods", "parquet", "dta", "shp")),
    ],
)
def test_bad_files_are_refused_with_the_cause(save, content, name, message):
    with pytest.raises(InputError, match=message):
        read_table(save(content, name))


def test_bad_sources_are_refused(tmp_path):
    with pytest.raises(InputError, match="no file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="not a dict"):
        read_table(SALES)


def test_damaged_text_is_read_or_refused_but_never_crashes(save):
    rng = np.random.default_rng(0)
    for _ in range(200):
        content = bytearray(PLAIN.encode())
        for at in rng.integers(len(content), size=3):
            content[at] = rng.choice(list(b'",;\n\r\t\x00\xff .1'))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            try:
                table = read_table(save(bytes(content)))
                assert len(complete_rows(table, table.columns)[0]) <= 6
            except InputError as error:
                cause = error.__cause__
                assert cause is None, f"{content!r} met an unforeseen {cause!r}"


@pytest.mark.parametrize("name", ["beijing/parcels.csv", "brfss/respondents.csv", "liverpool/sales.csv"])
def test_real_files_agree_with_pandas(name):
    path = cases.path(name)
    assert_frame_equal(read_table(path), pd.read_csv(path), check_dtype=False, rtol=1e-13)
