"""The proper conditional autoregression (Besag 1974)."""

from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np
from scipy import sparse

from spmlm_pymc._types import Tensor
from spmlm_pymc.geography import row_standardise
from spmlm_pymc.linalg import Resolvent
from spmlm_pymc.structures.base import Spatial


@dataclass(frozen=True, eq=False, repr=False)
class ProperCAR(Spatial):
    """Proper CAR: K = D − λA, with λ in (0, 1). An island gets an independent effect."""

    bounds = 0.0, 1.0

    def admits(self, lam: float, kind: str = "lambda") -> bool:
        return 0 <= lam < 1

    @cached_property
    def matrices(self) -> list[sparse.sparray]:
        degree = self.links.sum(axis=1)
        return [sparse.diags_array(np.where(degree > 0, degree, 1.0)), self.links]

    def coefficients(self, lam: Tensor) -> list[Tensor]:
        return [1.0, -lam]

    def logdet(self, lam: Tensor, xp: ModuleType = np) -> Tensor:
        return np.log(self.matrices[0].diagonal()).sum() + self._resolvent.logdet(lam, xp)

    @cached_property
    def _resolvent(self) -> Resolvent:
        return Resolvent(row_standardise(self.links), self.bounds)
