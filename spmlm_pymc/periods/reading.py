"""From the distinct values of a column to a timeline."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd

from spmlm_pymc._codes import codes_of
from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.periods import spacing
from spmlm_pymc.periods.bands import Bands, is_band
from spmlm_pymc.periods.choice import format_of, refuse_strays
from spmlm_pymc.periods.formats import FORMATS, plain_text
from spmlm_pymc.periods.scales import Clock, Codes, Dates, Numbered, Numbers, Ranks, Spans, read
from spmlm_pymc.periods.timeline import Scale, Timeline

Reading = tuple[Timeline, Array]  # with each label's position in the timeline
_COUNTED = re.compile(r"(day|week|month|quarter|year|period|time|wave|round|visit|t)[ _-]?\d")


def read_periods(labels: pd.Index, format: str | None = None, listed: pd.Index | None = None) -> Reading:
    """Read distinct labels as periods.

    `format` is the user's word on how they are written. `listed` holds the categories of an unordered categorical,
    whose order serves where the labels themselves show none.
    """
    if format is not None:
        return _as_stated(labels, format)
    if isinstance(labels, pd.CategoricalIndex):
        return _ordered(labels)
    if found := _inferred(labels):
        return found
    refuse_strays(labels)
    return _guessed(labels, listed)


def periods_if_any(labels: pd.Index) -> Reading | None:
    """The reading of a plain group's ids, if they are dates or text that name different periods beyond doubt."""
    kind = pd.api.types.infer_dtype(labels)
    if kind in ("datetime64", "period") or (kind == "string" and _looks_like_period(plain_text(labels[0]))):
        with suppress(InputError):
            found = _inferred(labels)
            return found if found and len(found[0].ids) == len(labels) else None
    return None


def _looks_like_period(text: str) -> bool:
    """Most groups are areas, whose codes such as "007" and "E07" are not worth reading."""
    if any(read(name, text) is not None for name in FORMATS if name != "numbers"):
        return True
    return not text.isdigit() and (is_band(text) or bool(_COUNTED.match(text)))


def coordinates(ids: pd.Index) -> pd.Index:
    """Ids as ArviZ and netCDF can hold them: Periods, zoned dates, intervals and the like become their text."""
    ids = pd.Index(ids.tolist()) if isinstance(ids, pd.CategoricalIndex) else ids
    native = isinstance(ids.dtype, np.dtype) and ids.dtype.kind != "O"
    return ids if native or pd.api.types.infer_dtype(ids) in ("string", "integer", "floating") else ids.map(str)


def _inferred(labels: pd.Index) -> Reading | None:
    if isinstance(labels, pd.PeriodIndex):
        return _on(labels, Spans("date", labels.freqstr), labels.asi8)
    if format := "date" if isinstance(labels, pd.DatetimeIndex) else format_of(labels):
        return _formatted(labels, format)
    scale = Numbered.of(labels)
    return _on(labels, scale) if scale else _banded(labels)


def _banded(labels: pd.Index) -> Reading | None:
    if (bands := Bands.of(labels)) is None:
        return None
    timeline, places = _on(labels, bands)
    if np.any(timeline.steps % 1):  # The step is the usual band, and not the narrow one of infants.
        usual = np.quantile(np.diff(timeline.times), 0.5, method="lower")
        return Timeline.of(labels, bands.times(labels), bands, timeline.spacing._replace(step=usual))
    return timeline, places


def _as_stated(labels: pd.Index, format: str) -> Reading:
    listed = "," in format and "%" not in format
    ranks = Ranks(pd.Index([name.strip() for name in format.split(",")]).unique())
    unread = np.isnan(ranks.times(labels)) if listed else [read(format, label) is None for label in labels]
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex) and np.any(unread) and not listed:
        return _inferred(labels)  # type: ignore[return-value]  # The file's reader has made dates of the text.
    if len(strays := labels[unread]):
        raise InputError(
            f'{len(strays):,} of the {len(labels):,} periods of {labels.name!r} do not fit format="{format}" '
            f"({examples(strays)}). Correct them or the format."
        )
    return _on(labels, ranks) if listed else _formatted(labels, format)


def _formatted(labels: pd.Index, format: str) -> Reading:
    if not isinstance(read(format, labels[0]), datetime):
        return _on(labels, Numbers(format))
    if spans := Spans.of(format):
        return _on(labels, spans)
    moments: list = [read(format, label) for label in labels]
    clock = Clock.of(moments, getattr(labels, "tz", None))
    calendar, steps = spacing.of_dates(dates := clock.dates(moments))
    # One instant may be written in several zones.
    return Timeline.of(labels, calendar.elapsed(dates), Dates(format, clock, calendar), steps)


def _on(labels: pd.Index, scale: Scale, times: Array | None = None) -> Reading:
    times = scale.times(labels) if times is None else times
    if (twins := pd.Index(times).duplicated(keep=False)).any():
        pair = labels[times == times[twins][0]]
        raise InputError(f"{examples(pair)} in {labels.name!r} are the same period. Write it in one way.")
    return Timeline.of(labels, times, scale, spacing.of_numbers(times))


def _ordered(labels: pd.CategoricalIndex) -> Reading:
    """The categories give the order. Where they are numbers or dates in that order, they give the gaps too."""
    found = None
    with suppress(InputError):
        found = _inferred(pd.Index(labels.tolist(), name=labels.name))
    numbers = labels.categories.dtype.kind in "fiu"
    if found and (numbers or isinstance(found[0].scale, Spans | Dates) or found[0].scale.unit == "financial year"):
        if numbers or np.all(np.diff(found[1]) > 0):
            return found
        warn(
            f"The order of the categories of {labels.name!r} ({examples(labels)}) is not that of the calendar, and was "
            "kept. For the calendar's order, make the column plain text."
        )
    return _by_codes(labels) or _on(labels, Ranks(labels.categories))


def _by_codes(labels: pd.CategoricalIndex) -> Reading | None:
    """Value labels that show no time, such as "Wave A" for 2001, lie where their codes do."""
    codes = codes_of(labels)
    if codes is None or codes.dtype.kind not in "fi" or not (found := _inferred(codes.rename(labels.name))):
        return None
    timeline, places = found
    scale = Codes(timeline.scale, {str(label): label.code for label in labels})
    return replace(timeline, ids=labels[np.unique(places, return_index=True)[1]], scale=scale), places


def _guessed(labels: pd.Index, listed: pd.Index | None) -> Reading:
    """Labels that show no time keep the order of their categories, or else that of a dictionary, with 9 before 10."""

    def by_numbers(label: object) -> list[str]:
        return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(label))]

    if listed is None or listed.astype(str).is_monotonic_increasing:
        listed = pd.Index(sorted(labels, key=by_numbers))
    timeline, places = _on(labels, Ranks(listed))
    order = examples(timeline.ids)
    years = [re.search(r"(?<!\d)(19|20)\d\d(?!\d)", plain_text(label)) for label in timeline.ids]
    remedy = 'list them in their order, as with format="first,second,third", or make an ordered categorical'
    if all(years) and not pd.Index([year[0] for year in years if year]).is_monotonic_increasing:
        raise InputError(
            f"The periods of {labels.name!r} ({order}) are in no known format, and do not sort by their years. "
            f'Pass a pattern such as format="%d/%m/%Y", or {remedy}.'
        )
    warn(
        f"The values of {labels.name!r} are taken as evenly spaced, in the order {order}. For another order, {remedy}."
    )
    return timeline, places
