"""Priors as PyMC variables, on the scales that the posterior has. This module imports PyMC, so it is loaded late."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.logprob.transforms import Transform
from scipy import special, stats

from spmlm_pymc._law import Law, entries
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.linalg import small
from spmlm_pymc.priors.base import Positive, Prior


class Scalar(Law):
    """Any prior of one number."""

    signature, shape = "->()", ()

    def __init__(self, prior: Prior) -> None:
        self.prior, support = prior, prior.support
        positive = isinstance(support, Positive)
        self.transform = transforms.log if positive else transforms.Interval(support.lower, support.upper)

    @property
    def title(self) -> str:
        return type(self.prior).__name__

    def draw(self, rng: np.random.Generator) -> Array:
        return np.asarray(self.prior.draw(rng))

    def logp(self, value: Tensor) -> Tensor:
        return pt.switch(self.prior.support.contains(value), self.prior.log_density(value, pt), -np.inf)

    def start(self, *params: Any) -> Tensor:
        return self.prior.support.constrain(np.zeros(()))[0]


class Logarithms(Transform):
    """PyMC's log transform, for a vector that has one joint density."""

    name = "log"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(value)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.exp(value)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value.sum(axis=-1)


class Independent(Law):
    """A vector of positive numbers, each with its own prior."""

    signature, transform = "->(p)", Logarithms()

    def __init__(self, priors: Sequence[Prior]) -> None:
        self.laws, self.shape = [Scalar(prior) for prior in priors], (len(priors),)

    def draw(self, rng: np.random.Generator) -> Array:
        return np.array([law.draw(rng) for law in self.laws])

    def logp(self, value: Tensor) -> Tensor:
        return sum(law.logp(value[p]) for p, law in enumerate(self.laws))

    def start(self, *params: Any) -> Tensor:
        return np.array([law.start() for law in self.laws])


class InverseGammas(Law):
    """A vector of inverse gammas with these shapes. The parameter is their scales."""

    signature, transform = "(p)->(p)", Logarithms()

    def __init__(self, shapes: Array, guess: Array) -> None:
        self.shapes, self.guess, self.shape = shapes, guess, guess.shape

    def draw(self, rng: np.random.Generator, scale: Array) -> Array:
        return scale / np.maximum(rng.gamma(self.shapes), 1e-100)  # a vague gamma can underflow to zero

    def logp(self, value: Tensor, scale: Tensor) -> Tensor:
        return pm.logp(pm.InverseGamma.dist(self.shapes, scale), value).sum()

    def start(self, *params: Any) -> Tensor:
        return self.guess


class Correlation(Law):
    """Block by block, the correlations of a Wishart matrix with `df` degrees of freedom for each term. They are LKJ.

    The densities are those of Barnard, McCulloch and Meng (2000).
    """

    signature, matrices = "->(p,p)", stats.wishart

    def __init__(self, prior: Any, df: Array) -> None:
        self.prior, self.df, self.size = prior, df, len(df)
        self.shape, self.transform = (self.size, self.size), PartialCorrelations(prior)

    def draw(self, rng: np.random.Generator) -> Array:
        matrix = np.eye(self.size)
        for block in self.prior.blocks:
            if len(block) > 1:
                drawn = self.matrices.rvs(self.df[block[0]], np.eye(len(block)), random_state=rng)
                matrix[np.ix_(block, block)] = drawn
        return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))

    def logp(self, value: Tensor) -> Tensor:
        logs = pt.log(pt.stack([row[-1] for row in small.cholesky(entries(value, self.size), pt)]))
        halves = [(self.df[block[0]] / 2, len(block)) for block in self.prior.blocks]
        constant = sum(width * special.gammaln(half) - special.multigammaln(half, width) for half, width in halves)
        return constant + self._kernel(value, logs).sum()

    def _kernel(self, value: Tensor, logs: Tensor) -> Tensor:
        """Each term's part of the log-density, from the logarithms of the Cholesky factor's diagonal."""
        return logs * (self.df - self.prior.widths - 1)

    def start(self, *params: Any) -> Tensor:
        return np.eye(self.size)


class InverseWishartCorrelation(Correlation):
    """The correlations of an inverse Wishart matrix."""

    matrices = stats.invwishart

    def _kernel(self, value: Tensor, logs: Tensor) -> Tensor:
        return -logs * (self.df + self.prior.widths + 1) - pt.log(self.inflation(value)) * self.df / 2

    def inflation(self, value: Tensor) -> Tensor:
        """diag(R⁻¹), which multiplies the scales of the variances' prior given the correlations R."""
        inverse = small.inverse(small.cholesky(entries(value, self.size), pt))
        return pt.stack([inverse[p][p] for p in range(self.size)])


class PartialCorrelations(Transform):
    name = "partial"

    def __init__(self, prior: Any) -> None:
        self.prior = prior

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        factor = small.cholesky(entries(value, len(self.prior.widths)), pt)
        rests = [pt.sqrt(small.dot(factor[p][q:], factor[p][q:])) for p, q in self.prior.pairs]
        return pt.arctanh(pt.stack([factor[p][q] for p, q in self.prior.pairs]) / pt.stack(rests))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.stack([pt.stack(row) for row in small.outer(self._factor(value)[0])]).astype("float64")

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self._factor(value)[1]

    def _factor(self, value: Tensor) -> tuple[small.Matrix, Tensor]:
        return self.prior.correlation_factor([value[i] for i in range(len(self.prior.pairs))], pt)


def uncentred(uncentring: Array, variances: Tensor, corr: Tensor, add: Callable[..., Tensor]) -> tuple[Tensor, Tensor]:
    """The variances and correlations of the effects as written, from those of the centred effects."""
    scaled = pt.sqrt(variances) * uncentring
    covariance = (scaled[:, None, :, None] * scaled[None, :, None, :] * corr).sum(axis=(2, 3))
    variances = add("sigma2", pt.stack([covariance[p, p] for p in range(len(uncentring))]), derived=True)
    return variances, add("corr", covariance / pt.sqrt(variances[:, None] * variances), derived=True)
