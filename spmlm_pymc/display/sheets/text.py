"""Markdown, HTML and CSV."""

import html
import re

import pandas as pd

from spmlm_pymc.display.page import render
from spmlm_pymc.display.sheets.sheet import Cell, Sheet
from spmlm_pymc.tables.writing import csv_text


def as_html(sheet: Sheet) -> str:
    return render("table.html", sheet=sheet)


def as_markdown(sheet: Sheet) -> str:
    """A pipe table, as GitHub and Pandoc read it."""

    def cell(one: Cell) -> str:
        return _escaped(one.value) if one.is_text else str(one.typeset())

    grid = [["", *map(_escaped, sheet.columns)]]
    for heading, rows in sheet.sections:
        grid += [[f"**{_escaped(heading)}**", *[""] * len(sheet.columns)]] * bool(heading)
        grid += [[_escaped(label), *map(cell, cells)] for label, cells in rows]
    first, *others = (max(5, *map(len, column)) for column in zip(*grid, strict=True))
    grid.insert(1, [":".ljust(first, "-"), *(f":{'-' * (width - 2)}:" for width in others)])
    lines = [" | ".join([label.ljust(first), *map(str.center, cells, others)]) for label, *cells in grid]
    title = f"**{_escaped(sheet.title)}**\n\n" * bool(sheet.title)
    return title + "".join(f"| {line} |\n" for line in lines) + f"\n*Note.* {_escaped(sheet.note)}\n"


def _escaped(text: str) -> str:
    return html.escape(re.sub(r"[\\`*_\[\]|~^$@]", r"\\\g<0>", text), quote=False)


def as_csv(sheet: Sheet) -> bytes:
    """With true minus signs, since a spreadsheet would take "-0.5 [-0.7, -0.3]" for a formula. The notes come last."""
    rows = [[label, *(str(cell.typeset()) for cell in cells)] for label, cells in sheet.rows]
    rows += [[f"Note: {note}", *[""] * len(sheet.columns)] for note in sheet.notes]
    return csv_text(pd.DataFrame(rows, columns=[sheet.title, *sheet.columns])).encode("utf-8-sig")
