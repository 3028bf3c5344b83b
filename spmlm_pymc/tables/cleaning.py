"""From any table to clean and complete rows of the columns that a model uses."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import infer_dtype, is_bool_dtype, is_integer_dtype, is_numeric_dtype, is_string_dtype

from spmlm_pymc._codes import numeric_codes
from spmlm_pymc._frames import column_called, tidy
from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.tables.labelled import note_labels, with_labels_as_values
from spmlm_pymc.tables.marks import SENTINELS, check_bounds, note_flags, without_marks
from spmlm_pymc.tables.remarks import remarks
from spmlm_pymc.tables.spelling import as_text, whole
from spmlm_pymc.tables.text import Column, interpret, with_withheld
from spmlm_pymc.tables.totals import subtotals

_HIDDEN = (
    "suppressed",
    "confidential",
    "redacted",
    "*",
    "[c]",
    ": c",
    "x",
    "(d)",
)  # marks of a figure that is too small


def complete_rows(
    table: pd.DataFrame,
    columns: Iterable[str],
    *,
    labels: Collection[str] = (),
    categories: Collection[str] = (),
    optional: Collection[str] = (),
    withheld: range | None = None,
    missing: str = "drop",
    verb: str = "Dropped",
    remedy: str = 'Fill them in, or pass missing="drop".',
    drop_totals: bool = False,
    literal: bool = False,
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
        Those that hold numbers, some of them withheld. Such a row is kept with NaN, and so is one marked "*" or "<10".
    withheld
        The counts that are withheld, if the optional columns hold counts.
    missing
        "drop" leaves out incomplete rows with a warning, and "raise" refuses them.
    verb, remedy
        What the warning says was done with them, and what the refusal says to do.
    drop_totals
        Whether to look for rows that add up others, and leave them out.
    literal
        Whether to take the marks of offices and the labels of numbers for values, as the fits of edition 2 did.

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
    counted = ~subtotals(table) if drop_totals else np.ones(len(table), dtype=bool)
    index = table.index
    if not counted.all():
        found, index = {name: column[counted] for name, column in found.items()}, index[counted]

    def read(name: str, column: pd.Series) -> Column:
        if name in optional:
            return _with_gaps(name, column, withheld, literal)
        if literal:
            return _literally(name, column, name in labels, name in categories)
        return _used(name, column, name in labels, name in categories)

    cleaned = {name: read(name, column) for name, column in found.items()}
    gaps = {name: absent for name, (_, absent) in cleaned.items() if absent.any()}
    keep = np.ones(len(index), dtype=bool)
    for absent in gaps.values():
        keep &= ~absent
    kept = keep if gaps else slice(None)
    rows = {name: _finish(name, values[kept], name in labels) for name, (values, _) in cleaned.items()}
    if gaps:
        _report(found, gaps, keep, verb, remedy if missing == "raise" else None)
    counted[counted.copy()] = keep
    return pd.DataFrame(rows, index=index[keep] if gaps else index, copy=False), counted


def _find(table: pd.DataFrame, names: Iterable[str]) -> dict[str, pd.Series]:
    names, own = list(names), set(map(tidy, table.columns))
    choices = [*table.columns, *(name for name in table.index.names if name is not None and tidy(name) not in own)]
    found = {name: column_called(name, choices, taken=names) for name in names}
    return {
        name: table[key] if key in table.columns else pd.Series(table.index.get_level_values(key))
        for name, key in found.items()
    }


def _used(name: str, column: pd.Series, is_label: bool, is_category: bool) -> Column:
    """A column's values, without the marks and codes that offices put for a missing figure."""
    if is_label or is_category:
        return _clean(name, column, is_label, is_category)
    note_labels(name, column)
    note_flags(name, remarks(column, "flagged"))
    values, absent = _clean(name, column, False, False, marked=True)
    return values, absent | _sentinels(values)


def _literally(name: str, column: pd.Series, is_label: bool, is_category: bool) -> Column:
    values, absent = _clean(name, with_labels_as_values(column), is_label, is_category)
    if (coded := _sentinels(values)).any():
        warn(
            f"Column {name!r} holds {examples(map(as_text, np.unique(values[coded])))} in {coded.sum():,} rows. That "
            "is the US Census Bureau's code for a missing figure, and here it counts as a number. Replace it."
        )
    return values, absent


def _sentinels(values: Any) -> Array:
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "if" or not (values < -2e8).any():
        return np.zeros(len(values), dtype=bool)
    return np.isin(values, [*SENTINELS, *np.array(SENTINELS, np.float32).tolist()])


def _with_gaps(name: str, column: pd.Series, withheld: range | None, literal: bool) -> Column:
    """Numbers, with NaN where they are withheld. No row counts as incomplete."""
    marks = remarks(column, "marks")
    note_flags(name, remarks(column, "flagged"))
    if (values := numeric_codes(column)) is not None:
        note_labels(name, column)
    elif column.dtype.kind in "OSU":
        codes, distinct = pd.factorize(column)
        numbers, marks = with_withheld(name, pd.Index(np.asarray(distinct), dtype=object), withheld is not None)
        values = np.append(numbers, np.nan)[codes]
    else:
        note_labels(name, column)
        values, absent = _clean(name, column, False, False)
        if absent.any() and is_numeric_dtype(values.dtype):
            values = np.where(absent, np.nan, values)
    if not literal and (coded := _sentinels(values)).any():
        marks, values = [*marks, *map(as_text, np.unique(values[coded]))], np.where(coded, np.nan, values)
    if withheld is not None:
        check_bounds(name, marks, withheld)
    if marks and (gaps := np.count_nonzero(pd.isna(values))):
        warn(
            f"{gaps:,} of the {len(column):,} values of column {name!r} are marks or blank ({examples(marks)}), and "
            f"were taken for withheld {'figures' if withheld is None else 'counts'}."
        )
    return values, np.zeros(len(column), dtype=bool)


def _clean(name: str, column: pd.Series, is_label: bool, is_category: bool, marked: bool = False) -> Column:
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
        if is_label or is_category:
            raise InputError(f"Column {name!r} holds shapes, which cannot be ids or categories. Name another column.")
        return column.array, column.array.isna() | column.array.is_empty
    if not is_string_dtype(column.dtype):  # dates and the like
        return column.array, np.asarray(column.isna())
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:
        raise InputError(f"Column {name!r} holds lists or the like. Give it one number or label a row.") from None
    if not len(distinct):
        return np.zeros(len(codes)), codes < 0
    values, absent = interpret(
        name, without_marks(name, distinct) if marked else distinct, codes, is_label, is_category
    )
    return values.take(codes), absent[codes] | (codes < 0)


def _declared(name: str, values: pd.Categorical, is_label: bool, is_category: bool) -> Column:
    """A categorical keeps the levels and the order that its owner gave it, blank ones aside."""
    if values.categories.dtype == np.int32 and not (values.ordered or is_label or is_category):
        warn(
            f"Column {name!r} holds numbers as categories, as pandas and Dask make of a Parquet folder's keys, so each "
            f"value gets an effect. If that is meant, write C({name}). For a trend, pass the folder's path as the data."
        )
    if infer_dtype(values.categories) in ("mixed", "mixed-integer"):
        # Such as ages that pandas read from Stata, of which only 99 has a value label.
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
    words = {name: _spelt(found[name], gap) for name, gap in gaps.items()}
    counts = ", ".join(
        f"{name!r}: {gap.sum():,}" + f" counting {examples(words[name])}" * bool(words[name])
        for name, gap in gaps.items()
    )
    share = f"{np.count_nonzero(~keep):,} of {len(keep):,} rows"
    if not keep.any():
        raise InputError(f"No row is complete: {share} have missing values ({counts}). Leave out the emptiest columns.")
    if remedy:
        raise InputError(f"{share} have missing values ({counts}). {remedy}")
    hidden = verb == "Dropped" and any(str(word).casefold() in _HIDDEN for some in words.values() for word in some)
    advice = " If they are small counts of the outcome, that makes the rates too high: pass suppressed=." * hidden
    warn(f"{verb} {share} with missing values ({counts}).{advice}")


def _spelt(column: pd.Series, gap: Array) -> list[object]:
    """The words and codes that were taken to mean "missing", since one of them may have been meant as a value."""
    cells = [as_text(cell) for cell in column[gap].dropna().unique()]
    return [*remarks(column, "marks"), *filter(str.strip, cells)]
