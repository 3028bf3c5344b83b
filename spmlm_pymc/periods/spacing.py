"""The step of a series of numbers or of dates."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from spmlm_pymc._types import Array
from spmlm_pymc.periods.timeline import SAME, Spacing

_MONTHS = {"year": 12, "half-year": 6, "quarter": 3, "month": 1, "half-month": 1 / 2, "ten-day period": 1 / 3}
_DAYS = {"week": 7, "day": 1, "hour": 1 / 24, "minute": 1 / 1440, "second": 1 / 86400}
_DAYS_A_MONTH = 365.25 / 12
_FARTHEST, _USUAL = 0.3, 0.1  # how far from its step a nearly regular date may lie at most, and on average
_SHIFT = 0.15, 3  # a new date that is off exact steps by no more than this many units and days is on a step


def of_numbers(times: Array) -> Spacing:
    """The step is the largest that divides every gap: a year for 2001, 2002, 2005. Failing that it is the smallest gap.

    Numbers that were rounded, such as 2019.08, 2019.17 and 2019.25, take the step that they had before.
    """
    times = np.unique(times)
    if not len(gaps := np.diff(times)):
        return Spacing(times[0], 1)
    if not np.any(gaps % 1) and gaps.max() < 2**62:
        return Spacing(times[0], np.gcd.reduce(gaps.astype(np.int64)))
    counts = np.append(0, np.round(gaps / gaps[gaps < 1.3 * gaps.min()].mean()).cumsum())
    step = (times[-1] - times[0]) / counts[-1]
    off = np.abs((times - times[0]) / step - counts).max()
    if off < SAME and counts[-1] < 1 / SAME:
        return Spacing(times[0], step)
    if off < _USUAL and len(times) > 5 and np.median(np.diff(counts)) == 1:
        return Spacing(times[0], step, 2 * _USUAL)
    return Spacing(times[0], gaps.min())


class Calendar(NamedTuple):
    """A way to count the time since a date."""

    unit: str
    since: pd.Timestamp
    from_month_end: bool = False
    working_days: tuple[bool, ...] = ()  # from Monday

    @property
    def days(self) -> float:
        """The usual length of the unit."""
        return _MONTHS[self.unit] * _DAYS_A_MONTH if self.unit in _MONTHS else _DAYS.get(self.unit, 1)

    def elapsed(self, dates: pd.DatetimeIndex) -> Array:
        days = ((dates - self.since) / pd.Timedelta(days=1)).to_numpy()
        if self.working_days:
            return self._working(days)
        if self.unit not in _MONTHS:
            return days / self.days
        day = dates.day + (dates - dates.normalize()) / pd.Timedelta(days=1) - self.from_month_end * dates.days_in_month
        return (12 * (dates.year - self.since.year) + dates.month + day / 31).to_numpy() / _MONTHS[self.unit]

    def _working(self, days: Array) -> Array:
        """Days off share the one step from the working day before them to the one after."""
        worked = np.flatnonzero(np.roll(self.working_days, -self.since.weekday()))
        weeks, rest = np.divmod(days, 7)
        return weeks * len(worked) + np.interp(rest, [*worked, 7], np.arange(len(worked) + 1))


def of_dates(dates: pd.DatetimeIndex) -> tuple[Calendar, Spacing]:
    """The calendar in which the dates are most nearly regular, with some of them one step apart.

    Where there is none, the step is the longest that divides every gap.
    """
    dates = dates.unique().sort_values()
    fits = [(calendar, *fit) for calendar in _calendars(dates) if (fit := _fit(calendar, dates))]
    regular = [(round(off * calendar.days, 8), i) for i, (calendar, _, off, adjacent) in enumerate(fits) if adjacent]
    exact = [(off * calendar.days > 1.01 / 24, i) for i, (calendar, _, off, _) in enumerate(fits) if off < 0.05]
    if chosen := regular or exact:
        return fits[min(chosen)[1]][:2]
    days = Calendar("day", dates[0])
    return days, of_numbers(days.elapsed(dates))


def _calendars(dates: pd.DatetimeIndex) -> Iterator[Calendar]:
    """From the longest unit to the shortest."""
    for unit in _MONTHS:
        yield Calendar(unit, dates[0])
        if _MONTHS[unit] >= 1:
            yield Calendar(unit, dates[0], from_month_end=True)
    worked = np.isin(range(7), dates.day_of_week)
    weeks = (dates[-1] - dates[0]).days / 7
    if worked.sum() in (5, 6) and weeks > (2 if worked[5:].any() else 4.9 / 7) and len(dates) > 3.5 * weeks:
        yield Calendar("working day", dates[0], working_days=tuple(worked.tolist()))
    yield from (Calendar(unit, dates[0]) for unit in _DAYS)


def _fit(calendar: Calendar, dates: pd.DatetimeIndex) -> tuple[Spacing, float, bool] | None:
    """If the dates lie near whole units: their spacing, their mean distance, and whether any are one step apart."""
    times = calendar.elapsed(dates)
    usual = np.round(np.median(np.diff(times))) if len(times) > 1 else 1
    # Hours are also tried by the usual gap, since a change of the clocks makes one gap of 5 among gaps of 6.
    for size in (usual, 1) if calendar.unit == "hour" and 1 < usual < 24 else (1,):
        turns = (times - times[0]) / size
        centre = np.angle(np.exp(2j * np.pi * turns).sum()) / (2 * np.pi)
        counts = np.round(turns - centre)
        phase = np.quantile(turns - counts, 0.5, method="lower")
        off, gaps = np.abs(turns - counts - phase), np.diff(counts).astype(np.int64)
        if not gaps.all() or off.max() > _FARTHEST or off.mean() > _USUAL:
            continue
        step = np.gcd.reduce(gaps) if len(gaps) else 1
        slack = _FARTHEST if off.max() > SAME else min(_SHIFT[0], _SHIFT[1] / calendar.days)
        spacing = Spacing(times[0] + (counts[0] + phase) * size, step * size, (slack + SAME) / step)
        return spacing, off.mean() * size, bool(np.all(gaps != step) == (len(gaps) == 0))
    return None
