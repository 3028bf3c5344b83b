"""The intrinsic conditional autoregression (Besag, York and Mollié 1991)."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.geography import Areas
from spmlm_pymc.structures.base import Values
from spmlm_pymc.structures.spatial import Spatial


@dataclass(frozen=True, eq=False, repr=False)
class ICAR(Spatial):
    """Intrinsic CAR: K = D − A, summing to zero in each connected part. An island gets an independent effect.

    Parameters
    ----------
    areas
        The map.
    part_levels
        Adds to every part but the largest an independent level, such as an island has. `adapt` turns this on, or a
        patch that it cut loose would be pulled back to zero.
    """

    _: KW_ONLY
    part_levels: bool = False

    def on(self, areas: Areas) -> Self:
        return replace(self, areas=areas, part_levels=True)

    @cached_property
    def _parts(self) -> Array:
        """The number of each area's connected part, or −1 for an island."""
        _, part = csgraph.connected_components(self.links)
        return np.where(np.bincount(part)[part] > 1, part, -1)

    @cached_property
    def loading(self) -> sparse.sparray | None:
        members = np.flatnonzero(self._parts >= 0)
        _, part, sizes = np.unique(self._parts[members], return_inverse=True, return_counts=True)
        if not self.part_levels or len(sizes) < 2:
            return None
        levels = sparse.csc_array((np.ones(len(members)), (members, part)), shape=(self.n_effects, len(sizes)))
        smaller = np.delete(np.arange(len(sizes)), sizes.argmax())
        return sparse.hstack([sparse.eye_array(self.n_effects), levels[:, smaller]], format="csr")

    @cached_property
    def zero_sums(self) -> Array:
        return np.append(self._parts, np.full(self.size - self.n_effects, -1))

    @cached_property
    def matrices(self) -> list[sparse.sparray]:
        laplacian = sparse.coo_array(csgraph.laplacian(self.links))
        laplacian.resize((self.size, self.size))
        return [laplacian + sparse.diags_array(1.0 * (self.zero_sums < 0))]

    def logdet(self, h: Values, xp: ModuleType = np) -> Tensor:
        return self._logdet

    @cached_property
    def _logdet(self) -> float:
        return self.cholesky.solve(np.ones((1, 1))).logdet[0]
