"""Where the table lies in a sheet of cells, between its titles and its totals."""

import re
from collections.abc import Sequence
from statistics import median_low

import pandas as pd

from spmlm_pymc._frames import tidy
from spmlm_pymc._messages import InputError, examples, warn

SAMPLE_ROWS = 200

_NUMBER = re.compile(r"\s*[-+]?\d[\d.,]*\s*")
_TOTAL = re.compile(r"\s*((grand )?totals?|sum):?\s*", re.IGNORECASE)


def find_header(rows: Sequence[Sequence[str]], header: int | None, file: str) -> int:
    """The position of the row of names among a file's first rows. `header` gives it outright, counting from 1."""
    used = [position for position, row in enumerate(rows) if any(map(str.strip, row))]
    if not used:
        raise InputError(f"{file} is empty.")
    if header is not None:
        if header - 1 not in used:
            raise InputError(f"Row {header} of {file} holds no names. `header` counts rows from 1.")
        return header - 1

    # The first cell is left out: titles fill it, and the header of an index does not.
    filled = {position: sum(bool(cell.strip()) for cell in rows[position][1:]) for position in used}
    usual = median_low([count for count in filled.values() if count] or [0])
    first = next(rank for rank, position in enumerate(used) if filled[position] >= usual)
    above = used[max(first - 1, 0)]
    if _has_number(rows[used[first]]) and not _has_number(rows[above]) and 2 * filled[above] >= usual:
        first -= 1  # That was a row of data, under a header with some names left out.
    if titles := [" ".join(rows[position]).strip() for position in used[:first]]:
        warn(
            f"Took row {used[first] + 1} of {file} as the header, and skipped the text above it "
            f"({examples(titles, 2)}). To choose another row, use read_table(..., header=)."
        )
    return used[first]


def column_names(cells: Sequence[str]) -> list[str]:
    """The header's cells as names, with pandas' own names for the blank ones."""
    return [tidy(cell) or f"Unnamed: {position}" for position, cell in enumerate(cells)]


def without_totals(table: pd.DataFrame, file: str) -> pd.DataFrame:
    """The table without a last row that is marked "Total" as no other row is."""
    for _, column in table.items():
        last = column.iloc[-1] if len(column) else None
        if isinstance(last, str) and _TOTAL.fullmatch(last) and (column == last).sum() == 1:
            warn(f"Skipped the last row of {file}, which is marked {last!r}.")
            return table.iloc[:-1]
    return table


def _has_number(row: Sequence[str]) -> bool:
    return any(map(_NUMBER.fullmatch, row))
