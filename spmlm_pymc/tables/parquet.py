"""Parquet and Feather files, and folders of Parquet files that are partitioned as in year=2014/part-0.parquet."""

import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from spmlm_pymc._frames import folded, from_arrow
from spmlm_pymc._limits import require_memory
from spmlm_pymc._messages import InputError

SUFFIXES = (".parquet", ".parq", ".pq", ".geoparquet")

_NO_KEY = "__HIVE_DEFAULT_PARTITION__"
# Codes with leading zeros stay text, as they do in a text file.
_KEY_TYPES = {
    r"-?(0|[1-9]\d{0,17})": pa.int64(),
    r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d+)?": pa.float64(),
    r"(?i:true|false)": pa.bool_(),
}


def parts_of(source: object) -> list[Path]:
    """The Parquet files in a folder, but for the hidden ones that writers leave. Anything else has none."""
    if not isinstance(source, str | os.PathLike) or not (folder := Path(source).expanduser()).is_dir():
        return []
    files = (path for path in folder.rglob("*") if path.suffix.lower() in SUFFIXES and path.is_file())
    return sorted(path for path in files if not any(part[0] in "._" for part in path.relative_to(folder).parts))


def partitioned(folder: Path, labels: Collection[str]) -> Any:
    """The folder as an Arrow dataset. Its keys are numbers or text: as categories, a trend would become dummies."""
    from pyarrow import dataset

    files, keys = parts_of(folder), dict[str, set[str]]()
    for file in files:
        for name, equals, value in (part.partition("=") for part in file.relative_to(folder).parts[:-1]):
            if equals:
                keys.setdefault(name, set()).update({value} - {_NO_KEY})
    names, ids = list(map(str, files)), set(map(folded, labels))
    parts = dataset.dataset(names, format="parquet").get_fragments()
    try:
        schema = pa.unify_schemas([part.physical_schema for part in parts], promote_options="permissive")
    except pa.ArrowTypeError as error:
        raise InputError(f"The files in {folder.name} disagree ({error}). Give that column one type.") from None
    # Files that hold a key as a column too need no help from their folder's name.
    fields = pa.schema({n: _key_type(values, folded(n) in ids) for n, values in keys.items() if n not in schema.names})
    # pandas would put back the dtype that a key had, and the row numbers of the first file.
    metadata = {key: value for key, value in (schema.metadata or {}).items() if key != b"pandas"}
    schema = pa.schema([f for f in (*schema, *fields) if not f.name.startswith("__index_level_")], metadata)
    hive = dataset.partitioning(fields, flavor="hive")
    return dataset.dataset(names, schema, "parquet", partitioning=hive, partition_base_dir=str(folder))


def _key_type(values: set[str], is_label: bool) -> pa.DataType:
    kinds = (kind for form, kind in _KEY_TYPES.items() if all(re.fullmatch(form, value) for value in values))
    kind = next(kinds, pa.string())
    return pa.string() if is_label and kind != pa.int64() else kind


def read_parquet(path: Path, labels: Collection[str]) -> pd.DataFrame:
    """A file, or all the files of a folder."""
    from pyarrow import parquet

    if not path.is_dir():
        with parquet.ParquetFile(path) as file:
            return from_arrow(file.read(use_pandas_metadata=True))
    parts = partitioned(path, labels)
    size = 16 * parts.count_rows() * len(parts.schema)
    require_memory(size, f"Reading {path.name}", "Pass a DataFrame of only the columns in use.")
    return from_arrow(parts.to_table())


def read_feather(path: Path) -> pd.DataFrame:
    from pyarrow import feather

    return from_arrow(feather.read_table(path))
