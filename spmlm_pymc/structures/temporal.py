"""What the structures over time share."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, Self

from spmlm_pymc.mappers import Periods
from spmlm_pymc.periods import Timeline, check_format
from spmlm_pymc.structures.base import WeightedSum


@dataclass(frozen=True, eq=False, repr=False)
class Temporal(WeightedSum):
    """A structure with one effect for each period. It carries on to new ones, which it is given as their steps."""

    _: KW_ONLY
    format: str | None = None
    _edition_2: bool = False  # whether it belongs to a saved fit of that edition
    _timeline: Timeline | None = None

    fewest: ClassVar[int] = 2

    def __post_init__(self) -> None:
        check_format(self.format)

    @property
    def timeline(self) -> Timeline:
        assert self._timeline is not None
        return self._timeline

    @property
    def n_effects(self) -> int:
        return len(self.timeline.ids)

    def mapper(self) -> Periods:
        return Periods(type(self).__name__, self.fewest, self.format, self._edition_2)

    def with_mapper(self, mapper: Periods) -> Self:
        return replace(self, _timeline=mapper.timeline)

    def __repr__(self) -> str:
        return super().__repr__() + ("" if self._timeline is None else f" over {self._timeline}")
