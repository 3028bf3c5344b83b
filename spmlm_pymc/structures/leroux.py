"""The conditional autoregression of Leroux, Lei and Breslow (2000)."""

from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from spmlm_pymc._types import Tensor
from spmlm_pymc.linalg import Resolvent
from spmlm_pymc.structures.base import Spatial


@dataclass(frozen=True, eq=False, repr=False)
class Leroux(Spatial):
    """Leroux CAR: K = λ(D − A) + (1 − λ)I, from independent effects at λ = 0 towards the intrinsic CAR at 1."""

    bounds = 0.0, 1.0

    def admits(self, lam: float, kind: str = "lambda") -> bool:
        return 0 <= lam < 1

    @cached_property
    def matrices(self) -> list[sparse.sparray]:
        return [csgraph.laplacian(self.links), sparse.eye_array(self.size)]

    def coefficients(self, lam: Tensor) -> list[Tensor]:
        return [lam, 1 - lam]

    def logdet(self, lam: Tensor, xp: ModuleType = np) -> Tensor:
        return self._resolvent.logdet(lam, xp)

    @cached_property
    def _resolvent(self) -> Resolvent:
        laplacian, identity = self.matrices
        return Resolvent(identity - laplacian, self.bounds)
