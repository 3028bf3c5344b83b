"""Rows that lie in the areas of a map."""

from dataclasses import dataclass
from typing import Self

import pandas as pd

from spmlm_pymc.geography import Areas, match_ids
from spmlm_pymc.mappers.base import Mapper, Projector


@dataclass(frozen=True, eq=False)
class AreaIndex(Mapper):
    """Each row finds its area by id. Every area has an effect, with or without rows, and no area can be new."""

    map: Areas

    @property
    def areas(self) -> Areas:
        return self.map

    @property
    def ids(self) -> pd.Index:
        return self.map.ids

    def project(self, values: pd.Series) -> Projector:
        return Projector.of_codes(match_ids(values, self.map.network))

    def on(self, areas: Areas) -> Self:
        return type(self)(areas)
