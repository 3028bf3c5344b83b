"""The differences between neighbouring areas, and which of them are boundaries (Dong et al. 2019)."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._types import Array
from spmlm_pymc.analysis.intervals import describe
from spmlm_pymc.geography import Areas, shared_borders

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


def borders(weights: sparse.csr_array) -> tuple[Array, Array]:
    """The positions a < b of every two areas that are linked in either direction."""
    upper = sparse.triu(weights + weights.T, k=1, format="csr").sorted_indices().tocoo()
    return upper.row, upper.col


def boundary_table(
    original: sparse.csr_array, pruned: Areas, draws: Array, prob: float, q_values: Array | None
) -> "GeoDataFrame":
    """A row for each original border. `draws` holds the effects, as (draws, J)."""
    from geopandas import GeoDataFrame

    a, b = borders(original)
    parts = []
    for some in np.array_split(np.arange(len(a)), 1 + len(a) * len(draws) // 2**22):
        differences = draws[:, a[some]] - draws[:, b[some]]
        positive = (differences > 0).mean(axis=0)
        parts.append(describe(differences, pd.Index(some), prob).assign(probability=np.maximum(positive, 1 - positive)))
    found = (
        pd.concat(parts).rename(columns={"mean": "difference"}).drop(columns=["sd", "median"]).reset_index(drop=True)
    )

    size, cut = found.difference.abs(), (pruned.network.weights + pruned.network.weights.T)[a, b] == 0
    step = pd.Series(cut) if q_values is not None else cut & (size > size.mean() + size.std())
    strength = pd.Series(np.where(size > size[step].mean(), "hard", "moderate")).where(step)
    table = pd.DataFrame({"a": pruned.ids[a], "b": pruned.ids[b], "cut": cut}).join(found)
    lines = [None] * len(a) if pruned.network.geometry is None else shared_borders(pruned, a, b).array
    return GeoDataFrame(
        table.assign(step=step, strength=strength, q_value=np.nan if q_values is None else q_values), geometry=lines
    )
