"""Penalised complexity priors (Simpson et al. 2017).

Each is exponential in the distance d = √(2·KLD) of a model from its simplest case. One statement of the user's, a value
and a probability, sets the rate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from types import ModuleType
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev
from scipy import integrate, optimize
from scipy.special import expit, exprel, log_expit, logit

from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.priors.base import Interval, Positive, Prior

_HIGHEST_LOGIT = 12.0  # of a share. Its distance grows without end towards 1, though the model no longer changes.
_NODES, _STEP = 32, 0.05


@dataclass(frozen=True)
class PC:
    """A penalised complexity prior for `Priors`, stated as in INLA by a value `u` and a probability `p`.

    For `sigma` and `sigma_e` it says that P(σ > u) = p. For BYM2's `lam` and a field's `range` it says that
    P(value < u) = p.

    Examples
    --------
    >>> import spmlm_pymc as spmlm
    >>> priors = spmlm.Priors(sigma=PC(1, 0.01), lam=PC(0.5, 2 / 3))
    """

    u: float
    p: float

    def __post_init__(self) -> None:
        if not (isinstance(self.u, Real) and isinstance(self.p, Real) and 0 < self.u < np.inf and 0 < self.p < 1):
            raise InputError(
                f"PC(u, p) takes a positive value and then a probability between 0 and 1, as in PC(1, 0.01), not "
                f"PC({self.u!r}, {self.p!r})."
            )

    def __str__(self) -> str:
        return f"PC({self.u:g}, {self.p:.3g})"


@dataclass(frozen=True)
class PCDeviation(Prior):
    """The PC prior of a standard deviation, whose simplest case is 0: an exponential distribution."""

    statement: PC

    @property
    def rate(self) -> float:
        return float(-np.log(self.statement.p) / self.statement.u)

    def log_density(self, value: Tensor, xp: ModuleType = np) -> Tensor:
        return np.log(self.rate) - value * self.rate

    def draw(self, rng: np.random.Generator) -> float:
        return rng.exponential(1 / self.rate)

    def __str__(self) -> str:
        return str(self.statement)


@dataclass(frozen=True)
class PCRange(Prior):
    """The PC prior of a range in the plane, under which 1/range is exponential (Fuglstad et al. 2019)."""

    statement: PC
    typical: float = 1.0  # a first guess at the range, from the data

    @property
    def support(self) -> Positive:
        return Positive(self.typical)

    @property
    def rate(self) -> float:
        return float(-np.log(self.statement.p) * self.statement.u)

    def log_density(self, value: Tensor, xp: ModuleType = np) -> Tensor:
        return -2 * xp.log(value) - self.rate / value + np.log(self.rate)

    def draw(self, rng: np.random.Generator) -> float:
        return self.rate / rng.exponential()

    def __str__(self) -> str:
        return str(self.statement)


@dataclass(frozen=True, eq=False)
class PCShare(Prior):
    """The PC prior of a share λ of a variance, whose simplest case is 0 (Riebler et al. 2016).

    The density is ∝ exp(−rate·d(λ))·d′(λ). As in INLA it ends at a logit of 12, and the rate allows for that end. Its
    logarithm is held as a Chebyshev series in the logit, and is constant below the logit `lowest`.
    """

    statement: PC
    lowest: float
    series: Array

    @classmethod
    def of(cls, statement: PC, distance: Callable[[Array], Array], lowest: float) -> Self:
        """`distance` gives d at several shares. Below the logit `lowest` it must be close to a multiple of λ."""
        if not statement.u < expit(_HIGHEST_LOGIT):
            raise InputError(f"{statement} is for a share, so its first number must lie below 1, as in PC(0.5, 2/3).")
        nodes = chebyshev.chebpts1(_NODES)
        logits = lowest + (nodes + 1) / 2 * (_HIGHEST_LOGIT - lowest)
        found = distance(expit(np.r_[logits - _STEP, logits, logits + _STEP, logit(statement.u), _HIGHEST_LOGIT]))
        before, at, after = found[:-2].reshape(3, -1) / found[-1]
        rate = _truncated_rate(found[-2] / found[-1], statement.p)
        logs = np.log(after - before) - rate * at - log_expit(logits) - log_expit(-logits)
        series = chebyshev.chebfit(nodes, logs - logs.max(), _NODES - 1)
        series[0] -= np.log(cls(statement, lowest, series)._cumulative[1][-1])
        return cls(statement, lowest, series)

    @property
    def support(self) -> Interval:
        return Interval(0.0, float(expit(_HIGHEST_LOGIT)))

    def log_density(self, value: Tensor, xp: ModuleType = np) -> Tensor:
        position = (xp.log(value) - xp.log1p(-value) - self.lowest) * (2 / (_HIGHEST_LOGIT - self.lowest)) - 1
        angle = xp.arccos(xp.clip(position, 1e-9 - 1, 1 - 1e-9))  # arccos has no gradient at ±1
        return xp.cos(angle[..., None] * np.arange(_NODES)) @ self.series

    @cached_property
    def _cumulative(self) -> tuple[Array, Array]:
        """Logits, and the mass below each."""
        logits = np.linspace(self.lowest - 20, _HIGHEST_LOGIT, 4000)
        density = np.exp(self.log_density(expit(logits)) + log_expit(logits) + log_expit(-logits))
        return logits, integrate.cumulative_trapezoid(density, logits, initial=0)

    def draw(self, rng: np.random.Generator) -> float:
        return float(self._quantiles(rng.random()))

    def decode(self, coordinates: Array) -> tuple[Array, Array]:
        """A coordinate is the logit of the mass below λ. In λ's own logit, the posterior would end in a long shelf."""
        t = coordinates[0]
        return self._quantiles(expit(t)), log_expit(t) + log_expit(-t)

    def _quantiles(self, probabilities: Array | float) -> Array:
        logits, masses = self._cumulative
        return expit(np.interp(probabilities * masses[-1], masses, logits))

    def __str__(self) -> str:
        return str(self.statement)


def _truncated_rate(value: float, probability: float) -> float:
    """The rate r at which the density ∝ exp(−r·d) on (0, 1) has this probability below the value."""
    if probability < value:
        return -_truncated_rate(1 - value, 1 - probability)
    most = 1 - np.log1p(-probability) / value
    return optimize.brentq(lambda rate: value * exprel(-rate * value) / exprel(-rate) - probability, 0, most)
