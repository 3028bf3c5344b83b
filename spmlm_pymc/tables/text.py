"""What a column of text really holds: numbers, booleans, categories or ids."""

import unicodedata
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api.types import infer_dtype

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.tables.marks import Figures, is_bound, matching, note_flags, trimmed
from spmlm_pymc.tables.spelling import MANY, MISSING_LABEL, MISSING_NUMBER, MISSING_TEXT, among, as_text, readings

# Values, and which of them are missing. The value in a missing place means nothing.
Column = tuple[Any, Array]

_TRUE = frozenset({"TRUE", "True", "true"})
_FALSE = frozenset({"FALSE", "False", "false"})

_STARTS_AS_NUMBER = r"^[-+(]?\d"
_AMOUNT = r"^-?(\p{Sc}\s*-?[\d.,]+|[\d.,]+\s*[%\p{Sc}])$"


def interpret(name: str, distinct: pd.Index, codes: Array, is_label: bool, is_category: bool) -> Column:
    """Decide what a column of text or objects holds. The work and the result are on its distinct values."""
    kind = infer_dtype(distinct)
    if kind in ("date", "datetime") and len({getattr(value, "tzinfo", "day") is None for value in distinct}) > 1:
        kind = "mixed"  # Times without a zone cannot be compared with days or zoned times, but their text can be read.
    if kind in ("integer", "floating", "mixed-integer-float", "date", "datetime", "datetime64", "period"):
        return distinct.infer_objects().array, np.zeros(len(distinct), dtype=bool)
    written = pa.array(np.asarray(distinct) if kind == "string" else map(as_text, distinct), pa.large_string())
    texts = pc.utf8_trim_whitespace(written)
    no_number = among(texts, MISSING_NUMBER)
    if not is_label and np.all(no_number | among(texts, _TRUE | _FALSE)) and not no_number.all():
        return among(texts, _TRUE), no_number
    # A spreadsheet may mix true numbers with text, and no decimal mark of the text applies to them.
    real = np.full(len(texts), np.nan) if kind == "string" else np.array([_as_real(value) for value in distinct])
    is_text = np.isnan(real)
    options = readings(pc.if_else(is_text, texts, None))
    options = {decimal: np.where(is_text, numbers, real) for decimal, numbers in options.items()}
    numbers = next(iter(options.values()))
    is_stray = np.isnan(numbers) & ~no_number
    all_numbers = not is_stray.any() and not no_number.all()
    if is_label:
        absent = no_number if all_numbers else among(texts, MISSING_LABEL)
        _warn_of_lookalikes(name, written.filter(~absent).unique(), "Without a map to match them to, each is a group")
        return _sorted_categorical(written, absent, numbers if all_numbers else None), absent
    if all_numbers and not is_category:
        return _choose_reading(name, texts, options) if (is_text & ~no_number).any() else real, no_number
    if not is_category:
        _refuse_strays(name, texts, np.isfinite(numbers), is_stray, codes)
        _refuse_measurements(name, texts.filter(is_stray))
    absent = among(texts, MISSING_TEXT)
    texts = _merge_spellings(name, texts, absent)
    _warn_of_lookalikes(name, texts.filter(~absent).unique(), "Each is a category")
    return _sorted_categorical(texts, absent, numbers if all_numbers else None), absent


def with_withheld(name: str, distinct: pd.Index, counts: bool) -> tuple[Array, list[str]]:
    """The distinct values of a column as numbers, with NaN for each mark of one that was withheld, and those marks."""
    texts = trimmed(distinct)
    real = np.array([_as_real(value) for value in distinct])
    options = readings(pc.if_else(np.isnan(real), figures := Figures.of(texts).bare, None))
    options = {decimal: np.where(np.isnan(real), numbers, real) for decimal, numbers in options.items()}
    if counts:  # They are whole, so 1,250 and 1.250 are both over a thousand.
        numbers = min(options.values(), key=lambda numbers: np.count_nonzero(numbers % 1 > 0))
    else:
        numbers = _only_reading(name, figures, options)[1]
    is_mark = np.isnan(numbers) & ~among(texts, MISSING_LABEL)
    note_flags(name, texts.filter(~np.isnan(numbers) & ~np.asarray(pc.equal(texts, figures)))[:3].to_pylist())
    if len(strays := texts.filter(is_mark & matching(figures, r"\d") & ~is_bound(texts))):
        raise InputError(
            f"Column {name!r} holds text that is neither a {'count' if counts else 'number'} nor the mark of a "
            f"withheld one ({examples(strays[:6].to_pylist())}). Correct or empty those cells."
        )
    return numbers, texts.filter(is_mark).to_pylist()


def _as_real(value: object) -> float:
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan


def _only_reading(name: str, texts: pa.Array, options: dict[str, Array]) -> tuple[str, Array]:
    """The decimal mark and the numbers. Without other evidence a point marks decimals, and a comma is unclear."""
    if len(options) > 1 and len(unclear := texts.filter(pc.match_substring(texts, ","))):
        raise InputError(
            f"In column {name!r} ({examples(unclear[:6].to_pylist())}) the comma may mark "
            'decimals or thousands. Convert the column to numbers, or read its file with read_table(..., decimal=".") '
            'or decimal=",".'
        )
    return next(iter(options.items()))


def _choose_reading(name: str, texts: pa.Array, options: dict[str, Array]) -> Array:
    decimal, numbers = _only_reading(name, texts, options)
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
    if n_numbers > n_strays or is_number.sum() > MANY:
        raise InputError(
            f"Column {name!r} holds {n_numbers:,} numbers, but text in {n_strays:,} of its rows "
            f"({examples(texts.filter(is_stray)[:6].to_pylist())}). Correct or empty those cells. "
            f"If they are all categories, write C({name}) or make the column a pandas categorical."
        )


def _refuse_measurements(name: str, texts: pa.Array) -> None:
    """Refuse "$1,200", "71 m2" and dates, which would otherwise become a category for each value."""
    n_amounts, n_numeric = (pc.match_substring_regex(texts, form).true_count for form in (_AMOUNT, _STARTS_AS_NUMBER))
    if 2 * n_amounts > len(texts) or (n_numeric > MANY and 2 * n_numeric > len(texts)):
        raise InputError(
            f"Column {name!r} holds {len(texts):,} different texts that look like dates or like numbers with units "
            f"({examples(texts[:6].to_pylist())}). Make a column of plain numbers, or for categories write C({name})."
        )


def _warn_of_lookalikes(name: str, texts: pa.Array, consequence: str) -> None:
    keys = pc.utf8_lower(pc.utf8_trim_whitespace(pc.utf8_normalize(texts, "NFKC")))
    if len(keys.unique()) < len(keys):
        alike = pd.Series(texts.to_pylist(), keys.to_pylist())
        alike = alike[alike.index.duplicated(keep=False)].sort_index()
        warn(
            f"{len(alike):,} values of column {name!r} differ only in spaces, letter case or Unicode form "
            f"({examples(alike, 4)}). {consequence} of its own. Spell alike those that mean the same."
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
