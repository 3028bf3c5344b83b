"""Effects that are the sum of a plain part and a spatial part."""

from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np
from scipy import sparse

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.structures.base import Spatial, Structure


@dataclass(frozen=True, eq=False, repr=False)
class Shares(Spatial):
    """θ = u + Sv. The variance of independent u has the share 1 − λ, and that of v the share λ."""

    bounds = 0.0, 1.0

    @property
    def spread(self) -> sparse.sparray:
        """S."""
        raise NotImplementedError

    @property
    def second(self) -> Structure:
        """The prior of v, which has no λ of its own."""
        raise NotImplementedError

    @cached_property
    def loading(self) -> sparse.sparray:
        return sparse.hstack([sparse.eye_array(len(self.ids)), self.spread], format="csr")

    @cached_property
    def zero_sums(self) -> Array:
        return np.concatenate([np.full(len(self.ids), -1), self.second.zero_sums])

    @cached_property
    def matrices(self) -> list[sparse.sparray]:
        n = len(self.ids)
        nothing = sparse.coo_array((n, n))
        return [sparse.block_diag([sparse.eye_array(n), nothing]), sparse.block_diag([nothing, *self.second.matrices])]

    def coefficients(self, lam: Tensor) -> list[Tensor]:
        return [1 / (1 - lam), 1 / lam]

    def logdet(self, lam: Tensor, xp: ModuleType = np) -> Tensor:
        return self.second.logdet(None) - len(self.ids) * xp.log1p(-lam) - self.second.rank * xp.log(lam)
