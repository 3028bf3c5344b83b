"""Groups that have no map: their ids are the distinct values of a column."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from spmlm_pymc._codes import codes_of
from spmlm_pymc._messages import examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.geography import match_groups
from spmlm_pymc.mappers.base import Mapper, Projector
from spmlm_pymc.periods import Timeline, periods_if_any, read_periods


@dataclass(frozen=True, eq=False)
class Levels(Mapper):
    """An effect for each distinct label. Labels that are periods are listed in the order of time."""

    format: str | None = None  # of such periods
    edition_2: bool = False  # whether labels are never read as periods, as in a saved fit of that edition
    _ids: pd.Index | None = None
    _timeline: Timeline | None = None

    @property
    def ids(self) -> pd.Index:
        return self._ids

    @property
    def timeline(self) -> Timeline | None:
        return self._timeline

    def fit(self, values: pd.Series) -> tuple[Self, Projector]:
        ids, codes = distinct(values)
        periods = None if self.edition_2 else read_periods(ids, self.format) if self.format else periods_if_any(ids)
        if periods is None:
            return replace(self, _ids=ids, _timeline=None), Projector.of_codes(codes)
        timeline, places = periods
        return replace(self, _ids=timeline.ids, _timeline=timeline), Projector.of_codes(places[codes])

    def project(self, values: pd.Series) -> Projector:
        return Projector.of_codes(group_positions(values, self.ids, self._timeline))

    def note_new(self, values: pd.Series) -> None:
        codes, known = self.project(values).codes, len(self.ids)
        if (new := codes >= known).any():
            warn(
                f"{codes.max() + 1 - known:,} values of {values.name!r} were not in the fitted rows, so their effects "
                f"are drawn from the prior. They are in {new.sum():,} rows ({examples(values.index[new])})."
            )


def distinct(values: pd.Series) -> tuple[pd.Index, Array]:
    """The sorted distinct values, and each row's position among them.

    Numbers sort and are labelled alike whether they came as text, floats or integers.
    """
    codes, found = pd.factorize(values, sort=True)
    if isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.ordered:
        return pd.Index(found, name=values.name), codes
    if isinstance(found, pd.CategoricalIndex) and codes_of(found) is not None and not _are_numerals(found):
        return pd.Index(found.tolist(), dtype=object, name=values.name), codes
    labels = pd.Index(found.tolist() if isinstance(found, pd.CategoricalIndex) else found, name=values.name)
    if pd.api.types.is_string_dtype(labels.dtype):
        labels = labels.astype(str)
        if _are_numerals(labels) and pd.to_numeric(labels).is_unique:
            labels = pd.to_numeric(labels)
    if labels.dtype.kind in "fiu":
        numbers = np.asarray(labels.tolist())
        labels = pd.Index(numbers.astype(np.int64) if np.all(numbers % 1 == 0) else numbers, name=values.name)
    places, labels = pd.factorize(labels, sort=True)
    return labels.rename(values.name), places[codes]


def _are_numerals(labels: pd.Index) -> bool:
    return bool(labels.astype(str).str.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d+)?").all())


def group_positions(values: pd.Series, ids: pd.Index, timeline: Timeline | None = None) -> Array:
    """Each value's position among the fitted groups, in any of its spellings. New groups are numbered on from those.

    `timeline` is that of the groups, if they are periods.
    """
    labels, codes = distinct(values)
    found = ids.astype(object).get_indexer(labels.astype(object))
    if timeline is not None and (found < 0).any():
        found[found < 0] = timeline.find(labels[found < 0])
    if (found < 0).any():
        written = values.iloc[np.unique(codes, return_index=True)[1]].tolist()
        found = np.where(found < 0, match_groups(written, ids.tolist(), str(values.name)), found)
    found[found < 0] = len(ids) + np.arange(np.sum(found < 0))
    return found[codes]


def positions(values: pd.Series, ids: pd.Index) -> Array:
    """Each value's position among the ids. The values that are not there are numbered on from the last id."""
    labels, codes = distinct(values)
    found = ids.astype(object).get_indexer(labels.astype(object))
    found = np.where(found < 0, ids.astype(str).get_indexer(labels.astype(str)), found)
    found[found < 0] = len(ids) + np.arange(np.sum(found < 0))
    return found[codes]
