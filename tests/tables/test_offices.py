"""Simulated figures, laid out as statistical offices publish theirs."""

import csv
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from spmlm_pymc import DataWarning, InputError
from spmlm_pymc.spec import build_spec
from spmlm_pymc.tables import complete_rows, read_table

pytestmark = pytest.mark.filterwarnings("error::spmlm_pymc.DataWarning")

HEAD, BODY = "area,people,rate\n", "A,1200,1.5\nB,3400,2.25\nC,560,0.75\nD,7800,4.5\n"
RIGHT = {"area": list("ABCD"), "people": [1200, 3400, 560, 7800], "rate": [1.5, 2.25, 0.75, 4.5]}


@pytest.fixture(params=["csv", "padded.csv", "xlsx"])
def save(request, tmp_path):
    def write(text):
        path, rows = tmp_path / f"table.{request.param}", list(csv.reader(io.StringIO(text)))
        width = max(map(len, rows))
        cells = pd.DataFrame([row + [""] * (width - len(row)) for row in rows], dtype=object)
        if request.param == "xlsx":
            cells = cells.map(lambda cell: float(cell) if cell.lstrip("-").replace(".", "", 1).isdigit() else cell)
            cells.to_excel(path, index=False, header=False)
        else:
            path.write_text(text if request.param == "csv" else cells.to_csv(index=False, header=False), "utf-8")
        return path

    return write


def text_file(folder, text):
    (folder / "table.csv").write_text(text, "utf-8")
    return folder / "table.csv"


def cleaned(path, columns=RIGHT, **options):
    return complete_rows(read_table(path, labels=["area"]), columns, labels=["area"], **options)[0].to_dict("list")


LAYOUTS = {
    "settings": 'Residents\n"Units :",Persons\n"Date :",2021\n\n' + HEAD + "\n" + BODY,
    "wide settings": "Frequency,A,Annual\nUnit,NR,Number\nTime,T,2021\n\n" + HEAD + BODY,
    "descriptions": HEAD + "Geography,Estimate!!Total,Estimate!!Rate\n" + BODY,
    "descriptions of open ends": "area,people,rate,top\nId,Total,Rate,Top\n" + BODY.replace("\n", ",9+\n"),
    "units": HEAD + ",number,%\n" + BODY,
    "a source": HEAD + BODY + "Source: simulated, 2021\n",
    "numbered footnotes": HEAD + BODY + '\nFootnotes:\n1,"Rounded,\nto tens."\n2,Provisional\nHow to cite: so\n',
    "a legend": HEAD + BODY + "Special value\n:,not available\n",
    "a rule": HEAD + BODY + "__________\nCensus of 2011\n© An office, 2021\n",
    "a sentence": HEAD + BODY + "\nSome counts have been swapped to protect against disclosure.\n",
    "a total above the notes": HEAD + BODY + "Column Total,12960,2.9\n[x] not available\n",
    "a pointer to a note": HEAD.replace("rate", "rate [note 2]") + BODY,
    "flags": HEAD + BODY.replace("1.5", "1.5 p").replace("560", "560 [r]").replace("4.5", "4.5 (Unreliable)"),
}


@pytest.mark.parametrize("text", LAYOUTS.values(), ids=LAYOUTS)
def test_what_surrounds_the_figures_is_skipped_with_a_note(save, text):
    with pytest.warns(DataWarning):
        assert cleaned(save(text)) == RIGHT


def test_merged_cells_of_a_header_name_the_columns_under_them(save):
    with pytest.warns(DataWarning, match="header"):
        table = read_table(save(",Men,,Women,\narea,n,%,n,%\nA,1,2,3,4\nB,5,6,7,8\nC,1,2,3,4\n"))
    assert list(table) == ["area", "Men n", "Men %", "Women n", "Women %"]


def test_a_last_area_without_figures_is_no_footnote(save):
    assert read_table(save(HEAD + BODY + "Isles of Scilly,,\n"))["area"].iloc[-1] == "Isles of Scilly"


@pytest.mark.parametrize("mark", [":", ": c", "[x]", "(X)", "*****", "F", "Suppressed", "-666666666"])
def test_a_mark_is_a_missing_figure(tmp_path, mark):
    text = HEAD + f"E,10,{mark}\n" + BODY
    for source in (text_file(tmp_path, text), pd.read_csv(io.StringIO(text))):
        with pytest.warns(DataWarning) as notes:
            assert cleaned(source) == RIGHT
        assert any(f"counting {mark!r}" in str(note.message) for note in notes)


@pytest.mark.parametrize("cell", ["[low]", "250000+", "71 m"])
def test_other_text_among_figures_is_refused(tmp_path, cell):
    with pytest.raises(InputError, match="text in 1 of its rows"):
        cleaned(text_file(tmp_path, HEAD + f"E,10,{cell}\n" + BODY))


def test_a_letter_among_grades_is_a_grade(tmp_path):
    assert cleaned(text_file(tmp_path, "n,a\n1,1\n2,X\n3,2\n"), ["a"], categories=["a"]) == {"a": ["1", "X", "2"]}


@pytest.mark.parametrize("mark", ["*", "<5"])
@pytest.mark.parametrize(("other", "expected"), [("0,5", 1486), ("0.5", 1.486)])
def test_a_mark_does_not_change_what_a_point_means(tmp_path, mark, other, expected):
    path = text_file(tmp_path, f"x;se\n{other};1.486\n1;{mark}\n2;2.500\n")
    with pytest.warns(DataWarning, match="withheld figures"):
        assert cleaned(path, ["se"], optional=["se"])["se"][0] == expected


def test_a_sheet_s_text_shows_its_decimal_mark(tmp_path):
    pd.DataFrame({"n": ["1.200", "3.400"], "rate": ["0,5", ":"]}).to_excel(tmp_path / "a.xlsx", index=False)
    assert read_table(tmp_path / "a.xlsx").fillna(-1).to_dict("list") == {"n": [1200, 3400], "rate": [0.5, -1]}


def test_text_with_a_point_is_no_count_of_thousands():
    with pytest.warns(DataWarning, match="withheld figures"):
        assert cleaned(pd.DataFrame({"se": ["1.486", "*"]}), ["se"], optional=["se"])["se"][0] == 1.486
    with pytest.raises(InputError, match="decimals or thousands"):
        cleaned(pd.DataFrame({"se": ["1,486", "*"]}), ["se"], optional=["se"])


@pytest.mark.parametrize(("mark", "right"), [("<10", "0, 9"), ("≤5", "0, 5"), ("1-4", "1, 4")])
def test_a_bound_must_agree_with_what_is_said_to_be_withheld(mark, right):
    with pytest.raises(InputError, match=rf"Pass suppressed=\({right}\)"):
        cleaned(pd.DataFrame({"n": ["12", mark]}), ["n"], optional=["n"], withheld=range(5))


CROSSED = "area,sex,people\nA,Total,30\nA,F,10\nA,M,20\nB,Total,71\nB,F,30\nB,M,40\n"


def test_totals_stay_in_the_table_but_out_of_a_calculation(save):
    table = read_table(save(CROSSED))
    assert cleaned(table[table.sex == "Total"], ["people"], drop_totals=True) == {"people": [30, 71]}
    with pytest.warns(DataWarning, match="left out as totals"):
        rows, keep = complete_rows(table, ["area", "people"], drop_totals=True)
    assert rows.people.tolist() == table.people[keep].tolist() == [10, 20, 30, 40]


def test_totals_are_neither_fitted_nor_part_of_the_population(tmp_path):
    with pytest.warns(DataWarning, match="left out as totals"):
        spec = build_spec("people ~ (1 | area)", text_file(tmp_path, CROSSED))
    assert spec.rows.y.tolist() == [10, 20, 30, 40]
    assert spec.unobserved is None


def test_totals_in_a_dataframe_get_a_note():
    with pytest.warns(DataWarning, match="count twice"):
        assert len(cleaned(pd.read_csv(io.StringIO(CROSSED)), ["people"], drop_totals=True)["people"]) == 6


def test_an_answer_called_total_is_data(tmp_path):
    text = "loss,age\n" + "Partial,40\nTotal,50\nSlight,30\nPartial,60\n" * 3
    assert len(cleaned(text_file(tmp_path, text), ["loss", "age"], drop_totals=True)["age"]) == 12


def test_totals_in_a_column_of_notes_are_skipped(save):
    with pytest.warns(DataWarning, match="3 rows of totals"):
        table = read_table(save("Notes,area,n\n,A,1\n,A,2\nTotal,A,3\n,B,4\n,B,5\nTotal,B,9\nTotal,,12\n"))
    assert table.n.tolist() == [1, 2, 4, 5]


def test_spaces_after_the_separator_change_nothing(tmp_path):
    text = 'n,day,town\n1,2021-01-15,"Ely, east"\n2,2021-01-16,"say ""a"", b"\n'
    spaced = text.replace(",2", ", 2").replace(',"', ', "')
    assert read_table(text_file(tmp_path, spaced)).equals(read_table(text_file(tmp_path, text)))


def test_a_download_is_read_from_its_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        archive.writestr("table_MetaData.csv", "about,this\ntable,here\n")
        archive.writestr("table.csv", HEAD + BODY)
    assert cleaned(tmp_path / "download.zip") == RIGHT


def test_eurostat_s_keys_become_columns(tmp_path):
    text = "unit,geo\\TIME_PERIOD\t2019 \t2020 \nPC,AT11\t4.1 \t: \nPC,AT12\t3.9 b\t4.4 \n"
    table = read_table(text_file(tmp_path, text))
    expected = pd.DataFrame({"unit": "PC", "geo": ["AT11", "AT12"], "2019": [4.1, 3.9], "2020": [np.nan, 4.4]})
    pd.testing.assert_frame_equal(table, expected, check_dtype=False)
