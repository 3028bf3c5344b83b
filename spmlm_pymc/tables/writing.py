"""Results to a file, where no text can act as a spreadsheet's formula."""

import os
import re
from pathlib import Path

import pandas as pd

from spmlm_pymc._files import drafted
from spmlm_pymc._messages import InputError, unknown
from spmlm_pymc.tables.reading import GIS_SUFFIXES

_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet", *GIS_SUFFIXES)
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
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise unknown("table format", suffix, _SUFFIXES)
    if suffix in GIS_SUFFIXES and not hasattr(frame, "to_file"):
        raise InputError(f"{path.name} needs geometry, and this table has none. Write it as .csv, .xlsx or .parquet.")
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = (frame.reset_index(levels) if levels else frame).reset_index(drop=True)
    with drafted(path) as draft:
        try:
            _write(frame, draft, suffix)
        except OSError:
            raise
        except Exception as error:  # Each format's library has errors of its own for what it cannot hold.
            raise InputError(f"Could not write {path} ({error}). Choose another format, such as .csv.") from error


def _write(frame: pd.DataFrame, path: Path, suffix: str) -> None:
    if suffix in GIS_SUFFIXES:
        frame.to_file(path, index=False)
    elif suffix == ".parquet":
        frame.to_parquet(path, index=False)
    elif suffix == ".xlsx":
        _write_workbook(_without_geometry(frame), path)
    else:
        safe = _without_geometry(frame).astype(object).map(_defuse).rename(columns=_defuse)
        # Without the byte-order mark, Excel takes UTF-8 for the local code page.
        safe.to_csv(path, sep="\t" if suffix == ".tsv" else ",", index=False, encoding="utf-8-sig")


def _without_geometry(frame: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(frame).loc[:, [dtype.name != "geometry" for dtype in frame.dtypes]]


def _defuse(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        frame.to_excel(writer, index=False)
        for row in writer.book.active.iter_rows():
            for cell in row:
                if cell.data_type in ("f", "e"):  # openpyxl takes "=..." for a formula and "#N/A" for an error.
                    cell.data_type = "s"
