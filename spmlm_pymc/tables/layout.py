"""Where the table lies in a sheet of cells, between its titles and its footnotes."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import product, takewhile, zip_longest
from statistics import median_low
from typing import NamedTuple, TypeAlias

from spmlm_pymc._frames import tidy
from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc.tables.marks import is_mark

Row: TypeAlias = Sequence[str]

SAMPLE_ROWS = 200
_MOST_SETTINGS = 30
_MOST_HEADERS = 4

_NUMBER = re.compile(r"\s*[-+−]?\d[\d.,]*([eE][-+]?\d+)?\s*")
_FIGURE = re.compile(rf"{_NUMBER.pattern}[-+E*]?")  # perhaps flagged, or at an open end of its scale
_SETTING = re.compile(r".*\w\s*:\s*")
# How the notes under a table start: with a word, or with the sign that they explain.
_CREDIT = re.compile(
    r"((data )?sources?|(foot ?)?notes?|quelle|fuente|fonte|stand|dataset|key|legend|symbols?( legend)?)\s*(\d*:|$)"
    r"|(special values?|(available|observation) flags|copyright|crown copyright|how to cite|last updated)\b|©",
    re.IGNORECASE,
)
_LEGEND = re.compile(r"[*†‡#:¹²³]|[-_=]{3}|\[\w[\w ]*\]|\(?\w\) |[-.!~]+ \w+ \w+ \w+|[Nn]ote \d")


class Header(NamedTuple):
    names: list[str]
    last: int  # the position of its last row


def find_header(rows: Sequence[Row], header: int | None, file: str) -> Header:
    """The names among a file's first rows. `header` gives their row outright, counting from 1."""
    used = [position for position, row in enumerate(rows) if any(map(str.strip, row))]
    if not used:
        raise InputError(f"{file} is empty.")
    if header is not None and header - 1 not in used:
        raise InputError(f"Row {header} of {file} holds no names. `header` counts rows from 1.")
    top = _row_of_names(rows, used) if header is None else header - 1
    numeric = _numeric_columns(rows[top + 1 :])
    under = range(top + 1, min(top + _MOST_HEADERS, len(rows)))
    below = list(takewhile(lambda at: _is_heading(rows[at], numeric), under))
    if any(_is_heading(row, numeric) for row in _body(rows[top + 1 + len(below) :])):
        below = []  # Such rows are part of the data.

    names, first = [tidy(cell) for cell in rows[top]], top
    if below and _clashes(names, numeric):
        names = _joined([names, *(rows[at] for at in below)], numeric)
    while header is None and _clashes(names, numeric) and first - 1 in used and _filled(rows[first - 1]):
        first -= 1
        names = _joined([rows[first], names], numeric)
    if header is None and (titles := [" ".join(rows[position]).strip() for position in used if position < first]):
        warn(
            f"Took row {top + 1} of {file} as the header, and skipped the text above it "
            f"({examples(titles, 2)}). To choose another row, use read_table(..., header=)."
        )
    if (last := top + len(below)) > first:
        warn(
            f"Rows {first + 1} to {last + 1} of {file} are all taken for its header, and the last of them holds "
            f"{examples(filter(None, rows[last]), 3)}. The columns are called {examples(filter(None, names))}."
        )
    return Header(names, last)


def _row_of_names(rows: Sequence[Row], used: list[int]) -> int:
    settings = list(takewhile(lambda at: _SETTING.fullmatch(rows[at][0]) or not _filled(rows[at]), used))
    if any(_filled(rows[at]) for at in settings) and _numeric_columns(rows[settings[-1] + 1 :]):
        after = used[len(settings) :]
        used = after if not _has_number(rows[after[0]]) or after[0] - 1 not in used else used
    filled = {position: _filled(rows[position]) for position in used}
    usual = median_low([count for count in map(_filled, _body(rows) or rows) if count] or [0])
    first = next((rank for rank, position in enumerate(used) if filled[position] >= usual), 0)
    above = used[max(first - 1, 0)]
    if _has_number(rows[used[first]]) and not _has_number(rows[above]) and 2 * filled[above] >= usual:
        return above  # That was a row of data, under a header with some names left out.

    # Settings may be as wide as the table. An empty row then parts them from its header.
    numeric = _numeric_columns([rows[position] for position in used[first:]])
    figures = 0
    for rank in range(first + 1, min(first + _MOST_SETTINGS, len(used))):
        row = rows[position := used[rank]]
        if position - 1 not in filled and filled[position] >= usual and _is_heading(row, numeric):
            return position
        figures += any(_NUMBER.fullmatch(_cell(row, column)) for column in numeric)
        if 2 * figures > rank - first + 1:
            break
    return used[first]


def _filled(row: Row) -> int:
    """The first cell is left out: titles fill it, and the header of an index does not."""
    return sum(bool(cell.strip()) for cell in row[1:])


def _cell(row: Row, column: int) -> str:
    return row[column].strip() if column < len(row) else ""


def _has_number(row: Row) -> bool:
    return any(map(_NUMBER.fullmatch, row))


def _body(rows: Sequence[Row]) -> list[Row]:
    """The rows as far as the last that has a figure beyond its first cell."""
    last = next((at for at in reversed(range(len(rows))) if _has_number(rows[at][1:])), -1)
    return [row for row in rows[: last + 1] if _filled(row)]


def _numeric_columns(rows: Sequence[Row]) -> list[int]:
    """The columns that hold mostly figures and marks in the later half of some rows."""
    body = _body(rows)
    columns = zip_longest(*body[max(len(body) // 2, len(body) - 30) :], fillvalue="")
    return [
        position
        for position, cells in enumerate(columns)
        if any(map(_FIGURE.fullmatch, cells))
        and sum(bool(_FIGURE.fullmatch(cell)) or is_mark(cell.strip()) for cell in cells) > 0.8 * len(cells)
    ]


def _is_heading(row: Row, numeric: list[int]) -> bool:
    """Whether a row has words, and nothing but words, above the numbers. One above the first column is not enough."""
    cells = [cell for column in numeric if column and (cell := _cell(row, column))]
    words = [cell for cell in cells if not _NUMBER.fullmatch(cell) and not is_mark(cell)]
    if (
        not words
        or (0 in numeric and _NUMBER.fullmatch(row[0]))
        or not all(cell in words or cell in ("N", "n", "#") for cell in cells)
    ):
        return False
    return any(
        re.match(r"[^\W\d]|[%(\[]|[$€£]\D*$", cell) and cell.casefold() not in ("inf", "infinity") for cell in words
    )


def _clashes(names: Row, numeric: list[int]) -> bool:
    """Whether a column of numbers lacks a name of its own."""
    uses = Counter(names)
    return any(not names[at] or uses[names[at]] > 1 for at in numeric if 0 < at < len(names))


def _joined(rows: Sequence[Row], numeric: list[int]) -> list[str]:
    """Names from several rows of a header. A merged cell has its text at its left, and spans the numbers after it."""
    width = max(map(len, rows))
    *upper, lowest = ([tidy(_cell(row, at)) for at in range(width)] for row in rows)
    for row, at in product(upper, range(1, width)):
        if not row[at] and lowest[at] and at in numeric:
            row[at] = row[at - 1]
    return [" ".join(filter(None, parts)) for parts in zip(*upper, lowest, strict=True)]


def column_names(cells: Row) -> list[str]:
    """The header's cells as names, with pandas' own names for the blank ones."""
    return [tidy(cell) or f"Unnamed: {position}" for position, cell in enumerate(cells)]


def footnotes(rows: Sequence[Row], file: str) -> int:
    """How many of a table's last rows are notes. They follow the last figure, and an id without figures is none."""
    start = int(any(_has_number(row[1:]) for row in rows))  # A footnote may have its number in the first cell.
    figures = [at for at, row in enumerate(rows) if _has_number(row[start:]) and not _CREDIT.match(row[0].strip())]
    if not figures:
        return 0
    ids = [_cell(rows[at], 0) for at in figures]
    longest, numeric = max(map(len, ids)), _has_number(ids) and all(_NUMBER.fullmatch(id) or is_mark(id) for id in ids)
    for position in range(figures[-1] + 1, len(rows)):
        row = rows[position]
        first, *others = [cell.strip() for cell in row if cell.strip()] or [""]
        if is_mark(first) and (numeric or not row[0].strip()):
            continue
        sentence = not others and len(first) > longest and len(first.split()) > (1 if numeric else 5)
        if sentence or _CREDIT.match(first) or _LEGEND.match(first):
            note_skipped([" ".join(row).strip() for row in rows[position:]], file)
            return len(rows) - position
    return 0


def note_skipped(lines: Sequence[str], file: str) -> None:
    warn(f"Skipped {len(lines):,} lines of {file} outside the table ({examples((line[:80] for line in lines), 2)}).")
