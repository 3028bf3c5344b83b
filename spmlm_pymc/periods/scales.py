"""The kinds of time that labels may lie in. Each is learned from the fitted periods, and reads new ones alike."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, time, timezone, tzinfo
from typing import Self

import numpy as np
import pandas as pd

from spmlm_pymc._codes import code_of
from spmlm_pymc._types import Array
from spmlm_pymc.periods.formats import FORMATS, plain_text
from spmlm_pymc.periods.spacing import Calendar
from spmlm_pymc.periods.timeline import Scale

_FREQUENCIES = {"year-month": "M", "year-quarter": "Q", "year-week": "W-SUN", "year-epiweek": "W-SAT"}
_UNITS = {"Y": "year", "A": "year", "Q": "quarter", "M": "month", "W": "week", "B": "working day", "D": "day"}
_NUMBERED = re.compile(r"(\D*)(\d+)(\D*)")


def read(format: str, label: object) -> datetime | float | None:
    """A label under a named format or a pattern of `strptime`, or None if it does not fit."""
    if format == "date" and isinstance(label, datetime):
        return label
    if format in FORMATS:
        text = plain_text(label)
        if isinstance(label, float) and format in _FREQUENCIES and format != "year-quarter" and label % 1:
            text += "0" * (text[-2] == ".")  # 2019.1 was 2019.10
        return FORMATS[format].read(text)
    with suppress(ValueError):
        return datetime.strptime(str(label).strip(), format)
    return None


def _moment(label: object, format: str, spans: tuple[str, ...]) -> datetime | None:
    """A new label under the fitted format, or else as a date or one of these spans, if that has only one reading."""
    if isinstance(label, pd.Period):
        label = label.start_time if _UNITS.get(label.freqstr[0], "") in (*spans, "day") else None
    if isinstance(found := read(format, label), datetime):
        return found
    others = [name for name in ("year-month", "year-quarter", "year-week") if FORMATS[name].unit in spans]
    for names in (["date"], others, ["day-first", "month-first"]):
        moments = [one for name in names if isinstance(one := read(name, label), datetime)]
        if moments and (len(set(moments)) == 1 or names is others):
            return moments[0]
    return None


@dataclass(frozen=True, eq=False)
class Numbers:
    """Labels that a format reads as numbers."""

    format: str

    @property
    def unit(self) -> str:
        return FORMATS[self.format].unit

    def times(self, labels: pd.Index) -> Array:
        if self.format == "numbers" and labels.dtype.kind in "fi":
            return labels.to_numpy()
        return np.array([read(self.format, label) for label in labels], dtype=float)


@dataclass(frozen=True, eq=False)
class Numbered:
    """Labels that differ in one number only, such as "Wave 9" and "Wave 10"."""

    before: str
    after: str
    unit: str = ""

    @classmethod
    def of(cls, labels: pd.Index) -> Self | None:
        first = _NUMBERED.fullmatch(plain_text(labels[0]))
        if first and not np.isnan((scale := cls(first[1], first[3])).times(labels)).any():
            return scale
        return None

    def times(self, labels: pd.Index) -> Array:
        found = (_NUMBERED.fullmatch(plain_text(label)) for label in labels)
        return np.array(
            [one[2] if one and one.group(1, 3) == (self.before, self.after) else "nan" for one in found], float
        )


@dataclass(frozen=True, eq=False)
class Ranks:
    """Labels in a stated order, one step apart."""

    categories: pd.Index
    unit: str = "category"

    def times(self, labels: pd.Index) -> Array:
        """The labels' own categories may go on before or after the fitted ones."""
        names = self.categories.map(str)
        if isinstance(labels, pd.CategoricalIndex):
            places = labels.categories.map(str).get_indexer(names)
            if places[0] >= 0 and np.all(np.diff(places) == 1):
                return labels.codes.astype(np.int64) - places[0]
        places = names.get_indexer([str(label) for label in labels])
        return np.where(places < 0, np.nan, places)


@dataclass(frozen=True, eq=False)
class Codes:
    """Value labels, each at the time of its code. A new period may be given by its code alone."""

    scale: Scale
    codes: dict[str, float]  # of the fitted labels

    @property
    def unit(self) -> str:
        return self.scale.unit

    def times(self, labels: pd.Index) -> Array:
        return self.scale.times(pd.Index([self.codes.get(label, code_of(label)) for label in labels]))


@dataclass(frozen=True, eq=False)
class Spans:
    """Whole quarters, months, weeks or other pandas Periods. A new date lies in the one that holds it."""

    format: str
    frequency: str

    @classmethod
    def of(cls, format: str) -> Self | None:
        return cls(format, _FREQUENCIES[format]) if format in _FREQUENCIES else None

    @property
    def unit(self) -> str:
        return _UNITS.get(self.frequency[0], "period")

    def times(self, labels: pd.Index) -> Array:
        return np.array([self._ordinal(label) for label in labels], dtype=float)

    def _ordinal(self, label: object) -> int | None:
        if self.format == "date":  # pandas' own Periods, which a file holds as their text
            with suppress(ValueError, OverflowError):
                if str(period := pd.Period(str(label), self.frequency)) == str(label):
                    return period.ordinal
        moment = _moment(label, self.format, (self.unit,))
        return None if moment is None else pd.Period(moment.replace(tzinfo=None), self.frequency).ordinal


@dataclass(frozen=True, eq=False)
class Clock:
    """The clock on which dates are compared. Midnights are days wherever they are, and other times are instants."""

    zone: tzinfo | None  # of the fitted dates
    offset: timezone  # which stays the same all year
    days: bool  # whether all fitted dates are midnights

    @classmethod
    def of(cls, moments: list[datetime], zone: tzinfo | None) -> Self:
        offset = moments[-1].utcoffset()
        days = all(moment.time() == time() for moment in moments)
        return cls(zone or moments[-1].tzinfo, UTC if offset is None else timezone(offset), days)

    def dates(self, moments: list[datetime]) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(np.array([self._shown(moment) for moment in moments], "datetime64[us]"))

    def _shown(self, moment: datetime) -> datetime:
        if self.zone is not None and not (self.days and moment.time() == time()):
            moment = (moment if moment.tzinfo else moment.replace(tzinfo=self.zone)).astimezone(self.offset)
        return moment.replace(tzinfo=None)


@dataclass(frozen=True, eq=False)
class Dates:
    """Moments, counted in the calendar's unit."""

    format: str
    clock: Clock
    calendar: Calendar

    @property
    def unit(self) -> str:
        return self.calendar.unit

    def times(self, labels: pd.Index) -> Array:
        moments = [_moment(label, self.format, ()) for label in labels]
        times = np.full(len(labels), np.nan)
        if known := [moment for moment in moments if moment is not None]:
            times[[moment is not None for moment in moments]] = self.calendar.elapsed(self.clock.dates(known))
        elif self.unit in ("quarter", "month", "week"):
            return self._within(labels)
        return times

    def _within(self, labels: pd.Index) -> Array:
        """Labels such as "2021-05" stand for the date in that month that is in step with the fitted ones."""
        starts = [_moment(label, self.format, (self.unit,)) for label in labels]
        phase = self.calendar.elapsed(pd.DatetimeIndex([self.calendar.since]))[0]
        counts = self.calendar.elapsed(pd.DatetimeIndex(np.array(starts, "datetime64[us]")))
        return phase + np.ceil(counts - phase - 1e-3)
