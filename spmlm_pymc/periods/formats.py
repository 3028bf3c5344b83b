"""The ways to write one period. A format reads a label's text as a moment or as a number."""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

import pandas as pd

from spmlm_pymc.periods.names import month_called, weekday_called

_PIECES = {
    "YEAR": r"(?P<year>1[5-9]\d\d|2[01]\d\d)",
    "YY": r"'?(?P<year>\d\d)",
    "END": r"(?P<end>\d\d|\d{4})",
    "NAME": r"(?P<name>[^\W\d_]{3,10})\.?",
    "DAY": r"(?P<day>\d\d?)(st|nd|rd|th)?",
    "MONTH": r"(?P<month>\d\d?)",
    "PART": r"(?P<part>\d{1,3})(st|nd|rd|th)?",
    "CLOCK": r"(([t :]|, )(?P<clock>\d\d?(:|\d\d).*))?",
    "FISCAL": r"(fy|fye|financial year|fiscal year|fiscal)",
    "~": r"[-_/.,: ]{0,2}",
    "#": r"[-_/., ]{1,2}",
}
_QUARTER, _WEEK, _HALF = "(q|qtr|quarter|quartal|t|trim|trimestre)", "(w|wk|week|kw|cw|ew|se)", "(h|s|half|semester)"
_TWO_DIGITS_END = 2049  # the last year that two digits can mean

Parts = dict[str, str]


class Format(NamedTuple):
    """The patterns of one spelling, and what their parts mean."""

    patterns: tuple[re.Pattern[str], ...]
    meaning: Callable[[Parts], datetime | float]
    unit: str  # what a number counts, or the span of time that a moment stands for; empty for an exact moment

    def read(self, text: str) -> datetime | float | None:
        for pattern in self.patterns:
            if found := pattern.fullmatch(text):
                with suppress(ValueError, OverflowError):
                    return self.meaning({name: part for name, part in found.groupdict().items() if part})
        return None


def plain_text(label: object) -> str:
    """A label in lower case, with one kind of space and of dash."""
    text = f"{label:.15g}" if isinstance(label, float) else str(label)
    return " ".join(re.sub("[‐-―−]", "-", unicodedata.normalize("NFKC", text)).lower().split())


def _format(meaning: Callable[[Parts], datetime | float], unit: str, *patterns: str) -> Format:
    expanded = (re.sub("|".join(_PIECES), lambda piece: _PIECES[piece[0]], pattern) for pattern in patterns)
    return Format(tuple(map(re.compile, expanded)), meaning, unit)


def _known(number: int | None) -> int:
    if number is None:
        raise ValueError
    return number


def _year(parts: Parts) -> int:
    year = int(parts["year"])
    if "end" in parts and (int(parts["end"]) - year) % 100 != 1:
        raise ValueError
    return year if year > 99 else _TWO_DIGITS_END - (_TWO_DIGITS_END - year) % 100


def _part(parts: Parts, most: int) -> int:
    """How many parts of the year lie before this one."""
    return range(1, most + 1).index(int(parts["part"]))


def _date(parts: Parts) -> datetime:
    month = _known(month_called(parts["name"])) if "name" in parts else int(parts["month"])
    day = datetime(_year(parts), month, int(parts.get("day", 1)))
    if "clock" not in parts:
        return day
    text = f"{day:%Y-%m-%d} {parts['clock'].upper()}"
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    if re.search("[a-z]", re.sub("[ap]m|utc|gmt", "", parts["clock"])):  # "CST" names several zones
        raise ValueError
    return pd.Timestamp(text)


def _quarter(parts: Parts) -> datetime:
    return datetime(_year(parts), 3 * _part(parts, 4) + 1, 1)


def _iso_week(parts: Parts) -> datetime:
    return datetime.fromisocalendar(_year(parts), int(parts["part"]), 1)


def _epi_week(parts: Parts) -> datetime:
    """Weeks from Sunday, of which the first holds 4 January, as in the MMWR. A week's Wednesday is in its year."""
    fourth = datetime(_year(parts), 1, 4)
    sunday = fourth + timedelta(7 * _part(parts, 53) - fourth.isoweekday() % 7)
    if (sunday + timedelta(3)).year != fourth.year:
        raise ValueError
    return sunday


def _day_of_year(parts: Parts) -> datetime:
    day = datetime(_year(parts), 1, 1) + timedelta(_part(parts, 366))
    if day.year != _year(parts):
        raise ValueError
    return day


def _hours(parts: Parts) -> float:
    sizes = {"days": 24, "hours": 1, "minutes": 1 / 60, "seconds": 1 / 3600}
    return sum(size * float(parts.get(name, 0)) for name, size in sizes.items())


_WEEKS = f"YEAR~{_WEEK}~PART", f"{_WEEK}~PART(#| of )YEAR", r"YEAR~(?P<part>\d\d)", "YEAR[-_/ ]PART", "PART[-/ ]YEAR"
_TIME = r"(?P<hours>\d\d?):(?P<minutes>\d\d)(:(?P<seconds>[\d.]+))?"
_FINANCIAL = "(FISCAL ?)?YEAR[-_/ ]{0,3}END", "(FISCAL ?)?YY[-/]END"

# Where formats agree on the fitted periods, the first of them is used.
FORMATS = {
    "financial-year": _format(_year, "financial year", *_FINANCIAL),
    "named-financial-year": _format(_year, "financial year", "FISCAL~YEAR", "FISCAL~YY", "YEAR~FISCAL"),
    "financial-quarter": _format(
        lambda parts: 4 * _year(parts) + _part(parts, 4),
        "quarter",
        *(
            spelling
            for year in (*_FINANCIAL, "FISCAL~YEAR", "FISCAL~YY")
            for spelling in (f"{year}~qPART", f"qPART~{year}")
        ),
    ),
    "year-month": _format(
        _date,
        "month",
        *(r"YEAR~(?P<month>\d\d)", r"YEAR[-_/ ]MONTH", "YEAR~(m|month)~MONTH", "m?MONTH[-_/ ]?YEAR"),
        *(r"(?P<month>\d\d)\.YEAR", "NAME~(de )?YEAR", "YEAR~NAME", "NAME~YY", "YY~NAME", "YEAR年MONTH月"),
    ),
    "year-quarter": _format(
        _quarter,
        "quarter",
        *(f"YEAR~{_QUARTER}~PART", f"{_QUARTER}~(?P<part>\\d)~YEAR", f"PART~{_QUARTER}~YEAR", f"YY~{_QUARTER}PART"),
        *(f"{_QUARTER}PART#YY", f"PART{_QUARTER}~YY", r"YEAR~0?(?P<part>\d)"),
    ),
    "year-half": _format(
        lambda parts: 2 * _year(parts) + _part(parts, 2),
        "half-year",
        *(f"YEAR~{_HALF}~PART", f"{_HALF}~(?P<part>\\d)~YEAR", f"PART~{_HALF}~YEAR", r"YEAR~(?P<part>\d)"),
    ),
    "year-week": _format(_iso_week, "week", *_WEEKS),
    "year-epiweek": _format(_epi_week, "week", *_WEEKS),
    # Counted from 1 January, every year ends in a short week 53.
    "year-week-from-january": _format(lambda parts: 53 * _year(parts) + _part(parts, 53), "week", *_WEEKS),
    "year-day": _format(_day_of_year, "", r"YEAR-?(?P<part>\d{3})"),
    "date": _format(
        _date,
        "",
        r"(?P<year>\d{4})#MONTH#DAY(/\d{4}-\d\d-\d\d)?CLOCK",
        r"YEAR(?P<month>\d\d)(?P<day>\d\d)CLOCK",
        *(
            rf"([a-z/ ]+,? )??{spelling}CLOCK"
            for spelling in ("DAY~NAME~YEAR", "DAY~NAME~YY", "NAME~DAY#YEAR", "YEAR~NAME~DAY")
        ),
        "[a-z]{3,9}( ?- ?| to )NAME~YEAR",
        "YEAR年MONTH月DAY日",
    ),
    "day-first": _format(_date, "", "DAY#MONTH#YEARCLOCK", "DAY#MONTH#YYCLOCK", r"DAY(?P<month>\d\d)YEAR"),
    "month-first": _format(_date, "", "MONTH#DAY#YEARCLOCK", "MONTH#DAY#YYCLOCK", r"MONTH(?P<day>\d\d)YEAR"),
    "year-first": _format(_date, "", r"YY-(?P<month>\d\d)-(?P<day>\d\d)CLOCK"),
    "month-name": _format(lambda parts: _known(month_called(parts["name"])), "month", "NAME"),
    "weekday": _format(lambda parts: _known(weekday_called(parts["name"])), "day", "NAME"),
    "duration": _format(lambda parts: _hours(parts) / 24, "day", rf"(?P<days>-?\d+) days?,? \+?{_TIME}"),
    "time-of-day": _format(_hours, "hour", _TIME),
    "numbers": _format(
        lambda parts: float(parts["number"].replace(",", ".")), "", r"(?P<number>[-+]?(\d+[.,]?\d*|\.\d+)(e[-+]?\d+)?)"
    ),
}
