"""Data larger than memory: a Gaussian model without a lag needs only cross-products, which add up over partitions."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from spmlm_pymc._frames import column_called, from_arrow
from spmlm_pymc._messages import InputError, warn
from spmlm_pymc._types import Array
from spmlm_pymc.spec.encoding import Encoder
from spmlm_pymc.spec.rows import CrossProducts
from spmlm_pymc.tables.parquet import partitioned, parts_of

_MOST_LEVELS = 1000  # a column of numbers with more values in one partition is not a category


def is_partitioned(data: Any, *, additive: bool) -> bool:
    """Whether to go through `data` part by part. A folder of Parquet files that cannot be is read whole."""
    if not hasattr(data, "to_delayed"):
        return additive and bool(parts_of(data)) and find_spec("dask") is not None
    if not additive:
        raise InputError(
            "Partitioned data serves only Gaussian models without lag=, error= or se=, and without curves or fields. "
            "Load it first, with .compute()."
        )
    return True


def _parts(data: Any, encoder: Encoder) -> list[Any]:
    """A Dask task for each part, which gives the columns that the model reads, under the model's names."""
    import dask

    def names(columns: Any) -> dict[Any, str]:
        return {column_called(name, columns, encoder.columns): name for name in encoder.columns}

    if hasattr(data, "to_delayed"):
        found = names(data.columns)
        return data[list(found)].rename(columns=found).to_delayed()
    folder = partitioned(Path(data).expanduser(), encoder.formula.labels)
    found, schema = names(folder.schema.names), folder.schema.remove_metadata()
    return [dask.delayed(_read)(file, schema, found) for file in folder.get_fragments()]


def _read(file: Any, schema: Any, names: dict[Any, str]) -> pd.DataFrame:
    return from_arrow(file.to_table(schema=schema, columns=list(names))).rename(columns=names)


def summarise(encoder: Encoder, data: Any) -> tuple[Encoder, CrossProducts, pd.DataFrame]:
    """Two passes: one finds a sample with every category and group, and one adds up the cross-products."""
    import dask

    parts = _parts(data, encoder)
    shared = dask.delayed(encoder, traverse=False)
    samples, lengths, gaps = zip(*dask.compute(*(dask.delayed(_survey)(part, shared) for part in parts)), strict=True)
    sample, _ = encoder.clean(pd.concat([part for part in samples if len(part)] or samples, ignore_index=True))
    encoder, rows = encoder.fit(sample, None)
    if encoder.design.stateful:
        raise InputError(
            f"{', '.join(encoder.design.stateful)} would learn from all rows at once, which partitioned data does not "
            "allow. Make that column beforehand."
        )

    shared, centre = dask.delayed(encoder, traverse=False), encoder.centre(rows)
    sums = [dask.delayed(_cross_products)(part, shared, centre) for part in parts]
    while len(sums) > 1:  # a tree of sums, so that few are held at once
        sums = [dask.delayed(_total)(sums[i : i + 8]) for i in range(0, len(sums), 8)]
    products = sums[0].compute()
    if dropped := sum(lengths) - products.n:
        counts = (
            ", ".join(f"{name!r}: {count:,}" for name, count in sum(gaps[1:], gaps[0]).items() if count) or "blank text"
        )
        message = f"{dropped:,} of {sum(lengths):,} rows with missing values ({counts})."
        if encoder.missing == "raise":
            raise InputError(f'There are {message} Fill them in, or pass missing="drop".')
        warn(f"Dropped {message}")
    return encoder, products.recentred(encoder.constant), sample


def _complete(part: pd.DataFrame, encoder: Encoder) -> pd.DataFrame:
    part = part.dropna()
    return encoder.using(missing="drop").clean(part)[0] if len(part) else part


def _survey(part: pd.DataFrame, encoder: Encoder) -> tuple[pd.DataFrame, int, pd.Series]:
    """A few rows that hold each of a partition's categories and groups, its length, and its missing values."""
    table = _complete(part, encoder)
    keys = [[name] for name in table if table[name].dtype.kind not in "fiu" or table[name].nunique() <= _MOST_LEVELS]
    for name, component in encoder.components.items():
        formula = encoder.formula
        keys.append([*formula.group_columns[name], *formula.within.get(name, ()), *component.structure.columns])
    first = table.reset_index(drop=True).index < 100
    for key in keys:
        first = first | ~table.duplicated(key).to_numpy()
    return table[first], len(part), part.isna().sum()


def _cross_products(part: pd.DataFrame, encoder: Encoder, centre: Array) -> CrossProducts | None:
    table = _complete(part, encoder)
    return CrossProducts.of(encoder.encode(table), encoder.sizes, centre) if len(table) else None


def _total(parts: list[CrossProducts | None]) -> CrossProducts | None:
    found = [part for part in parts if part is not None]
    return sum(found[1:], found[0]) if found else None
