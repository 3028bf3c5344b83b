"""A count with the mean μ = exp(η) and the variance μ + μ²/α."""

import numpy as np
from scipy import special

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.linalg.elementary import expit, pick, softplus
from spmlm_pymc.priors import InverseGamma, Parameter, Positive
from spmlm_pymc.spec.families.base import Own, Scales
from spmlm_pymc.spec.families.poisson import Poisson

_LARGE = 1e3  # from here the next term of Stirling's series is below 3e-12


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
        return _log_rising(own["alpha"], y) - special.gammaln(y + 1)

    def table(self, own: Own) -> list[Array]:
        return [own["alpha"], np.log(own["alpha"])]

    def parameters(self, scales: Scales) -> list[Parameter]:
        return [Parameter("alpha", Positive(), InverseGamma(0.4, 0.3), InverseGamma)]

    def likelihood(self, eta: Tensor, n: Array, own: Own) -> Tensor:
        import pymc as pm

        return pm.NegativeBinomial.dist(mu=self.drawable_mean(eta), alpha=own["alpha"])

    def variance(self, eta: Array, n: Array, own: Own) -> Array:
        return np.exp(eta) + np.exp(2 * eta) / own["alpha"]

    def draw(self, rng: np.random.Generator, eta: Array, n: Array, own: Own) -> Array:
        return self.counts(rng, rng.gamma(own["alpha"], np.exp(np.minimum(eta, 100)) / own["alpha"]))

    def linearise(self, y: Array, offset: Array, n: Array) -> tuple[float, Array]:
        level, precision = super().linearise(y, offset, n)
        return level, 1 / (1 / precision + 1 / 3)  # at a middling α


def _log_rising(alpha: Array, y: Array) -> Array:
    """log Γ(α + y) − log Γ(α), by Stirling's series where α is large.

    Counts without extra dispersion take α far beyond y. The rounding of each log Γ then swamps the difference.
    """
    total = alpha + y
    series = (alpha - 0.5) * np.log1p(y / alpha) + y * (np.log(total) - 1 - 1 / (12 * alpha * total))
    return np.where(alpha > _LARGE, series, special.gammaln(total) - special.gammaln(alpha))
