"""Which format a column of periods has. What has two readings is refused, with the way to say which."""

import re
from collections.abc import Collection
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, examples
from spmlm_pymc.periods.bands import is_band
from spmlm_pymc.periods.formats import FORMATS, plain_text
from spmlm_pymc.periods.scales import Spans, read

_WEEKS = "year-week", "year-epiweek", "year-week-from-january"
_CYCLES = {"month-name": 12, "weekday": 7}
_MOST = 0.75  # the share of a series that must be there for it to count as full
_SPARSEST = 25  # years for each label, beyond which numbers are not taken for periods
_SAMPLE = 200  # labels that are looked at to explain a failure


def check_format(format: object) -> None:
    if not (format is None or (isinstance(format, str) and (format in FORMATS or "%" in format or "," in format))):
        raise InputError(
            f'format={format!r} is no way to read periods. It takes a pattern such as "%d/%m/%Y", all the labels in '
            f'their order such as "wet,dry", or one of {", ".join(FORMATS)}.'
        )


def format_of(labels: pd.Index) -> str | None:
    """The one format that reads all the labels, or None if there is none."""
    found = [name for name in FORMATS if all(read(name, label) is not None for label in labels)]
    found = [name for name in found if name not in _WEEKS] + [name for name in found if name in _WEEKS][:1]
    if "numbers" in found:
        found.remove("numbers")
        if not (found and _are_codes(labels, found[0])):
            return _of_numbers(labels)
    if not found or _are_bands(labels):
        return None
    if "financial-year" in found and len(labels) > 1:
        return "financial-year"
    if len(dates := [name for name in found if name.endswith("-first")]) > 1 and _differ(labels, dates):
        raise _two_readings(labels, dates)
    if found[0] in _CYCLES:
        _refuse_wrapped(labels, found[0])
    if _years_spanned(labels, found[0]) > 90 and not _all(r".*\d{4}.*", labels):
        raise InputError(f"The years of {labels.name!r} ({examples(labels)}) show no century. Write four digits.")
    return _part_of_year(labels, found) if found[0].startswith("year-") else found[0]


def refuse_strays(labels: pd.Index) -> None:
    """Refuse a column that no format reads whole, if one reads most of it."""
    _refuse_strays(labels, FORMATS)
    if len(strays := labels[[not is_band(label) for label in labels]]) <= (1 - _MOST) * len(labels):
        raise _strays(labels, strays, "bands")


def _refuse_strays(labels: pd.Index, formats: Collection[str], otherwise: str | None = None) -> None:
    some = labels[:: 1 + len(labels) // _SAMPLE]
    shares = {name: np.mean([read(name, label) is not None for label in some]) for name in formats}
    if shares and shares[best := max(shares, key=shares.__getitem__)] >= (_MOST if otherwise else 0.5):
        strays = labels[[read(best, label) is None for label in labels]]
        if len(strays) and (not otherwise or len(labels) > 7):
            raise _strays(labels, strays, best, otherwise)


def _strays(labels: pd.Index, strays: pd.Index, format: str, otherwise: str | None = None) -> InputError:
    way = 'If all are periods, list them in their order, as with format="first,second,third"'
    way += f'. If they are plain numbers, pass format="{otherwise}"' if otherwise else ""
    return InputError(
        f"Most values of {labels.name!r} are periods of one kind ({format}: {examples(labels.difference(strays), 2)}), "
        f"but {len(strays):,} are not ({examples(strays)}). Correct those, or drop their rows. {way}."
    )


def _all(pattern: str, labels: pd.Index) -> bool:
    return all(re.fullmatch(pattern, plain_text(label)) for label in labels)


def _years_spanned(labels: pd.Index, format: str) -> int:
    middle = timedelta(3 * (format in _WEEKS))  # A first week may start in December.
    years = [(one + middle).year if isinstance(one := read(format, label), datetime) else 0 for label in labels]
    return max(years) - min(years)


def _are_codes(labels: pd.Index, format: str) -> bool:
    """Whether numbers that fit a format stand for periods, as 201912 and 2019.12 may. Round amounts do not."""
    years, endings = _years_spanned(labels, format), {plain_text(label)[-1] for label in labels}
    if years > _SPARSEST * len(labels) or _all(r"\d+00", labels):
        return False
    if _all(r"\d{6,}", labels):
        return True
    if _all(r"\d+", labels) or (years and format not in _WEEKS):
        return len(endings) > 1
    return len(labels) > 3 and _fill(labels, format) >= _MOST


def _of_numbers(labels: pd.Index) -> str:
    """Plain numbers, unless they are months without their zero, or codes of which a few are wrong."""
    if _all(r"(19|20)\d\d([1-9]|1[012])", labels) and not _all(r"\d{5}", labels) and not _all(r"\d{6}", labels):
        return "%Y%m"
    if _all(r"\d{5,8}", labels):
        _refuse_strays(labels, ["year-month", "year-week", "date"], "numbers")
    return "numbers"


def _are_bands(labels: pd.Index) -> bool:
    """Ages such as 48-49 are no financial years, and 2001-03, 2004-06 and 2007-09 are no months."""
    if _all(r"\d\d-\d\d", labels):
        return all(map(is_band, labels))
    if len(labels) == 1 or not _all(r"\d{4}[-/]\d\d", labels):
        return False
    widths = {(int(text[5:]) - int(text[:4])) % 100 for text in map(plain_text, labels)}
    return len(widths) == 1 and 1 < widths.pop() <= 10


def _fill(labels: pd.Index, format: str) -> float:
    """The share of the quarters, months or weeks from the first label to the last that are among the labels."""
    spans = Spans.of(format)
    return 0 if spans is None else len(labels) / (np.ptp(spans.times(labels)) + 1)


def _differ(labels: pd.Index, formats: list[str]) -> bool:
    return any(len({read(name, label) for name in formats}) > 1 for label in labels)


def _part_of_year(labels: pd.Index, found: list[str]) -> str:
    """Whether 201903 is a month, a quarter or a week. Within one year all give the same steps."""
    first = found[0]
    if first == "year-month" and _all(r"\D+[0-3]\d|[0-3]\d\D+", labels):
        _refuse_days(labels)
    if not _all(r"[^a-z]+", labels) or not _years_spanned(labels, first):
        return first
    moments = pd.DatetimeIndex([read(first, label) for label in labels])
    if first in _WEEKS and moments.isocalendar().week.max() == 13:
        raise InputError(
            f"The periods of {labels.name!r} ({examples(labels)}) run to 13 in a year. If they are weeks, pass "
            'format="year-week". If 13 stands for the whole year, drop those rows. Otherwise number the periods.'
        )
    if len(found) == 1 or (first == "year-quarter" and moments.quarter.max() > 2):
        return first
    if first == "year-month":
        gaps = np.diff(np.sort(12 * moments.year + moments.month))
        if np.ptp(gaps) == 0 or _fill(labels, first) >= _MOST or {1, 12} <= set(moments.month):
            return first
    raise _two_readings(labels, found)


def _refuse_days(labels: pd.Index) -> None:
    """Jan-19 is January 2019 among other months, but may be 19 January among Jan-18 and Jan-20."""
    if _fill(labels, "year-month") < 1 / 4:
        raise InputError(
            f"In {labels.name!r} ({examples(labels)}) the number may be a year or a day. For years pass "
            'format="year-month". For days add the year, or pass a pattern such as format="%b-%d".'
        )


def _refuse_wrapped(labels: pd.Index, format: str) -> None:
    """November to February may be one winter, or the two ends of one year."""
    numbers = np.array([read(format, label) for label in labels])
    order = np.argsort(numbers)
    gaps = np.diff(numbers[order])
    if len(gaps) and gaps.max() > numbers.min() + _CYCLES[format] - numbers.max():
        across = ",".join(labels[np.roll(order, -1 - gaps.argmax())])
        raise InputError(
            f"The periods of {labels.name!r} may run from {labels[order[0]]} to {labels[order[-1]]}, or across the "
            f'turn of the {"week" if format == "weekday" else "year"}. Pass format="{format}" or format="{across}".'
        )


def _two_readings(labels: pd.Index, formats: list[str]) -> InputError:
    label = next((label for label in labels if _differ(pd.Index([label]), formats)), labels[-1])
    ways = []
    for name in formats:
        moment = read(name, label)
        shown = (
            f" if it is {moment.day} {moment:%B %Y}" if isinstance(moment, datetime) and name.endswith("first") else ""
        )
        ways.append(f'format="{name}"{shown}')
    return InputError(
        f"The periods of {labels.name!r} have more than one reading, as {examples([label])} has. "
        f"Tell the structure over time which is meant: pass {', or '.join(ways)}."
    )
