"""A count with the mean μ = exp(η)."""

import numpy as np
import pandas as pd
from scipy import special

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.linalg.elementary import exp
from spmlm_pymc.spec.columns import counts
from spmlm_pymc.spec.families.base import Family, Own


class Poisson(Family):
    name, link, ratio = "poisson", "log", "rate_ratio"
    takes = ("exposure", "suppressed")

    @staticmethod
    def kernel(y: Tensor, n: Tensor, eta: Tensor, table: Tensor) -> Tensor:
        return y * eta - exp(eta)

    @staticmethod
    def slopes(y: Tensor, n: Tensor, eta: Tensor, table: Tensor) -> tuple[Tensor, Tensor]:
        mean = exp(eta)
        return y - mean, -mean

    def constant(self, y: Array, n: Array, own: Own) -> Array:
        return -special.gammaln(y + 1)

    def likelihood(self, eta: Tensor, n: Array, own: Own) -> Tensor:
        import pymc as pm

        return pm.Poisson.dist(self.drawable_mean(eta))

    @staticmethod
    def drawable_mean(eta: Tensor) -> Tensor:
        """exp(η) for PyMC. The priors' tails reach means that no integer holds, so it stops at 10¹⁵."""
        import pytensor.tensor as pt

        return pt.exp(pt.minimum(eta, np.log(1e15)))

    def mean(self, eta: Array, n: Array, own: Own) -> Array:
        return np.exp(eta)

    def variance(self, eta: Array, n: Array, own: Own) -> Array:
        return np.exp(eta)

    def draw(self, rng: np.random.Generator, eta: Array, n: Array, own: Own) -> Array:
        return self.counts(rng, np.exp(np.minimum(eta, 100)))

    @staticmethod
    def counts(rng: np.random.Generator, rates: Array) -> Array:
        """A prior's tail can give a rate that no integer holds, and so rates stop at 10¹⁸."""
        return rng.poisson(np.minimum(rates, 1e18))

    def guess(self, y: Array, n: Array) -> Array:
        return np.log(y + 0.5)

    def linearise(self, y: Array, offset: Array, n: Array) -> tuple[float, Array]:
        level = np.log(y.sum() + 0.5) - special.logsumexp(offset)
        expected = np.exp(level + offset)
        return level, (y + 1) * expected / (expected + 1)

    def extremes(self, y: Array, n: Array) -> Array:
        return -1.0 * (y == 0)

    def encode(self, outcome: pd.Series, n: Array) -> Array:
        return counts(outcome, "outcome")
