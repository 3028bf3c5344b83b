"""Effects that are the sum of a plain part and a spatial part."""

from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np
from scipy import sparse

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.priors import Parameter
from spmlm_pymc.structures.base import Values, WeightedSum
from spmlm_pymc.structures.spatial import Spatial


@dataclass(frozen=True, eq=False, repr=False)
class Shares(Spatial):
    """θ = u + Sv. The variance of independent u has the share 1 − λ, and that of v the share λ."""

    parameters = (Parameter.uniform("lambda", 0.0, 1.0),)
    not_a_factor = "it is a sum of two parts, and their products with time could hardly be told apart. Try Leroux"

    @property
    def spread(self) -> sparse.sparray:
        """S."""
        raise NotImplementedError

    @property
    def second(self) -> WeightedSum:
        """The prior of v, which has no λ of its own."""
        raise NotImplementedError

    @cached_property
    def loading(self) -> sparse.sparray:
        return sparse.hstack([sparse.eye_array(self.n_effects), self.spread], format="csr")

    @cached_property
    def zero_sums(self) -> Array:
        return np.concatenate([np.full(self.n_effects, -1), self.second.zero_sums])

    @cached_property
    def matrices(self) -> list[sparse.sparray]:
        n = self.n_effects
        nothing = sparse.coo_array((n, n))
        return [sparse.block_diag([sparse.eye_array(n), nothing]), sparse.block_diag([nothing, *self.second.matrices])]

    def coefficients(self, h: Values, xp: ModuleType = np) -> list[Tensor]:
        return [1 / (1 - h["lambda"]), 1 / h["lambda"]]

    def logdet(self, h: Values, xp: ModuleType = np) -> Tensor:
        lam = h["lambda"]
        return self.second.logdet({}) - self.n_effects * xp.log1p(-lam) - self.second.rank * xp.log(lam)
