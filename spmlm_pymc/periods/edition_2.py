"""How periods were read for the saved fits of edition 2, mistakes included. No new model comes this way.

Such a fit must give what it gave, so nothing here may change. Its trend is per step, whatever the column's unit.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spmlm_pymc._types import Array
from spmlm_pymc.periods.timeline import SAME, Spacing, Timeline


@dataclass(frozen=True, eq=False)
class _Scale:
    """Times in steps since the first period."""

    kind: str
    fitted: pd.Index
    origin: float
    step: float
    unit: str = "period"

    def times(self, labels: pd.Index) -> Array:
        return (_times(labels, self.kind, self.fitted) - self.origin) / self.step


def read_periods(labels: pd.Index) -> tuple[Timeline, Array]:
    """The timeline of sorted distinct labels, and each label's position in it."""
    kind = _kind(labels)
    times = np.arange(len(labels)) if kind == "labels" else _times(labels, kind, labels)
    order = np.argsort(times)
    gaps = np.diff(times[order])
    step = np.gcd.reduce(gaps) if gaps.dtype.kind in "iu" else gaps.min()
    gaps = gaps / step
    gaps = gaps.round().astype(np.int64) if np.allclose(gaps, gaps.round(), rtol=0, atol=SAME) else gaps
    scale = _Scale(kind, labels[order], times[order[0]], step)
    return Timeline(labels[order], np.append(0, gaps.cumsum()), scale, Spacing(0, 1)), np.argsort(order)


def _kind(ids: pd.Index) -> str:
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


def _times(labels: pd.Index, kind: str, fitted: pd.Index) -> Array:
    """The labels on the numeric scale of the fitted periods, or NaN where they are not of that kind."""
    if kind == "numbers":
        return _numbers(labels).to_numpy()
    if kind == "categories":
        return _ranks(labels, fitted.categories)
    if kind == "periods" and labels.dtype == fitted.dtype:
        return labels.asi8
    if kind == "labels" or not _numbers(labels).hasnans:
        return np.full(len(labels), np.nan)
    dates = _dates(labels)
    if kind == "periods":
        times = dates.to_period(fitted.freq).asi8
    elif kind == "dates":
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
