"""Files of Stata, SPSS and SAS, whose values may have labels."""

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spmlm_pymc._codes import Coded
from spmlm_pymc._frames import folded, tidy
from spmlm_pymc._messages import InputError, warn
from spmlm_pymc.tables.remarks import remark, remarks
from spmlm_pymc.tables.spelling import as_text, whole

_READERS = {".sav": "sav", ".zsav": "sav", ".por": "por", ".sas7bdat": "sas7bdat", ".xpt": "xport", ".xport": "xport"}
LABELLED_SUFFIXES = (".dta", ".sas7bcat", *_READERS)

# pyreadstat knows the commonest formats of dates, at their usual widths. These show a date too.
_DATE_FORMAT = re.compile(
    r"(QYR|MOYR|WKYR|[AEJS]?DATE|MONYY|YYMON|YEAR|YYQ[CDNPRS]?|(YYMM|MMYY|YYMMDD|DDMMYY|MMDDYY)[BCDNPS]?"
    r"|WORDDAT[EX]|WEEKDAT[EX]|[BE]8601DA)\d*\.?"
)
_NUMERALS = {"none": 0, "no": 0} | {
    word: n for n, word in enumerate(["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"])
}
_NO_ANSWER = re.compile(
    r"refus|declined|don.?t know|do not know|\bdk\b|no (answer|response)|not (answered|applicable|asked|stated|known)"
    r"|missing|unknown|inapplicable|\bn/a\b|\bniu\b|not in universe|keine angabe|weiß nicht|ne sait pas|no sabe",
    re.IGNORECASE,
)


def read_labelled(path: Path, encoding: str | None) -> pd.DataFrame:
    """The file's columns. What the file declares to be missing is NaN, and only that."""
    table, labels = _read(path, encoding)
    columns, of_numbers = dict(table.items()), {}
    for name, column in table.items():
        if column.dtype.kind not in "iufO" or not (names := _names(labels.get(name, {}))):
            continue
        places, found = pd.factorize(column.mask(column == ""), sort=True)
        codes = (whole(found.to_numpy()) if column.dtype.kind == "f" else found).tolist()
        if column.dtype.kind == "O" or _are_categories(codes, names):
            columns[name] = _categorical(places, codes, names)
        else:
            of_numbers[tidy(name)] = [(code, names[code]) for code in codes if code in names]
    return remark(pd.DataFrame(columns, copy=False), labels=of_numbers)


def _read(path: Path, encoding: str | None) -> tuple[pd.DataFrame, Mapping[str, Mapping[Any, str]]]:
    """The codes, and each column's labels."""
    import pyreadstat

    suffix = path.suffix.lower()
    if suffix == ".sas7bcat":
        raise InputError(f"{path.name} holds only labels. Name the .sas7bdat file beside it, and both will be read.")
    options: dict[str, Any] = {} if suffix == ".por" else {"encoding": encoding}
    if suffix == ".dta":  # Only pandas knows Stata's months and quarters, and it does not say whose labels are whose.
        table = pd.read_stata(path, convert_categoricals=False)
        return table, pyreadstat.read_dta(path, metadataonly=True, **options)[1].variable_value_labels
    read = getattr(pyreadstat, f"read_{_READERS[suffix]}")
    formats = read(path, metadataonly=True, **options)[1].original_variable_types
    dates = [one for one in formats.values() if one and _DATE_FORMAT.fullmatch(one)]
    table, about = read(path, dates_as_pandas_datetime=True, extra_date_formats=dates, **options)
    if _READERS[suffix] in ("sav", "por") or (catalogue := _catalogue(path)) is None:
        return table, about.variable_value_labels
    catalogued = pyreadstat.read_sas7bcat(catalogue, **options)[1].value_labels
    sets = {name.rstrip("."): labels for name, labels in catalogued.items()}  # A column adds a width to the name.
    return table, {name: sets.get((one or "").rstrip("0123456789."), {}) for name, one in formats.items()}


def _catalogue(path: Path) -> Path | None:
    """SAS keeps labels in a file of their own, which has the data's name or is called formats."""
    beside = {file.name.lower(): file for file in path.parent.iterdir()}
    return beside.get(f"{path.stem.lower()}.sas7bcat") or beside.get("formats.sas7bcat")


def _names(labels: Mapping[Any, str]) -> dict[Any, str]:
    """A name of its own for each labelled code. A label that several codes share is followed by the code."""
    names = {code: tidy(label) for code, label in labels.items() if tidy(label)}
    uses = Counter(map(folded, names.values()))
    return {code: name if uses[folded(name)] == 1 else f"{name} ({as_text(code)})" for code, name in names.items()}


def _are_categories(codes: list[float], names: Mapping[Any, str]) -> bool:
    """Whether every code has a label, and most labels say more than their number, as "7" and "7 years" do not."""
    if not codes or any(code not in names for code in codes):
        return False
    units = Counter[str]()
    for code in codes:
        number, _, unit = names[code].casefold().partition(" ")
        if re.fullmatch(rf"{re.escape(as_text(code))}(\.0+)?", number) or _NUMERALS.get(number) == code:
            units[unit.removesuffix("s")] += 1
    repeats = max(units.values(), default=0)
    return repeats < 2 or 2 * repeats < len(codes)


def _categorical(places: np.ndarray, codes: list[Any], names: Mapping[Any, str]) -> pd.Categorical:
    """The labels in the order of their codes. Labels that are all numbers have an order and a spacing of their own."""
    labels = _names({code: names.get(code, as_text(code)) for code in codes})
    categories = pd.Index([Coded(labels.get(code, code), code) for code in codes], dtype=object)
    return pd.Categorical.from_codes(places, categories, ordered=pd.to_numeric(categories, errors="coerce").hasnans)


def note_labels(name: str, column: pd.Series) -> None:
    """Tell of labels that cast doubt on the use of a column's values as they stand."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        if not isinstance(next(iter(column.cat.categories), None), Coded):
            return
        labels = [(label.code, label) for label in column.dropna().unique() if isinstance(label, Coded)]
    elif labels := remarks(column, "labels"):
        present = set(column.dropna().unique().tolist())
        labels = [(code, label) for code, label in labels if code in present]
        if len(present) > len(labels) > max(2, len(present) * 0.6):
            warn(
                f"Column {name!r} has labels for only {len(labels):,} of its {len(present):,} values, so it holds "
                f"numbers. If they are codes of categories, write C({name})."
            )
    if doubtful := [f"{code} is {str(label)!r}" for code, label in labels if _NO_ANSWER.search(label)]:
        warn(
            f"In column {name!r}, {' and '.join(doubtful[:3])}. The file does not declare that missing, so it counts "
            "as a value. To leave those rows out, make it missing."
        )


def with_labels_as_values(column: pd.Series) -> pd.Series:
    """A column of numbers with some labels, as the fits of edition 2 read it."""
    if not (labels := dict(remarks(column, "labels"))):
        return column
    return column.astype("category").cat.as_ordered().cat.rename_categories(lambda code: labels.get(code, code))
