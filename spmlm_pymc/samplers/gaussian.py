"""The marginal posterior of the hyperparameters for a Gaussian outcome. It never reads the rows."""

from typing import NamedTuple

import numpy as np

from spmlm_pymc._types import Array
from spmlm_pymc.samplers.block import Block, Layout, powers
from spmlm_pymc.samplers.hyperparameters import Hyper, decode
from spmlm_pymc.samplers.target import Density
from spmlm_pymc.spec import ModelSpec


class Scored(NamedTuple):
    points: Array  # (batch, dimension)
    log_density: Array  # −inf where it cannot be computed
    x: Array  # (batch, size)


class GaussianTarget(Density):
    def __init__(self, spec: ModelSpec) -> None:
        layout = Layout(spec)
        super().__init__(Block(layout, layout.of_rows()))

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
        marginal, x = self.block.solve(hyper, data_weights(hyper), rng)
        marginal -= self.spec.products.n / 2 * np.log(hyper.values.get("sigma2_e", 1.0))
        for name, link in self.spec.links.items():
            marginal += link.resolvent.logdet(hyper.values[name])
        return marginal, x


def data_weights(hyper: Hyper) -> Array:
    """Those of the matrices from `Layout.of_rows`."""
    weights = powers(hyper.shift, hyper.size) / np.reshape(hyper.values.get("sigma2_e", 1.0), (-1, 1))
    if "rho_e" not in hyper.values:
        return weights
    return (powers(hyper.values["rho_e"], hyper.size)[:, :, None] * weights[:, None]).reshape(hyper.size, -1)
