"""The conditional autoregression of Leroux, Lei and Breslow (2000)."""

from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from spmlm_pymc._types import Tensor
from spmlm_pymc.linalg import Resolvent
from spmlm_pymc.priors import Parameter
from spmlm_pymc.structures.base import Values
from spmlm_pymc.structures.spatial import Spatial


@dataclass(frozen=True, eq=False, repr=False)
class Leroux(Spatial):
    """Leroux CAR: K = λ(D − A) + (1 − λ)I, from independent effects at λ = 0 towards the intrinsic CAR at 1."""

    parameters = (Parameter.uniform("lambda", 0.0, 1.0, includes_lower=True),)

    @cached_property
    def matrices(self) -> list[sparse.sparray]:
        return [csgraph.laplacian(self.links), sparse.eye_array(self.size)]

    def coefficients(self, h: Values, xp: ModuleType = np) -> list[Tensor]:
        return [h["lambda"], 1 - h["lambda"]]

    def logdet(self, h: Values, xp: ModuleType = np) -> Tensor:
        return self._resolvent.logdet(h["lambda"], xp)

    @cached_property
    def _resolvent(self) -> Resolvent:
        laplacian, identity = self.matrices
        return Resolvent(identity - laplacian, (0.0, 1.0))
