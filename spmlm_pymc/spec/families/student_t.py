"""y = η + σe·t, where t has Student's distribution with ν degrees of freedom. Outliers then sway the fit little."""

import numpy as np
from scipy import special

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.linalg.elementary import log1p, pick
from spmlm_pymc.priors import Gamma, Parameter, Positive, ResidualVariance
from spmlm_pymc.spec.families.base import Family, Own, Scales


class StudentT(Family):
    name, link, aliases = "student_t", "identity", ("student", "t", "scat", "tfamily", "robust")
    takes, discrete = ("lag", "error", "sigma"), False

    @staticmethod
    def kernel(y: Tensor, n: Tensor, eta: Tensor, table: Tensor) -> Tensor:
        return -0.5 * pick(table, 0) * log1p((y - eta) * (y - eta) * pick(table, 1))

    @staticmethod
    def slopes(y: Tensor, n: Tensor, eta: Tensor, table: Tensor) -> tuple[Tensor, Tensor]:
        near = 1 / (1 + (y - eta) * (y - eta) * pick(table, 1))
        weight = pick(table, 0) * pick(table, 1) * near
        return weight * (y - eta), weight * (1 - 2 * near)

    def constant(self, y: Array, n: Array, own: Own) -> Array:
        return -np.log(own["nu"] * own["sigma2_e"]) / 2 - special.betaln(own["nu"] / 2, 0.5)

    def table(self, own: Own) -> list[Array]:
        return [own["nu"] + 1, 1 / (own["nu"] * own["sigma2_e"])]

    def parameters(self, scales: Scales) -> list[Parameter]:
        # The default for ν is that of Juárez and Steel (2010).
        return [ResidualVariance.of(scales.unit, scales.noise), Parameter("nu", Positive(), Gamma(2.0, 0.1), Gamma)]

    def likelihood(self, eta: Tensor, n: Array, own: Own) -> Tensor:
        import pymc as pm

        return pm.StudentT.dist(nu=own["nu"], mu=eta, sigma=pm.math.sqrt(own["sigma2_e"]))

    def mean(self, eta: Array, n: Array, own: Own) -> Array:
        return eta

    def variance(self, eta: Array, n: Array, own: Own) -> Array:
        """Where ν ≤ 2 leaves none, the squared scale stands in for it."""
        inflation = own["nu"] / np.where(own["nu"] > 2, own["nu"] - 2, own["nu"])
        return np.broadcast_to(own["sigma2_e"] * inflation, eta.shape)

    def draw(self, rng: np.random.Generator, eta: Array, n: Array, own: Own) -> Array:
        return eta + np.sqrt(own["sigma2_e"]) * rng.standard_t(own["nu"], eta.shape)
