"""A table from a DataFrame or from a file of any common format."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from spmlm_pymc._frames import as_pandas, folded, tidy
from spmlm_pymc._messages import InputError, examples, unknown, warn
from spmlm_pymc.tables.delimited import read_delimited
from spmlm_pymc.tables.layout import SAMPLE_ROWS, column_names, find_header, without_totals
from spmlm_pymc.tables.parquet import SUFFIXES, parts_of, read_feather, read_parquet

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
    """Read a CSV, TSV, spreadsheet, Parquet, Feather, Stata or GIS file. A DataFrame passes through as it is.

    Parameters
    ----------
    source
        A table of pandas, Polars or Arrow, a folder of Parquet files, or a file's path. The suffix gives the format,
        and an unknown one means delimited text.
    labels
        Columns of ids. From a text file they stay text as written, leading zeros included.
    encoding, sep, decimal
        A text file's encoding, separator and decimal mark. Each is detected unless it is given.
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
                return without_totals(_read_workbook(path, labels, header, sheet), path.name)
            case _ if suffix in SUFFIXES:
                table = read_parquet(path, labels)
            case ".feather" | ".arrow":
                table = read_feather(path)
            case ".dta":
                table = pd.read_stata(path)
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


def _read_workbook(path: Path, labels: set[str], header: int | None, sheet: str | None) -> pd.DataFrame:
    with pd.ExcelFile(path, "openpyxl" if path.suffix.lower() in (".xlsx", ".xlsm") else "calamine") as book:
        if sheet is not None and sheet not in book.sheet_names:
            raise unknown("sheet", sheet, book.sheet_names)
        sheet = sheet or _choose_sheet(book, labels, path.name)
        cells = pd.read_excel(book, sheet, header=None, dtype=object, keep_default_na=False, na_values=[""])
    cells = cells.dropna(axis=1, how="all")
    first_rows = cells.head(SAMPLE_ROWS).fillna("").map(str).to_numpy().tolist()
    top = find_header(first_rows, header, path.name)
    rows = cells.iloc[top + 1 :].dropna(how="all").reset_index(drop=True)
    return rows.infer_objects().set_axis(column_names(first_rows[top]), axis=1)


def _choose_sheet(book: pd.ExcelFile, labels: set[str], file: str) -> str:
    """The first sheet that names the label columns, or else the first that is not empty."""
    tops = {name: pd.read_excel(book, name, header=None, nrows=SAMPLE_ROWS) for name in book.sheet_names}
    used = [name for name, top in tops.items() if top.size] or list(tops)
    fitting = [
        name for name in used if set(map(folded, labels)) <= set(map(folded, tops[name].to_numpy().flat))
    ] or used
    if len(fitting) > 1:
        warn(
            f"{file} has {len(used)} sheets ({examples(used)}), and {fitting[0]!r} was read. "
            "To choose another, use read_table(..., sheet=)."
        )
    return fitting[0]
