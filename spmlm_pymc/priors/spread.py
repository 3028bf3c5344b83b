"""The prior of the coefficients of log σe, where that is linear in some columns."""

from dataclasses import dataclass
from types import ModuleType

import numpy as np
import pandas as pd

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.priors.base import Hyperprior, Prior


@dataclass(frozen=True, eq=False)
class LogSpread(Hyperprior):
    """log σe = b₀ + zᵀb. At the columns' means, σe² has the prior that it would have without them.

    The slopes are b = Rt for a standard normal t, where RRᵀ is the inverse of the columns' covariance. So a change of
    one standard deviation in any direction changes log σe by about 1, whatever the columns' units, origins and coding.
    """

    variance: Prior
    names: tuple[str, ...]  # led by the intercept
    means: Array
    root: Array  # R

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def dims(self) -> dict[str, pd.Index]:
        return {"sigma_coefficient": pd.Index(self.names)}

    @property
    def matrix(self) -> Array:
        """It takes log σe at the means, and t, to the coefficients."""
        return np.block([[1, -self.means @ self.root], [np.zeros((self.size - 1, 1)), self.root]])

    def decode(self, coordinates: Array) -> tuple[Array, Array]:
        variance, log_density = self.variance.decode(coordinates[:1])
        return self._coefficients(variance, coordinates[1:]), log_density + _standard_normal(coordinates[1:])

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return self._coefficients(self.variance.sample(n, rng), rng.standard_normal((self.size - 1, n)))

    def log_density(self, coefficients: Tensor, xp: ModuleType = np) -> Tensor:
        plain = xp.dot(np.linalg.inv(self.matrix), coefficients)
        of_level = self.variance.log_density(xp.exp(2 * plain[0]), xp) + 2 * plain[0] + np.log(2)
        return of_level + _standard_normal(plain[1:]) - np.linalg.slogdet(self.matrix)[1]

    def _coefficients(self, variance: Array, t: Array) -> Array:
        return np.vstack([np.log(variance) / 2, t]).T @ self.matrix.T

    def __str__(self) -> str:
        return f"sigma2_e at the mean row ~ {self.variance}; whitened slopes ~ Normal(0, 1)"


def _standard_normal(t: Tensor) -> Tensor:
    return -(t**2 + np.log(2 * np.pi)).sum(axis=0) / 2
