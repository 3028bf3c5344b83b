"""The intrinsic conditional autoregression (Besag, York and Mollié 1991)."""

from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.structures.base import Spatial


@dataclass(frozen=True, eq=False, repr=False)
class ICAR(Spatial):
    """Intrinsic CAR: K = D − A, summing to zero in each connected part. An island gets an independent effect."""

    @cached_property
    def zero_sums(self) -> Array:
        _, part = csgraph.connected_components(self.links)
        return np.where(np.bincount(part)[part] > 1, part, -1)

    @cached_property
    def matrices(self) -> list[sparse.sparray]:
        return [csgraph.laplacian(self.links) + sparse.diags_array(1.0 * (self.zero_sums < 0))]

    def coefficients(self, lam: Tensor) -> list[Tensor]:
        return [1.0]

    def logdet(self, lam: Tensor, xp: ModuleType = np) -> Tensor:
        return self._logdet

    @cached_property
    def _logdet(self) -> float:
        return self.cholesky.solve(np.ones((1, 1))).logdet[0]
