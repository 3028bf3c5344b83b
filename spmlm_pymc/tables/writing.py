"""Results to a file, where no text can act as a spreadsheet's formula."""

import errno
import io
import os
import re
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from spmlm_pymc._files import as_path, drafted
from spmlm_pymc._messages import InputError, unknown
from spmlm_pymc.tables.reading import GIS_SUFFIXES

_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet", *GIS_SUFFIXES)
_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".fgb": "FlatGeobuf"}
_FORMULA = re.compile(r"(?![-+]?[\d.]+$)(\s*[-+=@]|[\t\r])")


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table as CSV, TSV, Excel, Parquet or a GIS file, by the path's suffix.

    A named index becomes columns. CSV, TSV and Excel leave out the geometry. Text that a spreadsheet would run is
    stored as text in Excel, and gets a leading apostrophe in CSV and TSV. A failed write leaves any old file as it was.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_table(pd.DataFrame({"area": ["=1+1"], "mean": [-0.5]}), Path(folder, "effects.csv"))
    ...     Path(folder, "effects.csv").read_text("utf-8-sig").split()
    ['area,mean', "'=1+1,-0.5"]
    """
    path = as_path(path)
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise unknown("table format", suffix, _SUFFIXES)
    if suffix in GIS_SUFFIXES and not hasattr(frame, "to_file"):
        raise InputError(f"{path.name} needs geometry, and this table has none. Write it as .csv, .xlsx or .parquet.")
    frame = _flat(frame)
    with drafted(path) as draft:
        try:
            _write(frame, draft, suffix)
        except OSError:
            raise
        except Exception as error:  # Each format's library has errors of its own for what it cannot hold.
            raise InputError(f"Could not write {path} ({error}). Choose another format, such as .csv.") from error


def csv_text(frame: pd.DataFrame) -> str:
    """The text of the CSV file that `write_table` would write, for standard output."""
    return _delimited(_flat(frame), ",")


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with the named levels of its index as columns."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return (frame.reset_index(levels) if levels else frame).reset_index(drop=True)


def _write(frame: pd.DataFrame, path: Path, suffix: str) -> None:
    if suffix == ".shp":
        _write_shapefile(frame, path)
    elif suffix in GIS_SUFFIXES:  # In memory first, since GDAL overlooks some failed writes.
        frame.to_file(content := io.BytesIO(), driver=_DRIVERS[suffix], layer=path.stem, index=False)
        path.write_bytes(content.getvalue())
    elif suffix == ".parquet":
        frame.to_parquet(path, index=False)
    elif suffix == ".xlsx":
        _write_workbook(_without_geometry(frame), path)
    else:
        # Without the byte-order mark, Excel takes UTF-8 for the local code page.
        path.write_text(_delimited(frame, "\t" if suffix == ".tsv" else ","), encoding="utf-8-sig")


def _write_shapefile(frame: Any, path: Path) -> None:
    """A shapefile's several files cannot be made in memory, so they are read back as a check."""
    from geopandas import read_file

    if path.suffix != ".shp":
        raise ValueError("a shapefile's suffix must be in lower case")
    try:
        frame.to_file(path, index=False)
    finally:
        _require_room(path.parent)
    if _extent(read_file(path)) != _extent(frame):
        raise OSError("the file came out incomplete")


def _require_room(folder: Path) -> None:
    """Raise the system's own error if a file as large as any in the folder could not have grown further."""
    with tempfile.TemporaryFile(dir=folder) as probe:
        probe.seek(max((file.stat().st_size for file in folder.iterdir()), default=0))
        probe.write(b"\0")


def _extent(frame: Any) -> tuple[int, ...]:
    """The numbers of rows, columns and points."""
    return *frame.shape, int(frame.geometry.count_coordinates().sum())


def _delimited(frame: pd.DataFrame, sep: str) -> str:
    safe = _without_geometry(frame).astype(object).map(_defuse).rename(columns=_defuse)
    # Under this line ending, a cell with a lone carriage return is quoted too. Else it would start a row, unescaped.
    parts = safe.to_csv(sep=sep, index=False, lineterminator="\r\n").split('"')
    parts[::2] = [unquoted.replace("\r\n", "\n") for unquoted in parts[::2]]
    return '"'.join(parts)


def _without_geometry(frame: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(frame).loc[:, [dtype.name != "geometry" for dtype in frame.dtypes]]


def _defuse(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    writer = pd.ExcelWriter(io.BytesIO(), engine="openpyxl")
    frame.to_excel(writer, index=False)
    path.write_bytes(workbook_bytes(writer.book))


def workbook_bytes(book: Any) -> bytes:
    """The file of an openpyxl workbook, in which all text stays text."""
    for row in book.active.iter_rows():
        for cell in row:
            if cell.data_type in ("f", "e"):  # openpyxl takes "=..." for a formula and "#N/A" for an error.
                cell.data_type, cell.quotePrefix = "s", True  # The prefix keeps it text when the cell is edited.
    try:
        book.save(content := io.BytesIO())
    except Exception as error:  # The sheet passes through a temporary file, for which lxml has errors of its own.
        if str(error).startswith("IO_"):
            number = getattr(errno, str(error).removeprefix("IO_"), errno.EIO)
            raise OSError(number, os.strerror(number)) from error
        raise
    if not zipfile.ZipFile(content).read("xl/worksheets/sheet1.xml").endswith(b"</worksheet>"):
        raise OSError(errno.ENOSPC, "the temporary folder is full")  # lxml can overlook that its last write failed
    return content.getvalue()
