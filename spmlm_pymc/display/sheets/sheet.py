"""What a table says, apart from any format."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

_LINE = 98  # characters that fit across a page, in small type
_LONGEST_LABEL, _LONGEST_TEXT = 26, 16  # beyond which a label or a cell's text is wrapped
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]+")


class Cell(NamedTuple):
    """A number with its interval or error, or else some text."""

    value: str = ""
    spread: str = ""
    is_text: bool = False

    def __str__(self) -> str:
        return f"{self.value} {self.spread}".strip()

    def typeset(self) -> "Cell":
        """The text with true minus signs."""
        return self if self.is_text else Cell(self.value.replace("-", "−"), self.spread.replace("-", "−"))


class Row(NamedTuple):
    label: str
    cells: tuple[Cell, ...]


class Section(NamedTuple):
    heading: str  # blank for the rows at the top
    rows: tuple[Row, ...]


@dataclass(frozen=True)
class Sheet:
    title: str
    columns: tuple[str, ...]
    sections: tuple[Section, ...]
    notes: tuple[str, ...]

    @property
    def rows(self) -> Iterator[Row]:
        return (row for section in self.sections for row in section.rows)

    @property
    def note(self) -> str:
        return " ".join(self.notes)

    def frame(self) -> pd.DataFrame:
        cells = [list(map(str, row.cells)) for row in self.rows]
        frame = pd.DataFrame(cells, [row.label for row in self.rows], list(self.columns))
        frame.attrs["notes"] = list(self.notes)
        return frame

    def printable(self) -> "Sheet":
        """The text with a space for each line break or control character, which would end a row or spoil the XML."""

        def clean(text: str) -> str:
            return _UNPRINTABLE.sub(" ", text).strip()

        def row(label: str, cells: tuple[Cell, ...]) -> Row:
            return Row(clean(label), tuple(cell._replace(value=clean(cell.value)) for cell in cells))

        sections = tuple(Section(clean(heading), tuple(row(*one) for one in rows)) for heading, rows in self.sections)
        return Sheet(clean(self.title), tuple(map(clean, self.columns)), sections, tuple(map(clean, self.notes)))

    def widths(self, stacked: bool) -> list[int]:
        """The characters that the labels and each column need, if intervals stand under or beside their estimates."""

        def width(cell: Cell) -> int:
            if cell.is_text:
                return min(len(cell.value), _LONGEST_TEXT)
            return max(len(cell.value), len(cell.spread)) if stacked else len(str(cell))

        labels = [*(row.label for row in self.rows), *(section.heading for section in self.sections)]
        columns = zip(self.columns, zip(*(row.cells for row in self.rows), strict=True), strict=True)
        widths = [max(map(width, [Cell(name, is_text=True), *cells])) for name, cells in columns]
        return [min(max(map(len, labels)), _LONGEST_LABEL), *widths]

    @property
    def stacked(self) -> bool:
        """Whether a page is too narrow for the intervals to stand beside their estimates."""
        return sum(self.widths(stacked=False)) > _LINE

    def panels(self) -> list["Sheet"]:
        """The fewest tables, with about equally many columns, each of which fits across a page."""
        label, *widths = self.widths(stacked=True)
        for count in range(1, len(widths) + 1):
            parts = [slice(*ends) for ends in pairwise(len(widths) * i // count for i in range(count + 1))]
            if all(label + sum(widths[part]) <= _LINE for part in parts):
                break
        return [self._with_columns(part) for part in parts]

    def _with_columns(self, part: slice) -> "Sheet":
        sections = []
        for heading, rows in self.sections:
            if kept := tuple(Row(label, cells[part]) for label, cells in rows if any(map(str, cells[part]))):
                sections.append(Section(heading, kept))
        return Sheet(self.title, self.columns[part], tuple(sections), self.notes)
