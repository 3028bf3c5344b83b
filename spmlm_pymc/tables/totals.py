"""Rows that add up other rows, and would count their people twice."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from spmlm_pymc._frames import TOTAL
from spmlm_pymc._messages import examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.tables.remarks import is_published

_SAMPLE = 2000
# The further words mark a total only in rows whose figures prove it.
_PERHAPS = re.compile(
    rf"{TOTAL.pattern}|.*\b((sub-?)?totals?|insgesamt)\b.*|all( .*)?|persons|both|_?t|tot", re.IGNORECASE
)
_ROUNDING = 0.02  # Offices round each cell apart, and perturb small ones.


def without_totals(table: pd.DataFrame, file: str) -> pd.DataFrame:
    """The table without the totals that nobody could want as rows: a last one, and those that lack a key.

    A total that is a category, as "All ages" is, stays. The user may mean to pick it.
    """
    dropped, words = np.zeros(len(table), dtype=bool), []
    for column, marked in _marked(table, TOTAL):
        last = marked[-1] and marked.sum() == 1
        aside = column[~marked].isna().mean() > 0.5 if not marked.all() else False  # as in a column of notes
        gaps = table.isna().to_numpy()
        keys = [at for at, (_, other) in enumerate(table.items()) if _is_key(other[~marked])]
        if (found := marked if last or aside else marked & gaps[:, keys].any(axis=1)).any():
            dropped |= found
            words += column[found].unique().tolist()
    if not dropped.any():
        return table
    which = "the last row" if dropped.sum() == 1 and dropped[-1] else f"{dropped.sum():,} rows of totals"
    warn(f"Skipped {which} of {file}, marked {examples(dict.fromkeys(words))}.")
    return table[~dropped].reset_index(drop=True)


def _is_key(column: pd.Series) -> bool:
    return len(column) > 0 and column.dtype.kind == "O" and not column.isna().any()


def subtotals(table: pd.DataFrame) -> Array:
    """Which rows to leave out of a calculation, since they are totals of others that are in the table too.

    They are left out of a file if their figures prove them to be sums. Otherwise they get a note.
    """
    dropped = np.zeros(len(table), dtype=bool)
    for column, marked in _marked(table, _PERHAPS):
        if marked.all():
            continue
        words, summed = column[marked].unique(), _summed_column(table, marked)
        fact = f"{marked.sum():,} of the {len(table):,} rows have {examples(words, 3)} in column {column.name!r}"
        if summed is not None and is_published(table):
            warn(f"{fact}, and their {summed!r} is the sum of the others. They were left out as totals.")
            dropped |= marked
        elif summed is not None or (_is_plain(words) and marked.sum() == column[~marked].value_counts().max()):
            warn(f"{fact}. If they are totals of the other rows, they count twice: keep only them, or only the others.")
    return dropped


def _is_plain(words: Array) -> bool:
    return all(TOTAL.fullmatch(word) for word in words)


def _marked(table: pd.DataFrame, pattern: re.Pattern[str]) -> Iterator[tuple[pd.Series, Array]]:
    """Each column of text in which some cells fit the pattern, and which those are. A sample of a long one decides."""
    sample = np.r_[:_SAMPLE, -_SAMPLE:0, : len(table) : 1 + len(table) // _SAMPLE] % max(len(table), 1)
    for _, column in table.items():
        if column.dtype.kind not in "OU" or column.dtype.name == "geometry" or not len(column):
            continue
        if any(len(cell) < 100 and pattern.fullmatch(cell) for cell in _texts(column.iloc[sample])):
            yield column, column.isin([cell for cell in _texts(column) if pattern.fullmatch(cell)]).to_numpy()


def _texts(column: pd.Series) -> set[str]:
    """A column of objects may hold lists, which `unique` cannot take."""
    cells = column if column.dtype == object else column.unique()
    return {cell for cell in cells.tolist() if isinstance(cell, str)}


def _summed_column(table: pd.DataFrame, marked: Array) -> object:
    """A column whose marked rows add up to as much as the rest, or to twice that where there is a grand total too."""
    if 2 * marked.sum() > np.sum(~marked):
        return None
    for name, column in table.items():
        if column.dtype.kind not in "iuf":
            continue
        values = column.to_numpy(float, na_value=np.nan)
        if not (values < 0).any() and (parts := np.nansum(values[~marked])) > 0:
            times = np.nansum(values[marked]) / parts
            if min(abs(times - 1), abs(times / 2 - 1)) <= _ROUNDING:
                return name
    return None
