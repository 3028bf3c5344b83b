"""y ~ N(η, se²), where each row's standard error is known (Fay and Herriot 1979). A row's n is 1/se²."""

import numpy as np

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.priors import Parameter
from spmlm_pymc.spec.families.base import Own, Scales
from spmlm_pymc.spec.families.gaussian import Gaussian


class KnownErrors(Gaussian):
    """What family="gaussian" becomes under se=."""

    @staticmethod
    def kernel(y: Tensor, n: Tensor, eta: Tensor, table: Tensor) -> Tensor:
        return -n / 2 * (y - eta) * (y - eta)

    @staticmethod
    def slopes(y: Tensor, n: Tensor, eta: Tensor, table: Tensor) -> tuple[Tensor, Tensor]:
        return n * (y - eta), -n

    def constant(self, y: Array, n: Array, own: Own) -> Array:
        return np.log(n / (2 * np.pi)) / 2

    def table(self, own: Own) -> list[Array]:
        return []

    def parameters(self, scales: Scales) -> list[Parameter]:
        return []

    def likelihood(self, eta: Tensor, n: Array, own: Own) -> Tensor:
        import pymc as pm

        return pm.Normal.dist(eta, n**-0.5)

    def variance(self, eta: Array, n: Array, own: Own) -> Array:
        return np.broadcast_to(1 / n, eta.shape)

    def draw(self, rng: np.random.Generator, eta: Array, n: Array, own: Own) -> Array:
        return eta + rng.standard_normal(eta.shape) / np.sqrt(n)

    def row_variance(self, own: Own) -> None:  # type: ignore[override]
        return None

    def __str__(self) -> str:
        return "gaussian, with known standard errors"
