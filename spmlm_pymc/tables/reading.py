"""A table from a DataFrame or from a file of any common format."""

import os
import re
from collections.abc import Collection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias
from zipfile import ZipFile, ZipInfo

import pandas as pd

from spmlm_pymc._frames import as_pandas, tidy
from spmlm_pymc._limits import require_memory
from spmlm_pymc._messages import InputError, examples, unknown
from spmlm_pymc.tables.delimited import read_delimited
from spmlm_pymc.tables.labelled import LABELLED_SUFFIXES, read_labelled
from spmlm_pymc.tables.parquet import SUFFIXES, parts_of, read_feather, read_parquet
from spmlm_pymc.tables.totals import without_totals
from spmlm_pymc.tables.workbooks import read_workbook

Table: TypeAlias = pd.DataFrame | str | os.PathLike[str]

GIS_SUFFIXES = (".gpkg", ".shp", ".geojson", ".fgb")


def read_table(
    source: Table,
    *,
    labels: Collection[str] = (),
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, spreadsheet, Parquet, Feather, Stata, SPSS, SAS or GIS file. A DataFrame passes through.

    Parameters
    ----------
    source
        A table of pandas, Polars or Arrow, a folder of Parquet files, or a file's path. The suffix gives the format,
        and an unknown one means delimited text.
    labels
        Columns of ids. From a text file they stay text as written, leading zeros included.
    encoding, sep, decimal
        A text file's encoding and separator, and the decimal mark of text. Each is detected unless it is given.
    header
        The row that holds the names in a text or Excel file, counting from 1. Titles above it are skipped.
    sheet
        The Excel sheet or the GIS layer.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "sales.csv").write_text("county;price\\n01001;1.250,5\\n")
    ...     read_table(Path(folder, "sales.csv"), labels=["county"]).to_dict("records")
    [{'county': '01001', 'price': 1250.5}]
    """
    if isinstance(source := as_pandas(source), pd.DataFrame):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A table must be of pandas, Polars or Arrow, or a file's path, not a {type(source).__name__}."
        )
    if decimal not in (None, ".", ","):
        raise unknown("decimal mark", decimal, ".,")
    if sep is not None and not (isinstance(sep, str) and len(sep) == 1 and sep.isascii() and sep not in "\r\n\0"):
        raise InputError(f"sep= takes the one character between columns, not {sep!r}. Leave it out to detect it.")
    path = Path(source).expanduser()
    if not path.exists():
        raise InputError(f"There is no file {str(source)!r}. Paths start from {Path.cwd()}.")
    suffix = ".parquet" if parts_of(path) else path.suffix.lower()
    if path.is_dir() and suffix != ".gdb" and not parts_of(path):
        raise InputError(f"{str(source)!r} is a folder, and holds no Parquet files. Name a file in it.")
    labels = {tidy(label) for label in ([labels] if isinstance(labels, str) else labels)}
    try:
        match suffix:
            case ".xlsx" | ".xlsm" | ".xls" | ".ods":
                return without_totals(read_workbook(path, labels, header, sheet, decimal), path.name)
            case _ if suffix in SUFFIXES:
                table = read_parquet(path, labels)
            case ".feather" | ".arrow":
                table = read_feather(path)
            case _ if suffix in LABELLED_SUFFIXES:
                table = read_labelled(path, encoding)
            case ".zip" if member := _only_csv(path):
                require_memory(5 * member.file_size, f"Reading {path.name}", "Save only the columns in use.")
                with ZipFile(path) as archive, TemporaryDirectory() as folder:
                    options: dict[str, Any] = {"encoding": encoding, "sep": sep, "decimal": decimal, "header": header}
                    return read_table(archive.extract(member, folder), labels=labels, **options)
            case _ if suffix in (*GIS_SUFFIXES, ".dbf", ".json", ".gdb", ".zip"):
                import geopandas

                table = geopandas.read_file(path, layer=sheet, encoding=encoding)
            case _:
                return without_totals(read_delimited(path, labels, encoding, sep, decimal, header), path.name)
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:  # Each format's library has errors of its own for a damaged file.
        raise InputError(
            f"Could not read {path.name} ({error}). Check that it is whole and that its suffix fits its format, "
            "or save it again as CSV."
        ) from error
    return table.rename(columns=tidy)


def _only_csv(path: Path) -> ZipInfo | None:
    """The table in an office's download, which may come with files that describe it. None for a zipped map."""
    with ZipFile(path) as archive:
        members = {member.filename.lower(): member for member in archive.infolist()}
    if any(name.endswith(GIS_SUFFIXES) or ".gdb/" in name for name in members):
        return None
    tables = [
        one for name, one in members.items() if name.endswith(".csv") and not re.search("metadata|__macosx", name)
    ]
    if len(tables) > 1:
        raise InputError(
            f"{path.name} holds {len(tables)} tables ({examples(one.filename for one in tables)}). "
            "Unpack it, and name one of them."
        )
    return next(iter(tables), None)
