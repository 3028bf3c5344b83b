"""A table for a paper, in each format. Text from users is never read as markup or as a formula."""

from collections.abc import Callable
from pathlib import Path

from spmlm_pymc._files import drafted
from spmlm_pymc._messages import unknown
from spmlm_pymc.display.sheets.latex import as_latex
from spmlm_pymc.display.sheets.office import as_excel, as_word
from spmlm_pymc.display.sheets.sheet import Cell, Row, Section, Sheet
from spmlm_pymc.display.sheets.text import as_csv, as_html, as_markdown

__all__ = ["Cell", "Row", "Section", "Sheet", "format_of", "write_sheet"]

_FORMATS: dict[str, Callable[[Sheet], str | bytes]] = {
    ".tex": as_latex,
    ".docx": as_word,
    ".md": as_markdown,
    ".html": as_html,
    ".csv": as_csv,
    ".xlsx": as_excel,
}


def format_of(path: Path) -> Callable[[Sheet], str | bytes]:
    """What makes the content of a file with this suffix."""
    if (suffix := path.suffix.lower()) not in _FORMATS:
        raise unknown("format for a table of models called", suffix, _FORMATS)
    return _FORMATS[suffix]


def write_sheet(sheet: Sheet, path: Path) -> None:
    with drafted(path) as draft:  # openpyxl uses temporary files, so even making the content can fail on a full disk
        content = format_of(path)(sheet.printable())
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
