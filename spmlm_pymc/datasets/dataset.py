"""What every loader and simulator returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from spmlm_pymc.geography import Areas

if TYPE_CHECKING:
    from libpysal.graph import Graph


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """A table with its map.

    Attributes
    ----------
    data
        The rows.
    areas
        The map, whose ids are in the column of the same name in `data`.
    formula
        A model that suits the data.
    credit
        Whom to credit beside any results, or that the data is simulated.
    lag
        The weights among rows, keyed by `data.index`, if the data has them.
    truth
        What simulated data was made from, under the names of the posterior's variables.
    family
        The family that goes with `formula`.
    census
        For a survey, the people in each cell of its population, if they are known.
    """

    data: pd.DataFrame
    areas: Areas
    formula: str
    credit: str
    lag: "Graph | None" = None
    truth: Mapping[str, Any] | None = None
    family: str = "gaussian"
    census: pd.DataFrame | None = None

    def __repr__(self) -> str:
        return f"Dataset of {len(self.data):,} rows in {len(self.areas):,} areas\n{self.formula}\n{self.credit}"
