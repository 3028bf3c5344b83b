"""What a prior tells the samplers, and the ranges on which priors lie."""

from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit

from spmlm_pymc._types import Array, Tensor


@dataclass(frozen=True)
class Interval:
    """The numbers between two bounds. `includes_lower` allows a parameter to be fixed at the lower one."""

    lower: float
    upper: float
    includes_lower: bool = False

    def contains(self, value: Tensor) -> Tensor:
        return (value >= self.lower if self.includes_lower else value > self.lower) & (value < self.upper)

    def constrain(self, t: Array) -> tuple[Array, Array]:
        """The value lower + (upper − lower)·expit(t), and the logarithm of its derivative."""
        width = self.upper - self.lower
        return self.lower + width * expit(t), np.log(width) + log_expit(t) + log_expit(-t)


@dataclass(frozen=True)
class Positive:
    """The positive numbers. The samplers start at `typical`. `power` is 2 for a variance."""

    typical: float = 1.0
    power: int = 1

    lower: ClassVar[float] = 0.0
    upper: ClassVar[float] = np.inf

    def contains(self, value: Tensor) -> Tensor:
        return value > 0

    def constrain(self, t: Array) -> tuple[Array, Array]:
        """The value typical·exp(power·t), and the logarithm of its derivative."""
        logarithm = np.log(self.typical) + self.power * t
        return np.exp(logarithm), logarithm + np.log(self.power)


Support: TypeAlias = Interval | Positive


class Hyperprior:
    """The prior of one hyperparameter, which the Gibbs sampler sees as `size` unbounded coordinates."""

    @property
    def size(self) -> int:
        return 1

    @property
    def dims(self) -> dict[str, pd.Index]:
        """The labels of the hyperparameter's dimensions in the posterior."""
        return {}

    def decode(self, coordinates: Array) -> tuple[Any, Array]:
        """The values at (size, batch) coordinates, and the coordinates' normalised log-density."""
        raise NotImplementedError

    def sample(self, n: int, rng: np.random.Generator) -> Any:
        """n independent values, for a fit of the prior alone."""
        raise NotImplementedError

    @property
    def second_start(self) -> Array | None:
        """Coordinates, far from the origin, near which this prior may give the posterior a mode of its own."""
        return None

    def variable(self, name: str) -> Tensor:
        """The PyMC variable, added to the current model."""
        raise NotImplementedError


class Prior(Hyperprior):
    """The prior of one number. A subclass gives `log_density`, `draw` and `__str__`, and may change its `support`."""

    @property
    def support(self) -> Support:
        return Positive()

    def log_density(self, value: Tensor, xp: ModuleType = np) -> Tensor:
        """The normalised log-density within the support. `xp` is NumPy or `pytensor.tensor`."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator) -> float:
        raise NotImplementedError

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return np.array([self.draw(rng) for _ in range(n)])

    def decode(self, coordinates: Array) -> tuple[Array, Array]:
        value, log_jacobian = self.support.constrain(coordinates[0])
        return value, self.log_density(value) + log_jacobian

    def variable(self, name: str) -> Tensor:
        from spmlm_pymc.priors.variables import Scalar

        return Scalar(self).register(name)
