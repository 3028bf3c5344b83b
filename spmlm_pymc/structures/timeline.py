"""Periods, and where they lie in time."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.structures.levels import distinct, positions

_SAME = 1e-6  # of a step


@dataclass(frozen=True, eq=False)
class Timeline:
    """Periods in their order, each at a number of steps from the first.

    The step is the largest that divides every gap: a year for 2001, 2002, 2005. Where no whole number of steps fits,
    it is the smallest gap.
    """

    ids: pd.Index
    steps: Array  # integers, if all are whole
    unit: str  # what the periods are counted in: numbers, categories, periods, months, dates or labels
    origin: float  # the first period, in that unit
    step: float

    @classmethod
    def of(cls, values: pd.Series, user: str) -> tuple[Self, Array]:
        """The distinct values as periods, and each row's position among them."""
        ids, codes = distinct(values)
        if (unit := _unit(ids)) == "labels":
            warn(
                f"{user} takes the values of {ids.name!r} as evenly spaced, in the order {examples(ids)}. "
                "For another order or for gaps, give numbers, dates or an ordered categorical."
            )
        times = np.arange(len(ids)) if unit == "labels" else _times(ids, unit, ids)
        order = np.argsort(times)
        gaps = np.diff(times[order])
        if not gaps.all():
            twins = ids[order][np.flatnonzero(gaps == 0)[0] + np.arange(2)]
            raise InputError(f"{examples(twins)} in {values.name!r} are the same period. Write it in one way.")
        step = (np.gcd.reduce(gaps) if gaps.dtype.kind in "iu" else gaps.min()) if len(gaps) else 1
        gaps = gaps / step
        gaps = gaps.round().astype(np.int64) if np.allclose(gaps, gaps.round(), rtol=0, atol=_SAME) else gaps
        return cls(ids[order], np.append(0, gaps.cumsum()), unit, times[order[0]], step), np.argsort(order)[codes]

    def locate(self, values: pd.Series) -> tuple[Array, Array]:
        """Each value's position, and the steps of the new periods, which are numbered on from the last in order."""
        codes, known = positions(values, self.ids), len(self.ids)
        if not (strange := codes >= known).any():
            return codes, np.empty(0)
        labels, which = distinct(values[strange])
        steps = (_times(labels, self.unit, self.ids) - self.origin) / self.step
        if len(lost := labels[~np.isfinite(steps)]):
            raise InputError(
                f"{len(lost)} periods of {values.name!r} ({examples(lost)}) were not in the fitted rows, and cannot be "
                f"placed in time among those ({examples(self.ids)}). Write them in the same way. To forecast, periods "
                "must be numbers, dates or the categories of an ordered categorical."
            )
        steps = np.where(np.abs(steps - steps.round()) < _SAME, steps.round(), steps)
        nearest = np.searchsorted(self.steps, steps - _SAME).clip(max=known - 1)
        fitted = np.abs(self.steps[nearest] - steps) < _SAME  # the same period, written in another way
        new = np.unique(steps[~fitted])
        codes[strange] = np.where(fitted, nearest, known + np.searchsorted(new, steps))[which]
        return codes, new


def _unit(ids: pd.Index) -> str:
    if isinstance(ids, pd.CategoricalIndex):
        return "numbers" if ids.categories.dtype.kind in "fiu" else "categories"
    if isinstance(ids, pd.PeriodIndex):
        return "periods"
    if not _numbers(ids).hasnans:
        return "numbers"
    if (dates := _dates(ids)).hasnans:
        return "labels"
    monthly = (dates.day.nunique() == 1 or dates.is_month_end.all()) and dates.to_period("M").is_unique
    return "months" if monthly else "dates"


def _times(labels: pd.Index, unit: str, fitted: pd.Index) -> Array:
    """The labels on the numeric scale of the fitted periods, or NaN where they are not of that kind."""
    if unit == "numbers":
        return _numbers(labels).to_numpy()
    if unit == "categories":
        return _ranks(labels, fitted.categories)
    if unit == "periods" and labels.dtype == fitted.dtype:
        return labels.asi8
    if unit == "labels" or not _numbers(labels).hasnans:
        return np.full(len(labels), np.nan)
    dates = _dates(labels)
    if unit == "periods":
        times = dates.to_period(fitted.freq).asi8
    elif unit == "dates":
        times = dates.as_unit("us").asi8
    else:
        usual = _dates(fitted)
        days = dates.day - (dates.days_in_month if usual.is_month_end.all() else usual.day[0])
        times = (dates.year * 12 + dates.month + (days / 31 if days.to_numpy().any() else 0)).to_numpy()
    return np.where(dates.isna(), np.nan, times) if dates.hasnans else times


def _numbers(labels: pd.Index) -> pd.Index:
    return pd.to_numeric(labels.astype(str), errors="coerce")


def _dates(labels: pd.Index) -> pd.DatetimeIndex:
    if not isinstance(labels, pd.DatetimeIndex):
        labels = pd.to_datetime(labels.astype(str), format="ISO8601", errors="coerce")
    return labels.tz_localize(None)  # a day stays a day when the clocks change


def _ranks(labels: pd.Index, categories: pd.Index) -> Array:
    """Places among the categories. The labels' own may go on before or after them."""
    if isinstance(labels, pd.CategoricalIndex):
        places = labels.categories.get_indexer(categories)
        if places[0] >= 0 and np.all(np.diff(places) == 1):
            return labels.codes.astype(np.int64) - places[0]
    places = categories.get_indexer(labels.astype(object))
    return np.where(places < 0, np.nan, places)
