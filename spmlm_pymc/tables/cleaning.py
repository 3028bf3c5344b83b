"""From any table to clean and complete rows of the columns that a model uses."""

import unicodedata
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api.types import infer_dtype, is_bool_dtype, is_integer_dtype, is_numeric_dtype, is_string_dtype

from spmlm_pymc._messages import InputError, examples, unknown, warn
from spmlm_pymc._types import Array
from spmlm_pymc.tables.spelling import MISSING_LABEL, MISSING_NUMBER, MISSING_TEXT, among, readings, tidy, whole

# Values for every row, and which of them are missing. A missing row's value means nothing.
_Column = tuple[Any, Array]

_TRUE = frozenset({"TRUE", "True", "true"})
_FALSE = frozenset({"FALSE", "False", "false"})
_MANY_NUMBERS = 20


def complete_rows(
    table: pd.DataFrame,
    columns: Iterable[str],
    *,
    labels: Collection[str] = (),
    categories: Collection[str] = (),
    missing: str = "drop",
) -> tuple[pd.DataFrame, Array]:
    """Clean the named columns, and keep the rows that have a value in all of them.

    Parameters
    ----------
    table
        Any DataFrame. It is not changed.
    columns
        The columns to keep. A named level of the index will do.
    labels
        Those that hold ids. Their text stays as written, and "NA" may be an id.
    categories
        Those that hold categories, even if their text looks like numbers.
    missing
        "drop" leaves out incomplete rows with a warning, and "raise" refuses them.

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
        raise unknown("option missing =", missing, ["drop", "raise"])
    if not len(table):
        raise InputError("The table has no rows.")
    found = _find(table, columns)
    cleaned = {name: _clean(name, column, name in labels, name in categories) for name, column in found.items()}
    gaps = {name: absent for name, (_, absent) in cleaned.items() if absent.any()}
    keep = np.ones(len(table), dtype=bool)
    for absent in gaps.values():
        keep &= ~absent
    kept = keep if gaps else slice(None)
    rows = {name: _finish(name, values[kept], name in labels) for name, (values, _) in cleaned.items()}
    if gaps:
        _report(found, gaps, keep, missing)
    return pd.DataFrame(rows, index=table.index[keep] if gaps else table.index, copy=False), keep


def _find(table: pd.DataFrame, names: Iterable[str]) -> dict[str, pd.Series]:
    positions: dict[str, list[int]] = {}
    for position, name in enumerate(table.columns):
        positions.setdefault(tidy(name), []).append(position)
    found = {}
    for name in names:
        match positions.get(tidy(name), []):
            case [position]:
                found[name] = table[table.columns[position]]
            case [] if name in table.index.names:
                found[name] = pd.Series(table.index.get_level_values(name))
            case []:
                raise unknown("column", name, positions)
            case several:
                raise InputError(f"The table has {len(several)} columns called {name!r}. Rename all but one of them.")
    return found


def _clean(name: str, column: pd.Series, is_label: bool, is_category: bool) -> _Column:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _declared(name, column.array, is_label)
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
    if not is_string_dtype(column.dtype) and infer_dtype(column) not in ("date", "datetime", "datetime64", "period"):
        if column.dtype.name == "geometry":
            raise InputError(f"Column {name!r} holds shapes. Make a column of numbers from them, such as their area.")
        return column.array, np.asarray(column.isna())
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:
        raise InputError(f"Column {name!r} holds lists or the like. Give it one number or label a row.") from None
    values, absent = _interpret(name, distinct, codes, is_label, is_category)
    if not len(distinct):
        return np.zeros(len(codes)), codes < 0
    return values.take(codes), absent[codes] | (codes < 0)


def _interpret(name: str, distinct: pd.Index, codes: Array, is_label: bool, is_category: bool) -> _Column:
    """Decide what a column of text or objects holds. All the work is on its distinct values."""
    kind = infer_dtype(distinct)
    if kind in ("integer", "floating", "mixed-integer-float", "date", "datetime", "datetime64", "period"):
        return distinct.infer_objects().array, np.zeros(len(distinct), dtype=bool)
    written = pa.array(np.asarray(distinct) if kind == "string" else map(_as_text, distinct), pa.large_string())
    texts = pc.utf8_trim_whitespace(written)
    no_number = among(texts, MISSING_NUMBER)
    if not is_label and np.all(no_number | among(texts, _TRUE | _FALSE)) and not no_number.all():
        return among(texts, _TRUE), no_number
    options = readings(texts)
    numbers = next(iter(options.values()))
    is_stray = np.isnan(numbers) & ~no_number
    all_numbers = not is_stray.any() and not no_number.all()
    if is_label:
        absent = no_number if all_numbers else among(texts, MISSING_LABEL)
        return _sorted_categorical(written, absent, numbers if all_numbers else None), absent
    if all_numbers and not is_category:
        return _choose_reading(name, texts, options), no_number
    if not is_category:
        _refuse_strays(name, texts, np.isfinite(numbers), is_stray, codes)
    absent = among(texts, MISSING_TEXT)
    return _sorted_categorical(_merge_spellings(name, texts, absent), absent, numbers if all_numbers else None), absent


def _as_text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _choose_reading(name: str, texts: pa.Array, options: dict[str, Array]) -> Array:
    if len(options) > 1 and len(unclear := texts.filter(pc.match_substring(texts, ","))):
        raise InputError(
            f"In {len(unclear):,} values of column {name!r} ({examples(unclear[:6].to_pylist())}) the comma may mark "
            'decimals or thousands. Convert the column to numbers, or read its file with read_table(..., decimal=".") '
            'or decimal=",".'
        )
    decimal, numbers = next(iter(options.items()))
    warn(
        f"Column {name!r} holds numbers as text, and was read as numbers"
        f"{' with decimal commas' if decimal == ',' else ''}. If they are codes of categories, write C({name})."
    )
    return numbers


def _refuse_strays(name: str, texts: pa.Array, is_number: Array, is_stray: Array, codes: Array) -> None:
    if not is_number.any():
        return
    counts = np.bincount(codes + 1, minlength=len(texts) + 1)[1:]
    n_numbers, n_strays = counts[is_number].sum(), counts[is_stray].sum()
    if n_numbers > n_strays or is_number.sum() > _MANY_NUMBERS:
        raise InputError(
            f"Column {name!r} holds {n_numbers:,} numbers, but text in {n_strays:,} of its rows "
            f"({examples(texts.filter(is_stray)[:6].to_pylist())}). Correct or empty those cells. "
            f"If the column holds categories, write C({name})."
        )


def _merge_spellings(name: str, texts: pa.Array, absent: Array) -> pa.Array:
    """Trimmed texts in one Unicode form, with a warning where that made two categories one."""
    texts = pa.array([unicodedata.normalize("NFC", text) for text in texts.to_pylist()], texts.type)
    present = pd.Index(texts.filter(~absent).to_pylist())
    if len(merged := present[present.duplicated()].unique()):
        warn(
            f"In column {name!r}, values that differ only in spaces or Unicode form "
            f"count as one category ({examples(merged)})."
        )
    return texts


def _sorted_categorical(texts: pa.Array, absent: Array, numbers: Array | None) -> pd.Categorical:
    """Text that is all numbers sorts as numbers, so that 10 follows 9 as it would in a column of numbers."""
    order = np.asarray(pc.sort_indices(texts)) if numbers is None else np.argsort(numbers, kind="stable")
    values = pd.Index(texts.to_pandas())
    levels = values[order[~absent[order]]].unique()
    return pd.Categorical.from_codes(levels.get_indexer(values), levels)


def _declared(name: str, values: pd.Categorical, is_label: bool) -> _Column:
    """A categorical keeps the levels and the order that its owner gave it, blank ones aside."""
    if infer_dtype(values.categories) in ("mixed", "mixed-integer"):
        # Such as ages from Stata, of which only 99 has a value label.
        return _clean(name, pd.Series(np.asarray(values)), is_label, False)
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


def _report(found: dict[str, pd.Series], gaps: dict[str, Array], keep: Array, missing: str) -> None:
    counts = ", ".join(f"{name!r}: {gap.sum():,}{_spelt(found[name], gap)}" for name, gap in gaps.items())
    share = f"{np.count_nonzero(~keep):,} of {len(keep):,} rows"
    if not keep.any():
        raise InputError(f"No row is complete: {share} have missing values ({counts}). Leave out the emptiest columns.")
    if missing == "raise":
        raise InputError(f'{share} have missing values ({counts}). Fill them in, or pass missing="drop".')
    warn(f"Dropped {share} with missing values ({counts}).")


def _spelt(column: pd.Series, gap: Array) -> str:
    """The words that were taken to mean "missing", since one of them may have been meant as a value."""
    if not is_string_dtype(column.dtype):
        return ""
    words = [value for value in column[gap].unique() if isinstance(value, str) and value.strip()]
    return f" counting {examples(words)}" if words else ""
