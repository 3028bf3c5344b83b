"""The normal distribution with a spatial lag."""

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters

from spmlm_pymc._law import Law, sparse_times
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.linalg import Resolvent


class Lagged(Law):
    """(I − ρW)⁻¹(μ + ε). The parameters are ρ, the standard deviation of ε, and μ."""

    signature = "(),(),(n)->(n)"

    def __init__(self, resolvent: Resolvent) -> None:
        self.resolvent, self.shape = resolvent, (resolvent.size,)

    def draw(self, rng: np.random.Generator, rho: Array, sigma: Array, mu: Array) -> Array:
        if not -1 < rho < 1:
            raise ValueError(f"rho must lie within (-1, 1), not {rho}.")
        return self.resolvent.factorise(float(rho)).solve(rng.normal(mu, sigma))

    def logp(self, value: Tensor, rho: Tensor, sigma: Tensor, mu: Tensor) -> Tensor:
        n, lagged = self.resolvent.size, sparse_times(self.resolvent.matrix, value)
        squares = pt.sum((value - rho * lagged - mu) ** 2) / sigma**2
        logp = self.resolvent.logdet(rho, pt) - n * (pt.log(sigma) + np.log(2 * np.pi) / 2) - squares / 2
        return check_parameters(logp, sigma > 0, pt.abs(rho) < 1, msg="sigma > 0 and -1 < rho < 1")
