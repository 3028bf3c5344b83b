"""The weights among the rows of a panel: a row's neighbours are the rows of neighbouring areas in its own period."""

from collections import defaultdict
from collections.abc import Callable
from types import ModuleType

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._limits import require_memory
from spmlm_pymc._messages import examples, warn
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.geography import Areas, row_standardise
from spmlm_pymc.geography.panel import area_positions
from spmlm_pymc.linalg import Resolvent


class PanelResolvent(Resolvent):
    """W is block diagonal in the periods. Periods with the same areas share one block, and so one log-determinant."""

    def __init__(self, areas: Areas, places: Array, periods: Array) -> None:
        """`places` holds each row's position among the areas, and `periods` numbers the rows' periods from 0."""
        alike = defaultdict(list)
        for rows in np.split(np.lexsort([places, periods]), np.cumsum(np.bincount(periods))[:-1]):
            alike[places[rows].tobytes()].append(rows)
        self.areas, self.blocks, parts = areas, [], []
        for rows in map(np.array, alike.values()):  # (periods, rows of each)
            block = row_standardise(areas.network.weights[places[rows[0]]][:, places[rows[0]]])
            self.blocks.append((Resolvent(block), len(rows)))
            coo = block.tocoo()
            parts.append((np.tile(coo.data, len(rows)), rows[:, coo.row].ravel(), rows[:, coo.col].ravel()))
        values, i, j = map(np.concatenate, zip(*parts, strict=True))
        super().__init__(sparse.csr_array((values, (i, j)), (len(places),) * 2))

    def logdet(self, lam: Tensor, xp: ModuleType = np) -> Tensor:
        return sum(count * block.logdet(lam, xp) for block, count in self.blocks)

    def mean_diagonal(self, lam: Array) -> Array:
        return self._mean(Resolvent.mean_diagonal, lam)

    def mean_row_sum(self, lam: Array) -> Array:
        return self._mean(Resolvent.mean_row_sum, lam)

    def _mean(self, of_block: Callable[[Resolvent, Array], Array], lam: Array) -> Array:
        return np.sum([count * block.size * of_block(block, lam) for block, count in self.blocks], axis=0) / self.size


def panel_resolvent(areas: Areas, ids: pd.Series, periods: pd.Series) -> PanelResolvent:
    """From each row's area and period. It notes the cells that have no row, and those that have several."""
    places, (codes, labels) = area_positions(areas, ids), pd.factorize(periods)
    counts = sparse.csr_array((np.ones(len(codes)), (codes, places)), (len(labels), len(areas)))
    cells = f"{len(labels) * len(areas):,} pairs of {ids.name!r} and {periods.name!r}"

    def named(period: Array, place: Array) -> str:
        return examples([f"{area} in {one}" for area, one in zip(areas.ids[place], labels[period], strict=True)], 3)

    if absent := len(labels) * len(areas) - counts.nnz:
        short = np.flatnonzero(np.diff(counts.indptr) < len(areas))[:4]
        period, place = np.nonzero(counts[short].toarray() == 0)
        warn(
            f"{absent:,} of the {cells} have no row ({named(short[period[:4]], place[:4])}). Such an area is taken not "
            "to exist in that period, so its neighbours' lags are means over their other neighbours. If it did exist, "
            "that understates the dependence: add its row with the covariates, and leave the outcome empty."
        )
    if counts.max() > 1:
        period, place = (counts > 1).nonzero()
        n_links = (counts @ areas.network.weights.sign() * counts).sum()
        require_memory(40 * n_links, f"The {n_links:,.0f} links among the rows", "Give the areas effects instead.")
        warn(
            f"{len(period):,} of the {cells} have several rows ({named(period[:4], place[:4])}). Each is a neighbour "
            "of every row of the neighbouring areas. If they are repeats by mistake, drop them."
        )
    return PanelResolvent(areas, places, codes)
