"""Spreadsheets of Excel and OpenDocument."""

from pathlib import Path

import numpy as np
import pandas as pd

from spmlm_pymc._frames import folded
from spmlm_pymc._messages import examples, unknown, warn
from spmlm_pymc.tables.layout import SAMPLE_ROWS, column_names, find_header, footnotes
from spmlm_pymc.tables.marks import Figures, matching, trimmed
from spmlm_pymc.tables.remarks import remark
from spmlm_pymc.tables.spelling import MISSING_NUMBER, among, parse_numbers, readings


def read_workbook(
    path: Path, labels: set[str], header: int | None, sheet: str | None, decimal: str | None
) -> pd.DataFrame:
    """Read a sheet, without what stands above and under its table."""
    with pd.ExcelFile(path, "openpyxl" if path.suffix.lower() in (".xlsx", ".xlsm") else "calamine") as book:
        if sheet is not None and sheet not in book.sheet_names:
            raise unknown("sheet", sheet, book.sheet_names)
        sheet = sheet or _choose_sheet(book, labels, path.name)
        cells = pd.read_excel(book, sheet, header=None, dtype=object, keep_default_na=False, na_values=[""])
    cells = cells.dropna(axis=1, how="all")
    names, top = find_header(_texts(cells.head(SAMPLE_ROWS)), header, path.name)
    rows = cells.iloc[top + 1 :].dropna(how="all").reset_index(drop=True)
    rows = rows.iloc[: len(rows) - footnotes(_texts(rows.tail(5 * SAMPLE_ROWS)), path.name)]
    return _with_figures(rows.infer_objects().set_axis(column_names(names), axis=1), labels, decimal)


def _with_figures(table: pd.DataFrame, labels: set[str], decimal: str | None) -> pd.DataFrame:
    """Make numbers of the columns whose cells of text are marks, or numbers whose decimal mark the sheet shows."""
    found = {}
    for position, (name, column) in enumerate(table.items()):
        if column.dtype.kind == "O" and folded(name) not in map(folded, labels):
            cells = pd.Index(column.dropna().unique(), dtype=object)
            figures, is_text = Figures.of(trimmed(cells)), np.array([isinstance(cell, str) for cell in cells], bool)
            if not all(isinstance(cell, str | int | float) for cell in cells):  # dates
                continue
            texts = figures.bare.filter(is_text)
            written = texts.filter(~among(texts, MISSING_NUMBER))
            options = readings(written)
            if not np.isnan(next(iter(options.values()))).any() and not matching(written, r"^0\d+$").any():
                found[position] = cells[is_text], figures, texts, list(options) * bool(matching(written, "[.,]").any())
    proven = {decimal} if decimal else {marks[0] for *_, marks in found.values() if len(marks) == 1}
    marks, flagged = {}, {}
    for position, (cells, figures, texts, possible) in found.items():
        if (len(proven) == 1 and proven <= set(possible)) if possible else figures.marks:
            name, column = table.columns[position], table.iloc[:, position]
            numbers = dict(zip(cells, parse_numbers(texts, min(proven, default=".")), strict=True))
            table.isetitem(position, np.array([numbers.get(cell, cell) for cell in column], float))
            marks[name], flagged[name] = figures.marks, figures.flagged
    return remark(table, marks=marks, flagged=flagged)


def _texts(cells: pd.DataFrame) -> list[list[str]]:
    return [["" if pd.isna(cell) else str(cell) for cell in row] for row in cells.to_numpy()]


def _choose_sheet(book: pd.ExcelFile, labels: set[str], file: str) -> str:
    """The first sheet that names the label columns, or else the first that is not empty."""
    tops = {name: pd.read_excel(book, name, header=None, nrows=SAMPLE_ROWS) for name in book.sheet_names}
    used = [name for name, top in tops.items() if top.size] or list(tops)
    fitting = [
        name for name in used if set(map(folded, labels)) <= set(map(folded, tops[name].to_numpy().flat))
    ] or used
    if len(fitting) > 1:
        warn(
            f"{file} has {len(used)} sheets ({examples(used)}), and {fitting[0]!r} was read. "
            "To choose another, use read_table(..., sheet=)."
        )
    return fitting[0]
