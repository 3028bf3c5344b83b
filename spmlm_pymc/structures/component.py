"""One term of the linear predictor: a mapper from the rows to the effects, and a structure of those effects."""

from dataclasses import dataclass
from typing import Self

import pandas as pd

from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array
from spmlm_pymc.formulas import Formula
from spmlm_pymc.geography import Areas
from spmlm_pymc.mappers import Mapper, Projector
from spmlm_pymc.structures.base import FittedRows, Structure


@dataclass(frozen=True, eq=False)
class Component:
    """Any mapper goes with any structure of as many effects. A structure alone comes with its usual mapper."""

    mapper: Mapper
    structure: Structure

    @classmethod
    def of(cls, given: "Structure | Component") -> "Component":
        return given if isinstance(given, Component) else cls(given.mapper(), given)

    def fit(
        self, formula: Formula, group: str, table: pd.DataFrame, fixed: Array, random: Array
    ) -> tuple[Self, Projector]:
        """Complete both from the fitted rows, with their (N, K) `fixed` and (N, P) `random` columns, and give A."""
        mapper, projector = self.mapper.fit(self.mapper.select(formula, group, table))
        structure = self.structure.with_mapper(mapper)
        if structure.n_effects != len(mapper.ids):
            raise InputError(
                f"The mapper of {group!r} has {len(mapper.ids):,} effects, and {structure!r} has "
                f"{structure.n_effects:,}. Build both for the same effects."
            )
        return type(self)(mapper, structure.with_design(FittedRows(table, fixed, random, projector))), projector

    def project(self, formula: Formula, group: str, table: pd.DataFrame) -> Projector:
        return self.mapper.project(self.mapper.select(formula, group, table))

    def on(self, areas: Areas) -> Self:
        """This component with other links between the same areas."""
        return type(self)(self.mapper.on(areas), self.structure.on(areas))
