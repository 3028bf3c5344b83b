"""A count with the mean μ = exp(η) and the variance μ + μ²/α."""

import numpy as np
from scipy import special

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.linalg.elementary import expit, pick, softplus
from spmlm_pymc.spec import defaults
from spmlm_pymc.spec.densities import OwnPrior
from spmlm_pymc.spec.families.base import Own, Scales
from spmlm_pymc.spec.families.poisson import Poisson
from spmlm_pymc.spec.priors import Priors


class NegativeBinomial(Poisson):
    name = "negative_binomial"
    aliases = ("negbinomial", "negbinom", "negbin", "nbinomial", "nbinom", "nbinom2", "nb", "quasipoisson")

    @staticmethod
    def kernel(y: Tensor, n: Tensor, eta: Tensor, table: Tensor) -> Tensor:
        odds = eta - pick(table, 1)
        return y * odds - (y + pick(table, 0)) * softplus(odds)

    @staticmethod
    def slopes(y: Tensor, n: Tensor, eta: Tensor, table: Tensor) -> tuple[Tensor, Tensor]:
        total, chance = y + pick(table, 0), expit(eta - pick(table, 1))
        return y - total * chance, total * chance * (chance - 1)

    def constant(self, y: Array, n: Array, own: Own) -> Array:
        return -np.log(y + own["alpha"]) - special.betaln(y + 1, own["alpha"])

    def table(self, own: Own) -> list[Array]:
        return [own["alpha"], np.log(own["alpha"])]

    def priors(self, given: Priors, scales: Scales) -> dict[str, OwnPrior]:
        return {"alpha": defaults.inverse_gamma(*given.alpha or (0.4, 0.3))}

    def likelihood(self, eta: Tensor, n: Array, own: Own) -> Tensor:
        import pymc as pm

        return pm.NegativeBinomial.dist(mu=pm.math.exp(eta), alpha=own["alpha"])

    def variance(self, eta: Array, n: Array, own: Own) -> Array:
        return np.exp(eta) + np.exp(2 * eta) / own["alpha"]

    def draw(self, rng: np.random.Generator, eta: Array, n: Array, own: Own) -> Array:
        return rng.poisson(rng.gamma(own["alpha"], np.exp(eta) / own["alpha"]))

    def linearise(self, y: Array, offset: Array, n: Array) -> tuple[float, Array]:
        level, precision = super().linearise(y, offset, n)
        return level, 1 / (1 / precision + 1 / 3)  # at a middling α
