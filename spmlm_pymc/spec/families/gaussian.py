"""y ~ N(η, σe²)."""

import numpy as np

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.linalg.elementary import pick
from spmlm_pymc.priors import Parameter, ResidualVariance
from spmlm_pymc.spec.families.base import Family, Own, Scales


class Gaussian(Family):
    name, link, aliases = "gaussian", "identity", ("normal",)
    takes, discrete, conjugate = ("lag", "error", "se", "sigma"), False, True

    @staticmethod
    def kernel(y: Tensor, n: Tensor, eta: Tensor, table: Tensor) -> Tensor:
        return (y - eta) * (y - eta) * (-0.5 / pick(table, 0))

    @staticmethod
    def slopes(y: Tensor, n: Tensor, eta: Tensor, table: Tensor) -> tuple[Tensor, Tensor]:
        return (y - eta) / pick(table, 0), -1 / pick(table, 0)

    def constant(self, y: Array, n: Array, own: Own) -> Array:
        return -np.log(2 * np.pi * own["sigma2_e"]) / 2

    def table(self, own: Own) -> list[Array]:
        return [own["sigma2_e"]]

    def parameters(self, scales: Scales) -> list[Parameter]:
        return [ResidualVariance.of(scales.unit, scales.noise)]

    def likelihood(self, eta: Tensor, n: Array, own: Own) -> Tensor:
        import pymc as pm

        return pm.Normal.dist(eta, pm.math.sqrt(own["sigma2_e"]))

    def mean(self, eta: Array, n: Array, own: Own) -> Array:
        return eta

    def variance(self, eta: Array, n: Array, own: Own) -> Array:
        return np.broadcast_to(own["sigma2_e"], eta.shape)

    def draw(self, rng: np.random.Generator, eta: Array, n: Array, own: Own) -> Array:
        return rng.normal(eta, np.sqrt(own["sigma2_e"]))

    def row_variance(self, own: Own) -> Array:
        return own["sigma2_e"]
