"""What the structures over time share."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, Self

import pandas as pd

from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array
from spmlm_pymc.structures.base import Structure
from spmlm_pymc.structures.timeline import Timeline


@dataclass(frozen=True, eq=False, repr=False)
class Temporal(Structure):
    """A structure over periods, which may be numbers, dates or an ordered categorical. It carries on to new ones."""

    _: KW_ONLY
    _timeline: Timeline | None = None

    areas = None
    fewest: ClassVar[int] = 2

    @property
    def timeline(self) -> Timeline:
        assert self._timeline is not None
        return self._timeline

    @property
    def ids(self) -> pd.Index:
        return self.timeline.ids

    def bind(self, values: pd.Series, rows: pd.DataFrame) -> tuple[Self, Array]:
        name = type(self).__name__
        timeline, codes = Timeline.of(values, name)
        if (count := len(timeline.ids)) < self.fewest:
            remedy = "Remove its term." if count == 1 else "Use RW1."
            raise InputError(f"{name} needs {self.fewest} periods or more, and {values.name!r} has {count}. {remedy}")
        return replace(self, _timeline=timeline), codes

    def locate(self, values: pd.Series) -> Array:
        return self.timeline.locate(values)[0]

    def note_unseen(self, values: pd.Series) -> None:
        """A new period is a forecast, and no cause for a warning."""
