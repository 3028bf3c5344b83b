"""Tables, matrices and plain values as bytes, without pickle.

The bytes are a NumPy .npz archive: a JSON tree, and the arrays to which it points. In the tree, whatever JSON lacks is
a list that starts with the name of its kind. Reading calls only the constructors in `_BUILDERS`.
"""

import datetime
import io
import json
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely
from scipy import sparse

from spmlm_pymc._codes import Coded
from spmlm_pymc._messages import examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.geography.attributes import geometry_of
from spmlm_pymc.priors import PC


def pack(value: object) -> Array:
    packer, buffer = _Packer(), io.BytesIO()
    tree = json.dumps(packer.tree(value)).encode()
    if packer.strangers:
        warn(f"Values of type {examples(sorted(packer.strangers))} cannot be stored, and were saved as their text.")
    np.savez(buffer, np.frombuffer(tree, np.uint8), *packer.arrays)
    return np.frombuffer(buffer.getbuffer(), np.uint8)


def unpack(packed: Array) -> Any:
    with np.load(io.BytesIO(packed.tobytes()), allow_pickle=False) as archive:

        def build(node: Any) -> Any:
            if not isinstance(node, list):
                return node
            kind, *parts = node
            return archive[f"arr_{parts[0]}"] if kind == "array" else _BUILDERS[kind](*map(build, parts))

        return build(json.loads(archive["arr_0"].tobytes()))


class _Packer:
    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self.strangers: set[str] = set()

    def tree(self, value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if isinstance(value, Coded):
            return ["coded", str(value), value.code]
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, np.ndarray) and value.dtype.kind != "O":
            self.arrays.append(value)
            return ["array", len(self.arrays)]
        if (found := _container(value) or _pandas(value) or _scalar(value)) is None:
            self.strangers.add(type(value).__name__)
            return str(value)
        return [found[0], *map(self.tree, found[1:])]


def _container(value: Any) -> tuple[Any, ...] | None:
    match value:
        case PC():
            return "PC", float(value.u), float(value.p)
        case list():
            return "list", *value
        case tuple():
            return "tuple", *value
        case Mapping():
            return "dict", *value.items()
        case np.ndarray():
            return "objects", *value
        case sparse.csr_array():
            return "sparse", value.data, value.indices, value.indptr, value.shape
    return None


def _pandas(value: Any) -> tuple[Any, ...] | None:
    match value:
        case pd.DataFrame():
            geometry, columns = geometry_of(value), [column.array for _, column in value.items()]
            return "table", value.index, value.columns, None if geometry is None else geometry.name, *columns
        case pd.RangeIndex():
            return "range", value.start, value.stop, value.step, value.name
        case pd.MultiIndex():
            return "levels", list(value.levels), list(value.codes), list(value.names)
        case pd.Index():
            return "index", value.array, value.name
        case pd.Categorical():
            return "categorical", value.codes, value.categories, value.ordered
        case pd.api.extensions.ExtensionArray() if value.dtype.name == "geometry":
            return "geometry", shapely.to_wkb(np.asarray(value), hex=True), value.crs and value.crs.to_wkt()
        case pd.api.extensions.ExtensionArray() if type(value) is pd.arrays.NumpyExtensionArray:
            return "same", np.asarray(value)
        case pd.arrays.SparseArray():
            return "sparse values", value.to_dense(), value.fill_value
        case pd.api.extensions.ExtensionArray() if isinstance(value.dtype, pd.ArrowDtype):
            return "arrow values", _stream(pa.table({"values": pa.array(value)}))
        case pd.arrays.StringArray() if value.dtype.na_value is pd.NA:
            return "python text", np.asarray(value)
        # Under pandas 2, Arrow would change the dtypes of the next three.
        case pd.arrays.ArrowStringArray() if value.dtype.na_value is pd.NA:
            return "arrow text", _through_arrow(value)
        case pd.arrays.IntervalArray():
            return "intervals", value.left, value.right, value.closed
        case pd.arrays.DatetimeArray() if isinstance(value.tz, datetime.timezone):
            return "offset dates", value.tz_convert(None), value.tz.utcoffset(None).total_seconds()
        case pd.api.extensions.ExtensionArray():  # text, dates, periods and nullable numbers
            try:
                _arrow(_through_arrow(value[:1]))  # Nothing is written that cannot be read.
                return "arrow", _through_arrow(value)
            except (pa.ArrowException, TypeError, ValueError, NotImplementedError):
                return "objects", *value
    return None


def _through_arrow(values: Any) -> Array:
    return _stream(pa.Table.from_pandas(pd.DataFrame({"values": values})))


def _stream(table: pa.Table) -> Array:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return np.frombuffer(sink.getvalue(), np.uint8)


def _scalar(value: Any) -> tuple[Any, ...] | None:
    if value is pd.NA or value is pd.NaT:
        return ("na",) if value is pd.NA else ("nat",)
    match value:
        case np.datetime64() | np.timedelta64() | complex():
            return "item", np.array([value])
        case datetime.datetime() if value.tzinfo is None:  # pandas 2 would try nanoseconds, which end in 2262
            return "item", pd.array(np.array([pd.Timestamp(value).to_datetime64()]))
        case datetime.datetime() | datetime.timedelta() | pd.Period() | pd.Interval():
            return "item", pd.array([value])
        case datetime.date():
            return "date", value.isoformat()
        case datetime.time():
            return "time", value.isoformat()
        case Decimal():
            return "decimal", str(value)
        case UUID():
            return "uuid", str(value)
        case bytes():
            return "bytes", value.hex()
    return None


def _table(index: pd.Index, names: pd.Index, geometry: Any, *columns: Any) -> pd.DataFrame:
    series = {i: pd.Series(column, dtype=column.dtype) for i, column in enumerate(columns)}
    table = pd.DataFrame(series, pd.RangeIndex(len(index))).set_axis(index).set_axis(names, axis=1)
    if geometry is None:
        return table
    from geopandas import GeoDataFrame

    return GeoDataFrame(table, geometry=geometry)


def _geometry(shapes: Array, crs: str | None) -> Any:
    from geopandas.array import from_wkb

    return from_wkb(shapes, crs)


def _sparse(data: Array, indices: Array, indptr: Array, shape: tuple[int, int]) -> sparse.csr_array:
    matrix = sparse.csr_array((data, indices, indptr), shape=shape)
    matrix.check_format(full_check=True)  # SciPy's compiled code trusts the indices
    return matrix


def _arrow_table(stream: Array) -> pa.Table:
    table = pa.ipc.open_stream(pa.py_buffer(stream)).read_all()
    table.validate(full=True)
    return table


def _arrow(stream: Array) -> Any:
    table = _arrow_table(stream)
    # Format 1 wrote Arrow's own dtypes in this way too, and pandas cannot read the names of most of them.
    if table.schema.pandas_metadata["columns"][0]["numpy_type"].endswith("[pyarrow]"):
        return pd.arrays.ArrowExtensionArray(table["values"])
    return table.to_pandas()["values"].array


def _offset_dates(instants: Any, seconds: float) -> Any:
    return instants.tz_localize("UTC").tz_convert(datetime.timezone(datetime.timedelta(seconds=seconds)))


_BUILDERS: dict[str, Callable[..., Any]] = {
    "same": lambda value: value,
    "list": lambda *items: list(items),
    "tuple": lambda *items: items,
    "dict": lambda *pairs: dict(pairs),
    "objects": lambda *items: np.fromiter(items, object, len(items)),
    "sparse": _sparse,
    "table": _table,
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "levels": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "index": lambda values, name: pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False),
    "categorical": pd.Categorical.from_codes,
    "geometry": _geometry,
    "arrow": _arrow,
    "arrow values": lambda stream: pd.arrays.ArrowExtensionArray(_arrow_table(stream)["values"]),
    "python text": lambda values: pd.array(values, pd.StringDtype("python")),
    "arrow text": lambda stream: _arrow(stream).astype(pd.StringDtype("pyarrow")),
    "intervals": pd.arrays.IntervalArray.from_arrays,
    "offset dates": _offset_dates,
    "sparse values": lambda values, fill: pd.arrays.SparseArray(values, fill_value=fill),
    "na": lambda: pd.NA,
    "nat": lambda: pd.NaT,
    "item": lambda values: values[0],
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "decimal": Decimal,
    "uuid": UUID,
    "PC": PC,
    "coded": Coded,
    "bytes": bytes.fromhex,
}
