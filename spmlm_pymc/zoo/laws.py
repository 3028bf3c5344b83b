"""The priors of a specification as PyMC variables, under the names and on the scales that the posterior has."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.logprob.transforms import Transform
from scipy import special, stats

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.distributions._law import Law, entries
from spmlm_pymc.linalg import small
from spmlm_pymc.spec import HALF_T_DF, Covariance, Cutpoints, Dependence, InverseWishart, LinearNormal


class StretchedBeta(Law):
    """λ, ρ or a share. The parameters are the Beta's."""

    signature, shape = "(),()->()", ()

    def __init__(self, prior: Dependence) -> None:
        self.lower, self.width = prior.bounds[0], prior.bounds[1] - prior.bounds[0]
        self.transform = transforms.Interval(*prior.bounds)

    def draw(self, rng: np.random.Generator, a: Array, b: Array) -> Array:
        return np.clip(rng.beta(a, b), 1e-12, 1 - 1e-12) * self.width + self.lower

    def logp(self, value: Tensor, a: Tensor, b: Tensor) -> Tensor:
        return pm.logp(pm.Beta.dist(a, b), (value - self.lower) / self.width) - np.log(self.width)

    def start(self, *params: Any) -> Tensor:
        return np.array(self.lower + self.width / 2)


class Variance(Law):
    """The parameters are the scale of its prior, the degrees of freedom, and a starting value."""

    signature, shape, transform = "(),(),()->()", (), transforms.log

    def __init__(self, prior: Covariance) -> None:
        self.inverse_gamma = isinstance(prior, InverseWishart)

    def draw(self, rng: np.random.Generator, scale: Array, df: Array, guess: Array) -> Array:
        if self.inverse_gamma:  # a vague gamma can underflow to zero
            return scale / max(rng.gamma(df / 2), 1e-100)
        return (scale * rng.standard_t(HALF_T_DF)) ** 2

    def logp(self, value: Tensor, scale: Tensor, df: Tensor, guess: Tensor) -> Tensor:
        if self.inverse_gamma:
            return pm.logp(pm.InverseGamma.dist(df / 2, scale), value)
        return pm.logp(pm.HalfStudentT.dist(HALF_T_DF, scale), pt.sqrt(value)) - pt.log(4 * value) / 2

    def start(self, *params: Any) -> Tensor:
        return params[-1]


class Correlation(Law):
    """Block by block, the correlations of a Wishart matrix, which are LKJ, or of an inverse Wishart one.

    The parameter is each term's degrees of freedom.
    """

    signature = "(p)->(p,p)"

    def __init__(self, prior: Covariance) -> None:
        self.prior, self.size = prior, len(prior.widths)
        self.shape, self.transform = (self.size, self.size), PartialCorrelations(prior)
        self.inverted = isinstance(prior, InverseWishart)

    def draw(self, rng: np.random.Generator, df: Array) -> Array:
        family, matrix = stats.invwishart if self.inverted else stats.wishart, np.eye(self.size)
        for block in self.prior.blocks:
            if len(block) > 1:
                matrix[np.ix_(block, block)] = family.rvs(df[block[0]], np.eye(len(block)), random_state=rng)
        return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))

    def logp(self, value: Tensor, df: Tensor) -> Tensor:
        # Barnard, McCulloch and Meng (2000)
        factor, widths = small.cholesky(entries(value, self.size), pt), self.prior.widths
        logs = pt.log(pt.stack([row[-1] for row in factor]))
        halves = [(self.prior.df[block[0]] / 2, len(block)) for block in self.prior.blocks]
        constant = sum(width * special.gammaln(half) - special.multigammaln(half, width) for half, width in halves)
        if not self.inverted:
            return constant + ((df - widths - 1) * logs).sum()
        return constant - ((df + widths + 1) * logs + df / 2 * pt.log(self.inflation(value))).sum()

    def inflation(self, value: Tensor) -> Tensor:
        """What the correlations make of the scales of the variances' prior: for the inverse Wishart, diag(R⁻¹)."""
        if not self.inverted:
            return pt.ones(self.size)
        inverse = small.inverse(small.cholesky(entries(value, self.size), pt))
        return pt.stack([inverse[p][p] for p in range(self.size)])

    def start(self, *params: Any) -> Tensor:
        return np.eye(self.size)


class PartialCorrelations(Transform):
    name = "partial"

    def __init__(self, prior: Covariance) -> None:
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


class Coefficients(Law):
    """β or γ. The parameters are ρ, and a location that only the transform reads."""

    signature = "(),(k)->(k)"

    def __init__(self, prior: LinearNormal, guess: Array, transform: Any) -> None:
        self.prior, self.guess, self.shape, self.transform = prior, guess, guess.shape, transform

    def draw(self, rng: np.random.Generator, rho: Array, location: Array) -> Array:
        return np.linalg.solve(
            self.prior.matrix, rng.normal(self.prior.mean - rho * self.prior.lag_slope, self.prior.sd)
        )

    def logp(self, value: Tensor, rho: Tensor, location: Tensor) -> Tensor:
        normal = pm.Normal.dist(self.prior.mean - rho * self.prior.lag_slope, self.prior.sd)
        return pm.logp(normal, pt.dot(self.prior.matrix, value)).sum()

    def start(self, *params: Any) -> Tensor:
        return self.guess


class OrderedNormal(Law):
    """The cutpoints. The parameters are what the slopes add to their mean, and where the anchor should lie."""

    signature = "(),()->(c)"

    def __init__(self, prior: Cutpoints, anchor_sd: float) -> None:
        self.prior, self.shape, self.transform = prior, prior.guess.shape, LogGaps(prior, anchor_sd)

    def draw(self, rng: np.random.Generator, shift: Array, location: Array) -> Array:
        return np.sort(rng.normal(self.prior.mean + shift, self.prior.sd, self.shape))

    def logp(self, value: Tensor, shift: Tensor, location: Tensor) -> Tensor:
        density = pm.logp(pm.Normal.dist(self.prior.mean + shift, self.prior.sd), value).sum()
        return pt.switch(pt.all(value[1:] > value[:-1]), density + special.gammaln(self.shape[0] + 1), -np.inf)

    def start(self, *params: Any) -> Tensor:
        return self.prior.guess - self.prior.guess[self.prior.anchor] + params[-1]


class LogGaps(Transform):
    """The anchor, standardised about the variable's last parameter, and the logs of the gaps between cutpoints."""

    name = "gaps"

    def __init__(self, prior: Cutpoints, anchor_sd: float) -> None:
        self.anchor, self.sd = prior.anchor, anchor_sd
        sums = np.tri(len(prior.guess), k=-1)
        self.from_gaps = np.roll(sums - sums[self.anchor], 1, axis=1)  # its first column is zero

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.concatenate([(value[self.anchor] - inputs[-1])[None] / self.sd, pt.log(value[1:] - value[:-1])])

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        gaps = pt.exp(value * (np.arange(len(self.from_gaps)) > 0))
        return inputs[-1] + self.sd * value[0] + pt.dot(self.from_gaps, gaps)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return np.log(self.sd) + value.sum() - value[0]
