"""What a file said about its columns beyond their values. It is kept with the table until a column is used."""

from typing import Any, Self

import pandas as pd

_KEY = "spmlm"


class _Shared(dict[str, Any]):
    """pandas copies a table's `attrs` in every operation, and a survey may have thousands of labels."""

    def __deepcopy__(self, memo: object) -> Self:
        return self


def remark(table: pd.DataFrame, **kinds: dict[str, list[Any]]) -> pd.DataFrame:
    """The table, with each kind of remark by column: `labels` as (code, label), `marks` and `flagged` as texts."""
    table.attrs[_KEY] = _Shared(table.attrs.get(_KEY, {}), **kinds)
    return table


def remarks(column: pd.Series, kind: str) -> list[Any]:
    return column.attrs.get(_KEY, {}).get(kind, {}).get(column.name, [])


def is_published(table: pd.DataFrame) -> bool:
    """Whether the table was read from text or from a spreadsheet, where totals may stand among the rows."""
    return "marks" in table.attrs.get(_KEY, {})
