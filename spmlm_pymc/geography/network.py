"""The checked arrays behind an `Areas`, for the other packages to read."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc.geography import symmetry
from spmlm_pymc.geography.attributes import geometry_of
from spmlm_pymc.geography.origin import Origin

if TYPE_CHECKING:
    from geopandas import GeoSeries


@dataclass(frozen=True, eq=False)
class Network:
    """J areas and their links. The parts are trusted and shared, so nothing may change them in place."""

    weights: sparse.csr_array  # J×J, non-negative, perhaps asymmetric, with no diagonal and no stored zeros
    table: pd.DataFrame  # indexed by the ids
    tolerance: float = 0.0  # the distance within which polygons were taken to touch
    inherited: Origin | None = None  # what the weights remembered of their rows, if they came from a kernel

    @property
    def ids(self) -> pd.Index:
        return self.table.index

    @property
    def geometry(self) -> "GeoSeries | None":
        """The map, if there is one. An area that it lacks has None."""
        return geometry_of(self.table)

    @property
    def islands(self) -> pd.Index:
        return self.ids[np.diff(self.weights.indptr) == 0]

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """The symmetric weights that a CAR needs."""
        return symmetry.adjacency(self.weights, self.ids)

    @property
    def origin(self) -> Origin:
        """What the areas are known by, should they be the rows of a table."""
        return Origin.of(self.table) if self.inherited is None else replace(self.inherited, keys=self.ids)

    def with_weights(self, weights: sparse.sparray) -> Self:
        """The same areas with other links."""
        tidy = sparse.csr_array(weights, dtype=float, copy=True)
        tidy.sum_duplicates()
        tidy.eliminate_zeros()
        return replace(self, weights=tidy)

    @property
    def parts(self) -> dict[str, Any]:
        """The constructor's arguments that a saved fit needs."""
        return {"weights": self.weights, "table": self.table, "tolerance": self.tolerance}
