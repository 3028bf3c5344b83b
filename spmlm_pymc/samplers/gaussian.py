"""The marginal posterior of the hyperparameters for a Gaussian outcome. It never reads the rows."""

from typing import NamedTuple

import numpy as np

from spmlm_pymc._types import Array
from spmlm_pymc.latent import GaussianLikelihood, LatentField
from spmlm_pymc.samplers.block import Block
from spmlm_pymc.samplers.hyperparameters import Hyper, decode
from spmlm_pymc.samplers.target import Density
from spmlm_pymc.spec import ModelSpec


class Scored(NamedTuple):
    points: Array  # (batch, dimension)
    log_density: Array  # −inf where it cannot be computed
    x: Array  # (batch, size)


class GaussianTarget(Density):
    def __init__(self, spec: ModelSpec) -> None:
        field = LatentField(spec)
        self.likelihood = GaussianLikelihood(field)
        super().__init__(Block(field, self.likelihood.entries))

    def log_density(self, points: Array) -> Array:
        return self.score(points).log_density

    def score(self, points: Array, rng: np.random.Generator | None = None) -> Scored:
        with np.errstate(all="ignore"):  # a proposal far out overflows, and is refused
            hyper, log_prior = decode(self.spec, points)
            marginal, x = self.marginal(hyper, rng)
            total = log_prior + marginal
        return Scored(points, np.where(np.isfinite(total), total, -np.inf), x)

    def marginal(self, hyper: Hyper, rng: np.random.Generator | None) -> tuple[Array, Array]:
        """The log marginal likelihood of a batch of hyperparameters, and a draw of x (without `rng`, its mean)."""
        marginal, x = self.block.solve(hyper, self.likelihood.weights(hyper), rng)
        return marginal + self.likelihood.log_normaliser(hyper), x
