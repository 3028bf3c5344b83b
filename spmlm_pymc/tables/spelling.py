"""How people spell names, numbers and missing values."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spmlm_pymc._types import Array

# Each set holds the one before. "NA" may name an area, and "None" or "-" may be an answer.
MISSING_LABEL = frozenset({"", ".", "N/A", "n/a", "#N/A", "#NA", "<NA>", "NaN", "nan", "NULL", "null", "#NULL!", "\\N"})
MISSING_TEXT = MISSING_LABEL | {"NA"}
MISSING_NUMBER = MISSING_TEXT | {
    *("na", "Na", "n.a.", "N.A.", "NAN", "-nan", "Null", "None", "none", "missing", "Missing"),
    *("-", "--", "–", "—", "..", "...", "?", "#DIV/0!", "#VALUE!", "#NUM!"),
}

# More distinct values than this, all starting like numbers, are measurements rather than categories.
MANY = 20

_GAPS = " '’\u00a0\u2009\u202f"
_NUMBER = {
    decimal: rf"^[-+−]?(((\d+|[1-9]\d{{0,2}}({groups}\d\d)*({groups}\d{{3}})+)([{decimal}]\d*)?|[{decimal}]\d+)"
    r"([eE][-+]?\d+)?|(?i:inf|infinity))$"
    for decimal, groups in ((".", f"[,{_GAPS}]"), (",", f"[.{_GAPS}]"))
}


def as_text(value: object) -> str:
    """A cell as text, which is the same for 3, 3.0 and "3"."""
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def among(texts: pa.Array, spellings: frozenset[str]) -> Array:
    """Which texts are null or one of the spellings."""
    return np.asarray(pc.is_in(texts, pa.array([None, *spellings], texts.type)))


def parse_numbers(texts: pa.Array, decimal: str) -> Array:
    """The texts as floats under a decimal mark, thousands separators allowed, and NaN where they are no number."""
    texts = pc.if_else(pc.match_substring_regex(texts, _NUMBER[decimal]), texts, None)
    texts = pc.replace_substring_regex(texts, rf"[^-−\w{decimal}]", "")
    texts = pc.replace_substring(pc.replace_substring(texts, "−", "-"), ",", ".")
    return np.asarray(texts.cast(pa.float64()))


def readings(texts: pa.Array) -> dict[str, Array]:
    """The texts as numbers, under each decimal mark that explains the most of them. Equal readings count once."""
    point, comma = parse_numbers(texts, "."), parse_numbers(texts, ",")
    lead = int(np.isnan(comma).sum() - np.isnan(point).sum())
    if lead > 0 or np.array_equal(point, comma, equal_nan=True):
        return {".": point}
    return {",": comma} if lead < 0 else {".": point, ",": comma}


def whole(numbers: Array) -> Array:
    """Floats as integers, if all of them are whole and small enough to be exact."""
    return numbers.astype(np.int64) if np.all((numbers == np.rint(numbers)) & (np.abs(numbers) < 2**53)) else numbers
