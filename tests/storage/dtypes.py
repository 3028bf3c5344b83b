"""Four distinct values in every dtype of pandas."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa

WORDS, WHOLE, REAL = ["001", "Nile", "é <b>", "x/y"], [4, 3, 2, 1], [0.5, 0.25, 1.5, 7.0]
DATES = pd.date_range("2020-03-28", periods=4)
SPANS = pd.to_timedelta(WHOLE, unit="D")
DECIMALS = [Decimal(str(value)) for value in REAL]
TIMES = [datetime.time(hour) for hour in WHOLE]
INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]


def arrow(values, kind=None):
    return pd.arrays.ArrowExtensionArray(pa.array(values, kind))


_ARRAYS = {
    **{name: np.array(WHOLE, name) for name in INTEGERS},
    **{name: pd.array(WHOLE, name) for name in ("Int8", "Int64", "UInt16", "UInt64")},
    **{name: np.array(REAL, name) for name in ("float16", "float32", "float64", "longdouble", "complex128")},
    **{name: pd.array(REAL, name) for name in ("Float32", "Float64")},
    **{name: pd.array([True, False, True, False], name) for name in ("bool", "boolean", "bool[pyarrow]")},
    **{name: pd.array(WORDS, name) for name in ("object", "str", "string[python]", "string[pyarrow]")},
    **{f"dates[{unit}]": DATES.as_unit(unit).array for unit in ("s", "ms", "us", "ns")},
    **{f"spans[{unit}]": SPANS.as_unit(unit).array for unit in ("s", "ns")},
    "long": np.array([2**60 + i for i in range(4)]),
    "zoned": DATES.tz_localize("Europe/London").array,
    "utc": DATES.tz_localize("UTC").array,
    "fixed offset": DATES.tz_localize(datetime.timezone(datetime.timedelta(hours=5.5))).array,
    "quarters": pd.period_range("2020Q1", periods=4, freq="Q-MAR").array,
    "weeks": pd.period_range("2020-01-01", periods=4, freq="W").array,
    "intervals": pd.interval_range(0, 4, closed="left").array,
    "intervals of dates": pd.interval_range(DATES[0], periods=4).array,
    "intervals of zoned dates": pd.interval_range(DATES[0].tz_localize("Asia/Tokyo"), periods=4).array,
    "ordered": pd.Categorical([3, 1, 2, 5], [5, 4, 3, 2, 1], ordered=True),
    "categories of words": pd.Categorical(WORDS),
    "categories of bands": pd.cut(WHOLE, 4),
    "categories of dates": pd.Categorical(DATES),
    "categories of nullable": pd.Categorical(pd.array(WHOLE, "Int64")),
    "categories of arrow": pd.Categorical(arrow(WORDS)),
    "sparse numbers": pd.arrays.SparseArray([0.0, 1, 2, 3], fill_value=0.0),
    "sparse whole": pd.arrays.SparseArray(WHOLE),
    "sparse flags": pd.arrays.SparseArray([True, False, True, False]),
    "sparse words": pd.arrays.SparseArray(WORDS),
    "days": np.array(DATES.date),
    "times": np.array(TIMES),
    "decimals": np.array(DECIMALS),
    "bytes": np.array([word.encode() for word in WORDS], object),
    "pairs": pd.Series(list(zip(WORDS, WHOLE, strict=True))).array,
    "timestamps as objects": np.array(DATES.tz_localize("Europe/London"), object),
    "datetimes as objects": np.array([datetime.datetime(year, 1, 1) for year in (1, 1500, 2020, 9999)]),
    "numpy scalars": np.fromiter(DATES.to_numpy(), object),
    **{f"arrow {name}": arrow(WHOLE, name) for name in ("int8", "int64", "uint64")},
    **{f"arrow {name}": arrow(np.array(REAL, name)) for name in ("float16", "float32", "float64")},
    **{f"arrow {name}": arrow(WORDS, name) for name in ("string", "large_string", "binary")},
    "arrow fixed binary": arrow([b"ab", b"cd", b"ef", b"gh"], pa.binary(2)),
    "arrow dictionary": arrow(WORDS, pa.dictionary(pa.int8(), pa.string())),
    "arrow ordered dictionary": arrow(pa.array(pd.Categorical(WORDS, WORDS[::-1], ordered=True))),
    "arrow dictionary of numbers": arrow(pa.array(WHOLE).dictionary_encode()),
    "arrow decimal": arrow(DECIMALS, pa.decimal128(5, 2)),
    "arrow date32": arrow(DATES.date, pa.date32()),
    "arrow date64": arrow(DATES.date, pa.date64()),
    "arrow time": arrow(TIMES, pa.time64("us")),
    "arrow timestamp": arrow(DATES, pa.timestamp("ms")),
    "arrow zoned": arrow(DATES, pa.timestamp("us", "Europe/London")),
    "arrow duration": arrow(SPANS, pa.duration("s")),
    "arrow list": arrow([[value] for value in WHOLE]),
    "arrow fixed list": arrow([[value] for value in WHOLE], pa.list_(pa.int64(), 1)),
    "arrow struct": arrow([{"a": value} for value in WHOLE]),
    "arrow map": arrow([[("a", value)] for value in WHOLE], pa.map_(pa.string(), pa.int64())),
    "arrow null": arrow([None] * 4),
}
COLUMNS = {name: pd.Series(values, dtype=values.dtype) for name, values in _ARRAYS.items()}
