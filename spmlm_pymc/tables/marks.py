"""What statistical offices print in place of a figure, or beside it."""

import re
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.tables.spelling import MANY, MISSING_NUMBER, among, as_text, readings

# The US Census Bureau's codes for an estimate or a margin of error that it does not give.
SENTINELS = tuple(-111_111_111 * digit for digit in (2, 3, 5, 6, 8, 9))

# Signs that can mean nothing else among numbers. "[low]" and "(Z)" stand for almost zero, and so are not here.
_SIGN = (
    r"(?i)^(: ?[a-z]{0,3}|\[([cuwxz]|note ?\d+)\]|\((x|d|s|n|na)\)|\*+|[†‡…/!#]|\.{2,4}|-{2,4}"
    r"|suppressed|unreliable|confidential|redacted)$"
)
# Letters and words that may also be answers or grades, so they count only among measurements.
_WORD = r"(?i)^([cfnsux]|n\.?[acdps]\.?|np|n/[ad]|dsu|not (applicable|available|published|reported)|no data)$"
# A figure with a flag for provisional, estimated, unreliable or the like. A margin of error may start with its sign.
_FIGURE = r"[-−]?\d(?:[\d.,  ]*\d)?"
_FLAG = r" [bcdefnpruz]{1,3}| ?\[[a-z][a-z\d, ]*\]| ?\((?:[a-zA-Z]|Unreliable)\)| ?[*†‡]+| ?E"
_FLAGGED = rf"^(?:(?:±|\+/-) ?({_FIGURE})|({_FIGURE})(?:{_FLAG})|([-−]?\d+[.,]\d+)[A-Dpr])$"
# A bound such as "<10" or "fewer than 5", or a range such as "1-9".
_BOUND = r"(?i)^(\D*([<≤]|less|fewer|under|below)\D*\d[\d.,]*\D*|\d+\s*(-|–|to)\s*\d+|\d+ or (less|fewer))$"


class Figures(NamedTuple):
    """A column's trimmed cells, parted into figures and what stands in their place or beside them."""

    bare: pa.Array  # without flags, and blank for a mark
    marks: list[str]
    flagged: list[str]  # the first few

    @classmethod
    def of(cls, texts: pa.Array) -> Self:
        """A column that holds no plain number, or holds other text too, stays as it is."""
        if not (odd := matching(texts, r"[^-+\d.,]|^[-.]+$") & ~among(texts, MISSING_NUMBER)).any():
            return cls(texts, [], [])
        distinct = texts.filter(odd).unique()
        others = distinct.filter(np.isnan(next(iter(readings(distinct).values()))))
        is_sign, is_word, is_flagged = (matching(others, form) for form in (_SIGN, _WORD, _FLAGGED))
        if not len(others) or not (is_sign | is_word | is_flagged | matching(others, _BOUND)).all():
            return cls(texts, [], [])
        plain = texts.filter(matching(texts, r"\d|±") & ~np.asarray(pc.is_in(texts, others))).unique()
        flagged = others.filter(is_flagged)
        measured = len(plain) + len(flagged) > MANY or any(matching(one, r"\d[.,]\d").any() for one in (plain, flagged))
        if not measured and (is_word.any() or not (len(plain) or matching(flagged, r"^[±+]").any())):
            return cls(texts, [], [])
        marks = others.filter(is_sign | is_word)
        bare = pc.replace_substring_regex(texts, _FLAGGED, r"\1\2\3") if len(flagged) else texts
        return cls(pc.if_else(pc.is_in(texts, marks), "", bare), marks.to_pylist(), flagged[:3].to_pylist())


def matching(texts: pa.Array, pattern: str) -> Array:
    return np.asarray(pc.match_substring_regex(texts, pattern).fill_null(False))


def trimmed(cells: pd.Index) -> pa.Array:
    """Cells of any type as text, without the spaces around them."""
    texts = np.asarray(cells) if cells.inferred_type == "string" else map(as_text, cells)
    return pc.utf8_trim_whitespace(pa.array(texts, pa.large_string()))


def is_mark(cell: str) -> bool:
    """Whether a cell that is no number may still belong among numbers."""
    return cell in MISSING_NUMBER or any(re.match(form, cell) for form in (_SIGN, _WORD, _FLAGGED, _BOUND))


def is_bound(texts: pa.Array) -> Array:
    return matching(texts, _BOUND)


def without_marks(name: str, cells: pd.Index) -> pd.Index:
    """A column's distinct cells, where a mark is blank and a figure has lost its flag."""
    figures = Figures.of(texts := trimmed(cells))
    note_flags(name, figures.flagged)
    if figures.bare is texts:
        return cells
    return cells.astype(object).where(np.asarray(pc.equal(figures.bare, texts)), figures.bare.to_pylist())


def note_flags(name: str, flagged: list[str]) -> None:
    if flagged:
        warn(
            f"Some figures in column {name!r} have a flag or sign beside them ({examples(flagged)}), and were read "
            "without it. The table's notes say what it means."
        )


def check_bounds(name: str, marks: list[str], withheld: range) -> None:
    """Hold marks such as "<10" and "1-9" against the counts that suppressed= says are withheld."""
    meant = {mark: _counts_meant(mark) for mark in marks if re.match(_BOUND, mark)}
    wrong = [mark for mark, (low, high) in meant.items() if high != withheld[-1] or low not in (None, withheld[0])]
    if not wrong:
        return
    fact = f"Column {name!r} has {examples(wrong)}, which contradicts suppressed=({withheld[0]}, {withheld[-1]})."
    if len(set(meant.values())) > 1:
        warn(f"{fact} Its marks differ, and that one range serves for all of them.")
        return
    low, high = meant[wrong[0]]
    raise InputError(f"{fact} Pass suppressed=({min(withheld[0], high) if low is None else low}, {high}).")


def _counts_meant(mark: str) -> tuple[int | None, int]:
    """The least count, if the mark gives it, and the greatest."""
    *low, high = map(int, re.findall(r"\d+", mark))
    return (low[0], high) if low else (None, high - (not re.search(r"(?i)≤|<=|\bor\b", mark)))
