"""Bands of ages or of years, such as "<1", "1-4" and "85+". Each lies at its middle."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from spmlm_pymc._types import Array
from spmlm_pymc.periods.formats import plain_text

_WORDS = re.compile(
    r"^y_?(?=\d|[lg][te])|(?<![a-z])(age group|aged?|ages|years?|yrs?|y|old|of|jahren?|ans|años)(?![a-z])"
)
_LOW, _HIGH = r"(?P<low>-?\d+(\.\d+)?)", r"(?P<high>-?\d+(\.\d+)?)"
_PATTERNS = [
    re.compile(pattern)
    for pattern in (
        rf"{_LOW} ?(-|_|to|bis|à|a) ?(?P<below><|under |unter )? ?{_HIGH}",
        rf"[\[(]({_LOW}|-inf), ?({_HIGH}|inf)[\])]",
        rf"(?P<below><|lt|u|under|unter|below|less than|younger than) ?{_HIGH}",
        rf"(<=|≤|le|up to) ?{_HIGH}",
        rf"{_HIGH} (and|or|&) (under|below|less|younger)",
        rf"{_LOW} ?(\+|-|plus|(and|or|&) (over|above|more|older|up)|und (mehr|älter)|(et|ou) plus|y más)",
        rf"(>=?|≥|ge|gt|over|above|more than|older than) ?{_LOW}",
        r"(?P<only>\d+)",
    )
]


def _ends(label: object) -> tuple[float, float, bool]:
    """The lower and the upper end, each NaN where it is open, and whether the upper end is left out."""
    text = " ".join(_WORDS.sub("", plain_text(label)).split())
    parts = next((found.groupdict() for pattern in _PATTERNS if (found := pattern.fullmatch(text))), {})
    low, high = (float(parts.get(end) or parts.get("only") or "nan") for end in ("low", "high"))
    if low > 1000 and high < 100:  # as in 2010-14
        high = low + (high - low) % 100
    return (np.nan, np.nan, False) if high < low else (low, high, bool(parts.get("below")))


def is_band(label: object) -> bool:
    return not np.isnan(_ends(label)[:2]).all()


@dataclass(frozen=True, eq=False)
class Bands:
    """An open band is taken to be as wide as the band beside it, but no age is negative."""

    inclusive: bool  # whether the bands run 0-4, 5-9 and not 0-5, 5-10
    first: float  # the width of the lowest closed band
    last: float
    unit: str = ""

    @classmethod
    def of(cls, labels: pd.Index) -> Self | None:
        if not all(map(is_band, labels)):
            return None
        low, high, below = np.array([_ends(label) for label in labels]).T
        inclusive = not np.isin(high[(below == 0) & (high != low)], low).any() and not np.any(
            np.append(low, high) % 1 > 0
        )
        widths = (high - below * inclusive - low)[np.argsort(low)]
        widths = widths[np.isfinite(widths)]
        return cls(inclusive, *(widths[[0, -1]] if len(widths) else (0, 0)))

    def times(self, labels: pd.Index) -> Array:
        low, high, below = np.array([_ends(label) for label in labels]).T
        high = high - below * self.inclusive
        lowest = np.where(high >= 0, np.maximum(high - self.first, 0), high - self.first)
        return (np.where(np.isnan(low), lowest, low) + np.where(np.isnan(high), low + self.last, high)) / 2
