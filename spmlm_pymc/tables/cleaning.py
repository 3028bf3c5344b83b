"""From any table to clean and complete rows of the columns that a model uses."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import infer_dtype, is_bool_dtype, is_integer_dtype, is_numeric_dtype, is_string_dtype

from spmlm_pymc._frames import column_called, tidy
from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.tables.spelling import whole
from spmlm_pymc.tables.text import Column, as_text, interpret, withheld_counts


def complete_rows(
    table: pd.DataFrame,
    columns: Iterable[str],
    *,
    labels: Collection[str] = (),
    categories: Collection[str] = (),
    optional: Collection[str] = (),
    missing: str = "drop",
    verb: str = "Dropped",
    remedy: str = 'Fill them in, or pass missing="drop".',
) -> tuple[pd.DataFrame, Array]:
    """Clean the named columns, and keep the rows that have a value in all of them.

    Parameters
    ----------
    table
        Any DataFrame. It is not changed.
    columns
        The columns to keep. A named level of the index will do, and so will a name in another case.
    labels
        Those that hold ids. Their text stays as written, and "NA" may be an id.
    categories
        Those that hold categories, even if their text looks like numbers.
    optional
        Those that hold counts, some of them withheld. Such a row is kept with NaN, and so is one marked "*" or "<10".
    missing
        "drop" leaves out incomplete rows with a warning, and "raise" refuses them.
    verb, remedy
        What the warning says was done with them, and what the refusal says to do.

    Returns
    -------
    rows
        NumPy numbers and booleans, and categoricals for text, under the table's own index.
    keep
        For each row of the table, whether it is among `rows`.

    Examples
    --------
    >>> rows, keep = complete_rows(pd.DataFrame({" price ": [3.5, 4.0], "note": ["", "sold"]}), ["price"])
    >>> rows["price"].tolist(), keep.tolist()
    ([3.5, 4.0], [True, True])
    """
    if missing not in ("drop", "raise"):
        raise InputError(f'missing= must be "drop" or "raise", not {missing!r}.')
    if not len(table):
        raise InputError("The table has no rows.")
    found = _find(table, columns)
    cleaned = {
        name: _with_gaps(name, column) if name in optional else _clean(name, column, name in labels, name in categories)
        for name, column in found.items()
    }
    gaps = {name: absent for name, (_, absent) in cleaned.items() if absent.any()}
    keep = np.ones(len(table), dtype=bool)
    for absent in gaps.values():
        keep &= ~absent
    kept = keep if gaps else slice(None)
    rows = {name: _finish(name, values[kept], name in labels) for name, (values, _) in cleaned.items()}
    if gaps:
        _report(found, gaps, keep, verb, remedy if missing == "raise" else None)
    return pd.DataFrame(rows, index=table.index[keep] if gaps else table.index, copy=False), keep


def _find(table: pd.DataFrame, names: Iterable[str]) -> dict[str, pd.Series]:
    names, own = list(names), set(map(tidy, table.columns))
    choices = [*table.columns, *(name for name in table.index.names if name is not None and tidy(name) not in own)]
    found = {name: column_called(name, choices, taken=names) for name in names}
    return {
        name: table[key] if key in table.columns else pd.Series(table.index.get_level_values(key))
        for name, key in found.items()
    }


def _with_gaps(name: str, column: pd.Series) -> Column:
    """Numbers, with NaN where they are withheld. No row counts as incomplete."""
    if column.dtype.kind in "OSU":
        codes, distinct = pd.factorize(column)
        values = np.append(withheld_counts(name, pd.Index(np.asarray(distinct), dtype=object), codes), np.nan)[codes]
    else:
        values, absent = _clean(name, column, False, False)
        if absent.any() and is_numeric_dtype(values.dtype):
            values = np.where(absent, np.nan, values)
    return values, np.zeros(len(column), dtype=bool)


def _clean(name: str, column: pd.Series, is_label: bool, is_category: bool) -> Column:
    if isinstance(column.dtype, pd.ArrowDtype) and pa.types.is_dictionary(column.dtype.pyarrow_dtype):
        column = pa.array(column.array).to_pandas()
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _declared(name, column.array, is_label, is_category)
    kind = infer_dtype(column) if column.dtype == object else None
    if is_bool_dtype(column.dtype) or kind == "boolean":
        return column.to_numpy(bool, na_value=False), np.asarray(pd.isna(column.array))
    if is_integer_dtype(column.dtype):
        # Never through floats, which would merge long ids.
        values = column.to_numpy(getattr(column.dtype, "numpy_dtype", None), na_value=0)
        return values, np.asarray(pd.isna(column.array))
    if column.dtype.kind == "c":
        raise InputError(f"Column {name!r} holds complex numbers. Make a column of real ones.")
    if is_numeric_dtype(column.dtype) or (kind in ("floating", "mixed-integer-float", "decimal") and not is_label):
        values = column.to_numpy(np.float64, na_value=np.nan)
        return values, np.isnan(values)
    if column.dtype.name == "geometry":
        raise InputError(f"Column {name!r} holds shapes. Make a column of numbers from them, such as their area.")
    if not is_string_dtype(column.dtype):  # dates and the like
        return column.array, np.asarray(column.isna())
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:
        raise InputError(f"Column {name!r} holds lists or the like. Give it one number or label a row.") from None
    if not len(distinct):
        return np.zeros(len(codes)), codes < 0
    values, absent = interpret(name, distinct, codes, is_label, is_category)
    return values.take(codes), absent[codes] | (codes < 0)


def _declared(name: str, values: pd.Categorical, is_label: bool, is_category: bool) -> Column:
    """A categorical keeps the levels and the order that its owner gave it, blank ones aside."""
    if values.categories.dtype == np.int32 and not (values.ordered or is_label or is_category):
        warn(
            f"Column {name!r} holds numbers as categories, as pandas and Dask make of a Parquet folder's keys, so each "
            f"value gets an effect. If that is meant, write C({name}). For a trend, pass the folder's path as the data."
        )
    if infer_dtype(values.categories) in ("mixed", "mixed-integer"):
        # Such as ages from Stata, of which only 99 has a value label.
        cleaned = _clean(name, pd.Series(np.asarray(values)), is_label, is_category)
        names = values.categories.map(as_text)
        if is_label or not (values.ordered and isinstance(cleaned[0], pd.Categorical) and names.is_unique):
            return cleaned
        values = values.rename_categories(names)
    if infer_dtype(values.categories) == "string" and (blank := values.categories.str.strip() == "").any():
        values = values.set_categories(values.categories[~blank])
    return values, values.codes < 0


def _finish(name: str, values: Any, is_label: bool) -> Any:
    if isinstance(values, pd.arrays.NumpyExtensionArray):
        values = np.asarray(values)
    if not isinstance(values, np.ndarray) or values.dtype.kind != "f":
        return values
    if n_infinite := np.count_nonzero(np.isinf(values)):
        raise InputError(
            f"Column {name!r} is infinite in {n_infinite:,} of {len(values):,} rows. "
            "Correct those values, or make them missing to leave the rows out."
        )
    # One missing id turns a column of integers into floats.
    return whole(values) if is_label else values


def _report(found: dict[str, pd.Series], gaps: dict[str, Array], keep: Array, verb: str, remedy: str | None) -> None:
    counts = ", ".join(f"{name!r}: {gap.sum():,}{_spelt(found[name], gap)}" for name, gap in gaps.items())
    share = f"{np.count_nonzero(~keep):,} of {len(keep):,} rows"
    if not keep.any():
        raise InputError(f"No row is complete: {share} have missing values ({counts}). Leave out the emptiest columns.")
    if remedy:
        raise InputError(f"{share} have missing values ({counts}). {remedy}")
    warn(f"{verb} {share} with missing values ({counts}).")


def _spelt(column: pd.Series, gap: Array) -> str:
    """The words that were taken to mean "missing", since one of them may have been meant as a value."""
    if not is_string_dtype(column.dtype):
        return ""
    words = [value for value in column[gap].unique() if isinstance(value, str) and value.strip()]
    return f" counting {examples(words)}" if words else ""
