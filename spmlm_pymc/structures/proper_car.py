"""The proper conditional autoregression (Besag 1974)."""

from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np
from scipy import sparse

from spmlm_pymc._types import Tensor
from spmlm_pymc.geography import row_standardise
from spmlm_pymc.linalg import Resolvent
from spmlm_pymc.priors import Parameter
from spmlm_pymc.structures.base import Values
from spmlm_pymc.structures.spatial import Spatial


@dataclass(frozen=True, eq=False, repr=False)
class ProperCAR(Spatial):
    """Proper CAR: K = D − λA, with λ in (0, 1). An island gets an independent effect."""

    parameters = (Parameter.uniform("lambda", 0.0, 1.0, includes_lower=True),)

    @cached_property
    def matrices(self) -> list[sparse.sparray]:
        degree = self.links.sum(axis=1)
        return [sparse.diags_array(np.where(degree > 0, degree, 1.0)), self.links]

    def coefficients(self, h: Values, xp: ModuleType = np) -> list[Tensor]:
        return [1.0, -h["lambda"]]

    def logdet(self, h: Values, xp: ModuleType = np) -> Tensor:
        return np.log(self.matrices[0].diagonal()).sum() + self._resolvent.logdet(h["lambda"], xp)

    @cached_property
    def _resolvent(self) -> Resolvent:
        return Resolvent(row_standardise(self.links), (0.0, 1.0))
