"""The map on which a model's estimates lie."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from spmlm_pymc._types import Array
from spmlm_pymc.formulas import Formula
from spmlm_pymc.geography import Areas, match_ids
from spmlm_pymc.spec import ModelSpec


@dataclass(frozen=True, eq=False)
class Atlas:
    name: str  # of the group, or of the column, that holds the areas' ids
    areas: Areas
    formula: Formula

    @classmethod
    def of(cls, spec: ModelSpec, by: list[str] | None = None) -> Self | None:
        """The atlas of a column in `by` that has a map, or else of the model's map."""
        found = spec.map(by or ())
        return found and cls(*found, spec.encoder.formula)

    @property
    def columns(self) -> list[str]:
        """The rows' columns that make up an id."""
        return list(self.formula.group_columns.get(self.name, [self.name]))

    @property
    def table(self) -> pd.DataFrame:
        """The areas' own columns, in the order of their ids."""
        table = self.areas.network.table
        return pd.DataFrame(table.loc[:, [dtype.name != "geometry" for dtype in table.dtypes]])

    def locate(self, rows: pd.DataFrame) -> Array:
        values = self.formula.group_values(self.name, rows) if len(self.columns) > 1 else rows[self.name]
        return match_ids(values, self.areas.network)

    def has(self, rows: pd.DataFrame) -> Array:
        """Whether each area has any of these rows."""
        return np.bincount(self.locate(rows), minlength=len(self.areas)) > 0
