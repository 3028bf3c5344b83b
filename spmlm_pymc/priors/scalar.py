"""Priors of one number."""

from dataclasses import dataclass
from types import ModuleType

import numpy as np
from scipy.special import betaln, gammaln, ndtri

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.priors.base import Hyperprior, Interval, Positive, Prior


@dataclass(frozen=True)
class Fixed(Hyperprior):
    """A hyperparameter that is held at one value."""

    value: float

    @property
    def size(self) -> int:
        return 0

    def decode(self, coordinates: Array) -> tuple[Array, Array]:
        return np.full(coordinates.shape[1], self.value), np.zeros(coordinates.shape[1])

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return np.full(n, self.value)

    def variable(self, name: str) -> Tensor:
        import pymc as pm
        import pytensor.tensor as pt

        return pm.Deterministic(name, pt.constant(self.value, dtype="float64"))

    def __str__(self) -> str:
        return f"fixed at {self.value:g}"


@dataclass(frozen=True)
class Beta(Prior):
    """A Beta(a, b) distribution, stretched over an interval."""

    interval: Interval
    a: float = 1.0
    b: float = 1.0

    @property
    def support(self) -> Interval:
        return self.interval

    def log_density(self, value: Tensor, xp: ModuleType = np) -> Tensor:
        lower, upper = self.interval.lower, self.interval.upper
        total = xp.zeros_like(value) - betaln(self.a, self.b) - (self.a + self.b - 1) * np.log(upper - lower)
        for power, distance in ((self.a - 1, value - lower), (self.b - 1, upper - value)):
            total = total + power * xp.log(distance) if power else total
        return total

    def draw(self, rng: np.random.Generator) -> float:
        share = np.clip(rng.beta(self.a, self.b), 1e-12, 1 - 1e-12)
        return self.interval.lower + share * (self.interval.upper - self.interval.lower)

    def __str__(self) -> str:
        bounds = f"({self.interval.lower:g}, {self.interval.upper:g})"
        return f"Uniform{bounds}" if self.a == self.b == 1 else f"Beta({self.a:g}, {self.b:g}) on {bounds}"


@dataclass(frozen=True)
class Gamma(Prior):
    shape: float
    rate: float

    @property
    def support(self) -> Positive:
        return Positive(self.shape / self.rate)

    def log_density(self, value: Tensor, xp: ModuleType = np) -> Tensor:
        constant = self.shape * np.log(self.rate) - gammaln(self.shape)
        return (self.shape - 1) * xp.log(value) - value * self.rate + constant

    def draw(self, rng: np.random.Generator) -> float:
        return rng.gamma(self.shape) / self.rate

    def __str__(self) -> str:
        return f"Gamma({self.shape:g}, rate {self.rate:g})"


@dataclass(frozen=True)
class InverseGamma(Prior):
    shape: float
    scale: float
    typical: float = 1.0  # a first guess at the value, from the data

    @property
    def support(self) -> Positive:
        return Positive(self.typical, 2)

    def log_density(self, value: Tensor, xp: ModuleType = np) -> Tensor:
        constant = self.shape * np.log(self.scale) - gammaln(self.shape)
        return -xp.log(value) * (self.shape + 1) - self.scale / value + constant

    def draw(self, rng: np.random.Generator) -> float:
        return self.scale / max(rng.gamma(self.shape), 1e-100)  # a vague gamma can underflow to zero

    def __str__(self) -> str:
        return f"InverseGamma({self.shape:g}, {self.scale:g})"


@dataclass(frozen=True)
class LogNormal(Prior):
    median: float
    sd: float  # of the logarithm

    @classmethod
    def between(cls, lower: float, upper: float) -> "LogNormal":
        """The one that has these bounds for its central 95%."""
        return cls(float(np.sqrt(lower * upper)), float(np.log(upper / lower) / 2 / ndtri(0.975)))

    @property
    def support(self) -> Positive:
        return Positive(self.median)

    def log_density(self, value: Tensor, xp: ModuleType = np) -> Tensor:
        return -((xp.log(value / self.median) / self.sd) ** 2) / 2 - xp.log(value * self.sd * np.sqrt(2 * np.pi))

    def draw(self, rng: np.random.Generator) -> float:
        return self.median * rng.lognormal(0, self.sd)

    def __str__(self) -> str:
        return f"LogNormal(median {self.median:.3g}, sd {self.sd:.3g})"


@dataclass(frozen=True)
class HalfStudentT(Prior):
    scale: float
    df: float = 3

    def log_density(self, value: Tensor, xp: ModuleType = np) -> Tensor:
        constant = np.log(2 / (np.sqrt(self.df) * self.scale)) - betaln(self.df / 2, 0.5)
        return -(self.df + 1) / 2 * xp.log1p(value**2 / (self.df * self.scale**2)) + constant

    def draw(self, rng: np.random.Generator) -> float:
        return abs(self.scale * rng.standard_t(self.df))

    def __str__(self) -> str:
        return f"HalfStudentT({self.df:g}, scale {self.scale:.3g})"


@dataclass(frozen=True)
class Variance(Prior):
    """The prior of a variance that follows from a prior of its standard deviation."""

    sd: Prior
    typical: float = 1.0  # a first guess at the variance, from the data

    @property
    def support(self) -> Positive:
        return Positive(self.typical, 2)

    def log_density(self, value: Tensor, xp: ModuleType = np) -> Tensor:
        return self.sd.log_density(xp.sqrt(value), xp) - xp.log(4 * value) / 2

    def draw(self, rng: np.random.Generator) -> float:
        return self.sd.draw(rng) ** 2

    def __str__(self) -> str:
        return f"{self.sd} on the sd"
