"""Rows that lie in periods."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array
from spmlm_pymc.mappers.base import Mapper, Projector
from spmlm_pymc.mappers.levels import distinct, positions
from spmlm_pymc.periods import Timeline, edition_2, read_periods


@dataclass(frozen=True, eq=False)
class Periods(Mapper):
    """The effects are those of the fitted periods, in the order of time. A new period is a forecast."""

    user: str  # the name of the structure, which needs `fewest` periods
    fewest: int
    format: str | None = None
    edition_2: bool = False  # whether the periods are read as for a saved fit of that edition
    _timeline: Timeline | None = None

    @property
    def timeline(self) -> Timeline:
        assert self._timeline is not None
        return self._timeline

    @property
    def ids(self) -> pd.Index:
        return self.timeline.ids

    def fit(self, values: pd.Series) -> tuple[Self, Projector]:
        (labels, codes), listed = distinct(values), getattr(values.dtype, "categories", None)
        self._require_enough(labels)
        found = edition_2.read_periods(labels) if self.edition_2 else read_periods(labels, self.format, listed)
        timeline, places = found
        self._require_enough(timeline.ids)
        return replace(self, _timeline=timeline), Projector.of_codes(places[codes])

    def project(self, values: pd.Series) -> Projector:
        return Projector.of_codes(self._place(values)[0])

    def new_effects(self, values: pd.Series) -> Array:
        """The steps of the new periods, in order."""
        return self._place(values)[1]

    def _place(self, values: pd.Series) -> tuple[Array, Array]:
        codes = positions(values, self.ids)
        if not (strange := codes >= len(self.ids)).any():
            return codes, np.empty(0)
        labels, which = distinct(values[strange])
        places, new = self.timeline.locate(labels)
        codes[strange] = places[which]
        return codes, new

    def _require_enough(self, periods: pd.Index) -> None:
        if (count := len(periods)) < self.fewest:
            remedy = "Remove its term." if count == 1 else "Use RW1."
            raise InputError(
                f"{self.user} needs {self.fewest} periods or more, and {periods.name!r} has {count}. {remedy}"
            )
