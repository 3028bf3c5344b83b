"""Tables of any library as pandas DataFrames, and their columns by name."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import Any

import pandas as pd
import pyarrow as pa

from spmlm_pymc._messages import InputError, examples, unknown, warn

# What offices call a row that adds up others.
TOTAL = re.compile(
    r"\s*((grand |sub-?|column )?totals?|totale|totaal|totalt|sum|insgesamt|zusammen|gesamt|ensemble|ogółem|合计|总计"
    r"|both sexes|all (ages|persons|people|sexes|races|usual residents|households)"
    r"|(total|all categories)\s*[-:,(].*):?\s*",
    re.IGNORECASE,
)
# A pointer to a footnote, after a name or an id.
FOOTNOTE = re.compile(r"(\s*[\[(]notes? ?\d[\d, ]*[\])])+\s*$", re.IGNORECASE)


def as_pandas(table: Any) -> Any:
    """A Polars or Arrow table as a DataFrame. Anything else passes through."""
    is_polars = type(table).__module__.startswith("polars.")
    if is_polars and hasattr(table, "collect"):
        table = table.collect()
    if isinstance(table, pd.DataFrame) or not hasattr(table, "__arrow_c_stream__"):
        return table
    if not (hasattr(table, "columns") or hasattr(table, "schema")):  # a single column
        return table
    frame = from_arrow(table if isinstance(table, pa.Table) else table.to_arrow() if is_polars else pa.table(table))
    # An Enum of Polars has an order. Its Categorical holds the labels as it met them, and sorts them as text.
    for name, dtype in table.schema.items() if is_polars else ():
        if type(dtype).__name__ == "Categorical":
            frame[name] = frame[name].cat.remove_unused_categories()
            frame[name] = frame[name].cat.reorder_categories(frame[name].cat.categories.sort_values())
    return frame


def from_arrow(table: pa.Table) -> pd.DataFrame:
    """A GeoDataFrame if the table has geometry. Integers with gaps stay integers, since floats would merge long ids."""
    if b"geo" in (table.schema.metadata or {}) or any(map(_is_geometry, table.schema)):
        return _with_geometry(table)
    for i, field in enumerate(table.schema):  # Polars has unsigned codes, which older versions of PyArrow refuse.
        if pa.types.is_dictionary(field.type) and pa.types.is_unsigned_integer(field.type.index_type):
            signed = pa.dictionary(pa.int64(), field.type.value_type, field.type.ordered)
            table = table.set_column(i, field.with_type(signed), table.column(i).cast(signed))
    frame = table.to_pandas(date_as_object=False)
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_integer(column.type) and column.null_count and list(frame.columns).count(name) == 1:
            frame[name] = column.to_pandas(types_mapper=pd.ArrowDtype).convert_dtypes().array
    return frame


def _is_geometry(field: pa.Field) -> bool:
    name = getattr(field.type, "extension_name", "").encode() or (field.metadata or {}).get(b"ARROW:extension:name")
    return (name or b"").startswith(b"geoarrow.")


def _with_geometry(table: pa.Table) -> pd.DataFrame:
    import geopandas

    if b"geo" not in (table.schema.metadata or {}):
        return geopandas.GeoDataFrame.from_arrow(table)
    from pyarrow import feather

    # GeoPandas reads GeoParquet's description of the geometry only from a file.
    feather.write_feather(table, buffer := pa.BufferOutputStream(), compression="uncompressed")
    return geopandas.read_feather(pa.BufferReader(buffer.getvalue()))


def tidy(name: object) -> str:
    """A column's name without the spaces around it, and in one Unicode form."""
    return unicodedata.normalize("NFC", str(name)).lstrip("\ufeff").strip()


def folded(name: object) -> str:
    """What is left of a name when its case and its footnotes do not count either."""
    return FOOTNOTE.sub("", tidy(name)).casefold()


def column_called(name: str, columns: Iterable[Any], taken: Collection[str] = ()) -> Any:
    """The column of that name, or else the only one that fits but for its case and is not `taken` under its own."""
    columns = list(columns)
    if len(exact := [column for column in columns if tidy(column) == tidy(name)]) > 1:
        raise InputError(f"The table has {len(exact)} columns called {name!r}. Rename all but one of them.")
    if exact:
        return exact[0]
    alike = [column for column in columns if folded(column) == folded(name)]
    if len(alike) > 1:
        raise InputError(f"There is no column {name!r}, and {examples(alike)} fit it but for their case. Name one.")
    if not alike or tidy(alike[0]) in taken:
        raise unknown("column", name, map(tidy, columns))
    difference = "a footnote" if FOOTNOTE.search(tidy(alike[0])) else "its case"
    warn(f"Took the column {tidy(alike[0])!r} for {name!r}, which differs only in {difference}.")
    return alike[0]
