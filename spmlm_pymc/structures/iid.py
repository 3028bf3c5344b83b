"""Independent effects."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.geography import Areas, match_ids
from spmlm_pymc.structures.base import Structure, require_areas
from spmlm_pymc.structures.levels import distinct, positions


@dataclass(frozen=True, eq=False, repr=False)
class IID(Structure):
    """Independent effects: K = I.

    Parameters
    ----------
    areas
        Serves maps and Moran's I. With it, every area gets an effect, with or without rows.
    """

    areas: Areas | None = None
    _: KW_ONLY
    _ids: pd.Index | None = None

    def __post_init__(self) -> None:
        if self.areas is not None:
            require_areas(self.areas, "IID")

    @property
    def ids(self) -> pd.Index:
        return self._ids if self.areas is None else self.areas.ids

    def bind(self, values: pd.Series, rows: pd.DataFrame) -> tuple[Self, Array]:
        if self.areas is not None:
            return self, self.locate(values)
        ids, codes = distinct(values)
        return replace(self, _ids=ids), codes

    def locate(self, values: pd.Series) -> Array:
        return positions(values, self.ids) if self.areas is None else match_ids(values, self.areas.network)

    @cached_property
    def matrices(self) -> list[sparse.sparray]:
        return [sparse.eye_array(self.size)]

    def coefficients(self, lam: Tensor) -> list[Tensor]:
        return [1.0]

    def logdet(self, lam: Tensor, xp: ModuleType = np) -> Tensor:
        return 0.0
