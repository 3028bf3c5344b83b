"""The rules by which two spellings count as the same id."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_float_dtype, is_integer_dtype, is_numeric_dtype

from spmlm_pymc._frames import FOOTNOTE
from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array

UNKNOWN, AMBIGUOUS = -1, -2

# An exponent needs its sign, as in R's "1e+05", because "1E5" may be a code.
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]*)?([eE]\+[0-9]{1,2})?")
_SCIENTIFIC = re.compile(r"[-+]?([0-9])(?:[.,]([0-9]*)[eE]\+?|[eE]\+)([0-9]{1,2})")
_PLAIN = str.maketrans("‐–—−’", "----'", "\u200b\ufeff")


class Match(NamedTuple):
    """Where each of some values stands among some ids."""

    positions: Array  # UNKNOWN where no id fits, AMBIGUOUS where several do
    mended: Array  # True where zeros, spaces, case or Unicode form had to be overlooked


def as_ids(values: Any, what: str) -> pd.Index:
    """Values as an index of plain integers or texts. They may repeat, but none may be missing."""
    if isinstance(values, pd.MultiIndex | pd.DataFrame | str | set) or not isinstance(values, Iterable):
        raise InputError(f"{what} must be one ordered list of ids, and not a {type(values).__name__}.")
    given = values if isinstance(values, pd.Index | pd.Series) else pd.Series(list(values))
    if given.dtype.name == "geometry":
        raise InputError(f"{what} holds geometry. An id must be a name or a number.")
    ids = pd.Index(given.tolist(), name=given.name, tupleize_cols=False)
    blank = ids.isna() if is_numeric_dtype(ids) else ids.isna() | (ids.astype(str).str.strip() == "")
    if blank.any():
        raise InputError(
            f"{what} has {blank.sum()} missing of {len(ids)} values (positions {examples(np.flatnonzero(blank))}). "
            "Every area needs an id: fill them in, or drop those areas."
        )
    require_exact(given, what)
    if is_float_dtype(ids) and (ids % 1 == 0).all():
        return ids.astype("int64")
    if ids.inferred_type.startswith("mixed"):  # 1 and "1" must not be two areas
        return ids.map(spelling)
    return ids


def require_exact(values: pd.Index | pd.Series, what: str) -> None:
    """Refuse values that rounding may have turned from one id into another."""
    if is_float_dtype(values):
        numbers = np.asarray(values)
        if (rounded := ~(np.spacing(np.abs(numbers)) <= 1)).any():
            raise InputError(
                f"{what} has {rounded.sum()} values that {numbers.dtype} cannot hold digit for digit "
                f"({examples(numbers[rounded])}). Read the ids as text."
            )
    elif not is_numeric_dtype(values) and (lost := list(dict.fromkeys(filter(_lost_digits, values.tolist())))):
        raise InputError(
            f"{what} has {len(lost):,} values that a spreadsheet has rounded ({examples(lost)}). Their last digits are "
            "lost, so they cannot be told from other ids. Export the ids again from their source, formatted as text."
        )


def _lost_digits(value: object) -> bool:
    """Whether this is a number in scientific notation that leaves digits out."""
    if not isinstance(value, str) or not (found := _SCIENTIFIC.fullmatch(value.strip())):
        return False
    decimals, power = found[2] or "", int(found[3])
    # R rounds nothing. It writes 100000 as 1e+05, in lower case, wherever that is shorter.
    by_r = "e+" in value and not decimals.endswith("0") and len(found[0]) <= power
    return len(decimals) < power and not by_r


def is_row_numbers(ids: pd.Index) -> bool:
    """Whether nobody chose these ids: they are the 0, 1, 2, ... that pandas gives to rows."""
    return isinstance(ids, pd.RangeIndex) and ids.name is None and ids.equals(pd.RangeIndex(len(ids)))


def spelling(value: object) -> str:
    """An id as text, with whole floats written as integers."""
    return str(int(value)) if isinstance(value, float | np.floating) and value.is_integer() else str(value)


def _number(text: str) -> str:
    """The shortest spelling of a number. Other text stays as it is."""
    if not _NUMBER.fullmatch(text):
        return text
    digits = f"{Decimal(text):f}"
    return digits.rstrip("0").removesuffix(".") if "." in digits else digits


def _essence(text: str) -> str:
    """What is left of an id without leading zeros, stray spaces, letter case, footnotes and Unicode form."""
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())
    return _number(" ".join(FOOTNOTE.sub("", folded).translate(_PLAIN).split()))


def same_ids(these: Iterable[object], those: Iterable[object]) -> bool:
    """Whether two lists have the same id in each place, however it is written."""
    return all(_essence(spelling(a)) == _essence(spelling(b)) for a, b in zip(these, those, strict=True))


def _lookup(keys: Iterable[str], among: Iterable[str]) -> Array:
    places: dict[str, int] = {}
    for position, key in enumerate(among):
        places[key] = AMBIGUOUS if key in places else position
    return np.array([places.get(key, UNKNOWN) for key in keys], dtype=np.intp)


def locate(values: pd.Index, ids: pd.Index) -> Match:
    """Find values among distinct ids: as written where possible, else by the only reading that fits."""
    if values.dtype == ids.dtype or (is_integer_dtype(values) and is_integer_dtype(ids)):
        positions = ids.get_indexer(values)
        if is_integer_dtype(ids) or (positions >= 0).all():
            return Match(positions, np.zeros(len(values), dtype=bool))

    texts, names = [spelling(value) for value in values.tolist()], [spelling(name) for name in ids.tolist()]
    if is_numeric_dtype(ids):
        texts = [_number(text) for text in texts]
    exact = _lookup(texts, names)
    loose = _lookup(map(_essence, texts), map(_essence, names))
    # A number has no spelling of its own: 1 may once have been "01" as well as "1".
    as_written = (exact >= 0) & np.array([isinstance(value, str) for value in values], dtype=bool)
    positions = np.where(as_written, exact, loose)
    mended = [
        at >= 0 and text.removesuffix(".0") != names[at].removesuffix(".0")
        for text, at in zip(texts, positions, strict=True)
    ]
    return Match(positions, np.array(mended, dtype=bool))


def vouch_for(match: Match, values: pd.Index, ids: pd.Index, what: str) -> None:
    """Refuse values that fit several ids, and tell of those that were mended."""
    if len(unclear := values[match.positions == AMBIGUOUS]):
        rivals = (name for name in ids if _essence(spelling(name)) == _essence(spelling(unclear[0])))
        raise InputError(
            f"{len(unclear)} of {what} could each mean more than one id ({examples(unclear)}): "
            f"the first may be any of {examples(rivals)}. Give them as text, written exactly as those ids are."
        )
    if match.mended.any():
        pairs = zip(values[match.mended][:3].tolist(), ids[match.positions[match.mended][:3]].tolist(), strict=True)
        warn(
            f"{match.mended.sum()} of {what} matched only after overlooking leading zeros, spaces, letter case, "
            f"footnotes or Unicode form, as in {', '.join(f'{value!r} for {name!r}' for value, name in pairs)}."
        )


def holds(column: pd.Series, values: pd.Index) -> bool:
    """Whether a column, which may have gaps and repeats, has every one of the values."""
    if column.dtype.name == "geometry" or is_bool_dtype(column):
        return False
    if is_numeric_dtype(column) and not _NUMBER.fullmatch(_essence(spelling(values[0]))):
        return False
    try:
        distinct = pd.Index(column.dropna().unique().tolist(), tupleize_cols=False)
    except TypeError:  # lists or dictionaries in the cells
        return False
    return len(distinct) >= len(values) and bool((locate(values, distinct).positions != UNKNOWN).all())


def columns_holding(table: pd.DataFrame, values: pd.Index) -> list[Any]:
    """The names of the columns that have every one of the values."""
    return [name for name, column in table.items() if holds(column, values)]
