"""The coefficients and the cutpoints as PyMC variables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from scipy import special

from spmlm_pymc._compat import redraws_after
from spmlm_pymc._law import Law
from spmlm_pymc._messages import warn
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.backend.whitening import Affine
from spmlm_pymc.priors import Cutpoints, LinearNormal
from spmlm_pymc.priors.spread import LogSpread


class Normal(Law):
    """β or γ. The parameters are those that shift the prior's mean: ρ, where the intercept's prior follows the lag."""

    def __init__(self, prior: LinearNormal, transform: Affine) -> None:
        self.prior, self.shape, self.transform = prior, prior.sd.shape, transform
        self.signature = ",".join(["()"] * len(prior.shifts)) + "->(k)"

    def draw(self, rng: np.random.Generator, *shifts: Array) -> Array:
        noise = np.linalg.solve(self.prior.whitener, rng.standard_normal(self.shape))
        return np.linalg.solve(self.prior.matrix, self._mean(shifts) + noise)

    def logp(self, value: Tensor, *shifts: Tensor) -> Tensor:
        standard = pt.dot(self.prior.whitener, pt.dot(self.prior.matrix, value) - self._mean(shifts))
        return self.prior.log_scale - pt.sum(standard**2 + np.log(2 * np.pi)) / 2

    def _mean(self, shifts: Sequence[Tensor]) -> Tensor:
        pairs = zip(shifts, self.prior.shifts.values(), strict=True)
        return sum((shift * slopes for shift, slopes in pairs), self.prior.mean)

    def start(self, *params: Any) -> Tensor:
        return self.transform.location

    def before_drawing(self, *shifts: Tensor) -> None:
        if any(map(redraws_after, shifts)):
            warn(
                "beta is drawn from its prior here, not taken from a posterior: the intercept's default prior depends "
                "on rho, and PyMC 5 draws afresh whatever depends on an intervention. To keep a posterior's beta, "
                "pass make_interventions_shared=False to pm.do."
            )


class Spread(Law):
    """The coefficients of log σe."""

    signature = "->(q)"

    def __init__(self, prior: LogSpread) -> None:
        self.prior, self.shape = prior, (prior.size,)
        (guess,), _ = prior.decode(np.zeros((prior.size, 1)))
        self.transform = Affine(guess, prior.matrix, np.linalg.inv(prior.matrix))

    def draw(self, rng: np.random.Generator) -> Array:
        return self.prior.sample(1, rng)[0]

    def logp(self, value: Tensor) -> Tensor:
        return self.prior.log_density(value, pt)

    def start(self, *params: Any) -> Tensor:
        return self.transform.location


class OrderedNormal(Law):
    """The cutpoints. The parameter is what the slopes add to their mean."""

    signature = "()->(c)"

    def __init__(self, prior: Cutpoints, anchor: float, anchor_sd: float) -> None:
        self.prior, self.shape, self.transform = prior, prior.guess.shape, LogGaps(prior, anchor, anchor_sd)

    def draw(self, rng: np.random.Generator, shift: Array) -> Array:
        return np.sort(rng.normal(self.prior.mean + shift, self.prior.sd, self.shape))

    def logp(self, value: Tensor, shift: Tensor) -> Tensor:
        density = pm.logp(pm.Normal.dist(self.prior.mean + shift, self.prior.sd), value).sum()
        return pt.switch(pt.all(value[1:] > value[:-1]), density + special.gammaln(self.shape[0] + 1), -np.inf)

    def start(self, *params: Any) -> Tensor:
        return self.prior.guess - self.prior.guess[self.prior.anchor] + self.transform.location


class LogGaps(Transform):
    """The standardised anchor, and the logs of the gaps between cutpoints."""

    name = "gaps"

    def __init__(self, prior: Cutpoints, location: float, sd: float) -> None:
        self.anchor, self.location, self.sd = prior.anchor, location, sd
        sums = np.tri(len(prior.guess), k=-1)
        self.from_gaps = np.roll(sums - sums[self.anchor], 1, axis=1)  # its first column is zero

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.concatenate([(value[self.anchor] - self.location)[None] / self.sd, pt.log(value[1:] - value[:-1])])

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        gaps = pt.exp(value * (np.arange(len(self.from_gaps)) > 0))
        return self.sd * value[0] + self.location + pt.dot(self.from_gaps, gaps)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return np.log(self.sd) + value.sum() - value[0]
