"""Independent effects."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Self

import numpy as np
from scipy import sparse

from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Tensor
from spmlm_pymc.geography import Areas
from spmlm_pymc.mappers import AreaIndex, Levels, Mapper
from spmlm_pymc.periods import check_format
from spmlm_pymc.structures.base import Values, WeightedSum
from spmlm_pymc.structures.spatial import require_areas


@dataclass(frozen=True, eq=False, repr=False)
class IID(WeightedSum):
    """Independent effects: K = I.

    Parameters
    ----------
    areas
        Serves maps and Moran's I. With it, every area gets an effect, with or without rows.
    format
        For a group of periods, how they are written, as in `AR1`. Periods are listed in the order of time.
    """

    areas: Areas | None = None
    _: KW_ONLY
    format: str | None = None
    _edition_2: bool = False  # whether it belongs to a saved fit of that edition
    _n_effects: int = 0

    def __post_init__(self) -> None:
        check_format(self.format)
        if self.areas is not None:
            require_areas(self.areas, "IID")
            if self.format:
                raise InputError("format= is for a group of periods, which has no areas. Pass one of the two to IID.")

    @property
    def n_effects(self) -> int:
        return self._n_effects if self.areas is None else len(self.areas)

    def mapper(self) -> Mapper:
        return Levels(self.format, self._edition_2) if self.areas is None else AreaIndex(self.areas)

    def with_mapper(self, mapper: Mapper) -> Self:
        return replace(self, _n_effects=len(mapper.ids))

    @cached_property
    def matrices(self) -> list[sparse.sparray]:
        return [sparse.eye_array(self.size)]

    def logdet(self, h: Values, xp: ModuleType = np) -> Tensor:
        return 0.0
