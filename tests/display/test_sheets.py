"""Each format is read back by a parser of its own, where Python has one."""

import csv
import re
from html.parser import HTMLParser

import docx
import openpyxl
import pytest
from markdown_it import MarkdownIt

import spmlm_pymc as spmlm
from spmlm_pymc.display.sheets import Cell, Row, Section, Sheet, write_sheet
from tests.test_files import contents, disk_that_takes

TEXTS = ["=1+1", "@A1", "<b>&amp;</b>", "a|b *c* _d_ `e`", "[a](b)", r"\input{x} 5% $y$ #1 ~^", "NO₂ ≥ é"]


def sheet(texts=TEXTS, columns=("=A & B",)):
    rows = [Row(text, (Cell(text, is_text=True),) * len(columns)) for text in texts]
    estimate = Row("two\nlines\a", (Cell("-0.5", "[-0.7, 0.1]"),) * len(columns))
    return Sheet("<i>50%</i>", columns, (Section("Terms", (*rows, estimate)),), tuple(texts[:7]))


def html_cells(text):
    cells = []

    class Reader(HTMLParser):
        def handle_starttag(self, tag, attributes):
            cells.extend([""] * (tag in ("td", "th", "caption", "p")))

        def handle_data(self, data):
            if cells:
                cells[-1] += data

    Reader().feed(text)
    return [cell.strip() for cell in cells]


def word_cells(path):
    document = docx.Document(path)
    cells = [cell for table in document.tables for row in table.rows for cell in row.cells]
    return [part.text for part in (*cells, *document.paragraphs)]


def excel_cells(path):
    cells = [cell for row in openpyxl.load_workbook(path).active for cell in row if cell.value]
    assert {cell.data_type for cell in cells} == {"s"}
    return [cell.value for cell in cells]


def csv_cells(path):
    cells = [cell for row in csv.reader(path.read_text("utf-8-sig").splitlines()) for cell in row]
    assert not any(cell.startswith(tuple("=+-@")) for cell in cells)
    return [cell.removeprefix("'") for cell in cells]


READERS = {
    "html": lambda path: html_cells(path.read_text("utf-8")),
    "md": lambda path: html_cells(MarkdownIt().enable(["table", "strikethrough"]).render(path.read_text("utf-8"))),
    "docx": word_cells,
    "xlsx": excel_cells,
    "csv": csv_cells,
}


@pytest.mark.parametrize("suffix", READERS)
def test_text_is_read_back_as_it_was_given(suffix, tmp_path):
    write_sheet(sheet(), path := tmp_path / f"table.{suffix}")
    cells = [cell.replace("−", "-") for cell in READERS[suffix](path)]
    assert all(cells.count(text) >= 2 for text in TEXTS)
    assert {"<i>50%</i>", "=A & B", "two lines", "-0.5 [-0.7, 0.1]"} <= set(cells)
    assert all(text in " ".join(cells[-14:]) for text in TEXTS)


def test_latex_has_no_command_or_sign_of_the_user_s(tmp_path):
    write_sheet(sheet(), path := tmp_path / "table.tex")
    body = path.read_text("utf-8").partition(r"\begin{table}")[2]
    assert r"\textbackslash{}input\{x\} 5\% \$y\$ \#1 \textasciitilde{}\textasciicircum{}" in body
    assert r"NO\textsubscript{2} $\geq$ é" in body
    assert r"$-$0.5 & [$-$0.7, 0.1] \\" in body
    assert not re.search(r"(?<!\\)[%#_^<>|]|\\input", body)
    with pytest.warns(spmlm.DataWarning, match="LuaLaTeX"):
        write_sheet(sheet(["朝阳"]), path)


def test_a_long_and_wide_table_is_cut_into_pages_that_hold_every_cell_once(tmp_path):
    large = sheet([f"term{i}." for i in range(100)], tuple(f"model{i}" for i in range(9)))
    write_sheet(large, tmp_path / "table.tex")
    floats = (tmp_path / "table.tex").read_text("utf-8").split(r"\begin{table}")[1:]
    assert max(one.count("\\\\\n") for one in floats) < 50
    assert sum(one.count("term99.") for one in floats) == 9 + 2  # and a label in each of two panels
    write_sheet(large, tmp_path / "table.docx")
    assert [len(table.columns) - 1 for table in docx.Document(tmp_path / "table.docx").tables] == [4, 5]


@pytest.mark.parametrize("suffix", [*READERS, "tex"])
def test_a_full_disk_leaves_the_old_table(suffix, tmp_path):
    (path := tmp_path / f"table.{suffix}").write_text("old")
    with pytest.raises(spmlm.InputError, match="Could not write"), disk_that_takes(100):
        write_sheet(sheet(), path)
    assert contents(tmp_path) == {path.name: b"old"}
