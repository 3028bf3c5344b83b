"""A count that is 0 with the probability ψ, `zero_share`, and otherwise Poisson with the mean μ = exp(η)."""

import numpy as np
from scipy import special

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.linalg.elementary import exp, expit, pick, softplus, where
from spmlm_pymc.priors import Parameter
from spmlm_pymc.spec.families.base import Own, Scales
from spmlm_pymc.spec.families.poisson import Poisson


class ZeroInflatedPoisson(Poisson):
    """P(0) = ψ + (1 − ψ)exp(−μ) = ψ(1 + exp(a − μ)), where a = log((1 − ψ)/ψ)."""

    name, aliases = "zero_inflated_poisson", ("zip", "zipoisson", "zeroinflatedpoisson1", "zeroinfl")

    @staticmethod
    def kernel(y: Tensor, n: Tensor, eta: Tensor, table: Tensor) -> Tensor:
        mean = exp(eta)
        return where(y == 0, softplus(pick(table, 0) - mean), y * eta - mean)

    @staticmethod
    def slopes(y: Tensor, n: Tensor, eta: Tensor, table: Tensor) -> tuple[Tensor, Tensor]:
        mean = exp(eta)
        counted = expit(pick(table, 0) - mean)  # the probability that a zero came from the Poisson
        first = where(y == 0, -counted * mean, y - mean)
        return first, where(y == 0, counted * mean * ((1 - counted) * mean - 1), -mean)

    def constant(self, y: Array, n: Array, own: Own) -> Array:
        return np.where(y == 0, np.log(own["zero_share"]), np.log1p(-own["zero_share"]) - special.gammaln(y + 1))

    def table(self, own: Own) -> list[Array]:
        return [-special.logit(own["zero_share"])]

    def parameters(self, scales: Scales) -> list[Parameter]:
        return [Parameter.uniform("zero_share", 0.0, 1.0)]

    def likelihood(self, eta: Tensor, n: Array, own: Own) -> Tensor:
        import pymc as pm

        return pm.ZeroInflatedPoisson.dist(psi=1 - own["zero_share"], mu=self.drawable_mean(eta))

    def mean(self, eta: Array, n: Array, own: Own) -> Array:
        return (1 - own["zero_share"]) * np.exp(eta)

    def variance(self, eta: Array, n: Array, own: Own) -> Array:
        return self.mean(eta, n, own) * (1 + own["zero_share"] * np.exp(eta))

    def draw(self, rng: np.random.Generator, eta: Array, n: Array, own: Own) -> Array:
        return super().draw(rng, eta, n, own) * (rng.random(eta.shape) >= own["zero_share"])

    def linearise(self, y: Array, offset: Array, n: Array) -> tuple[float, Array]:
        level, precision = super().linearise(y, offset, n)
        return level, np.where(y > 0, precision, np.minimum(precision, 0.25))  # a zero may say nothing about μ
