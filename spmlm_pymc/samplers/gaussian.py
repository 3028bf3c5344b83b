"""The marginal posterior of the hyperparameters for a Gaussian outcome. It never reads the rows."""

import numpy as np

from spmlm_pymc._types import Array
from spmlm_pymc.samplers.block import Block, Layout, powers
from spmlm_pymc.samplers.hyperparameters import Hyper
from spmlm_pymc.samplers.target import Target
from spmlm_pymc.spec import ModelSpec


class GaussianTarget(Target):
    def __init__(self, spec: ModelSpec) -> None:
        layout = Layout(spec)
        super().__init__(Block(layout, layout.of_products(spec.products)))

    def marginal(self, hyper: Hyper, n: int, rng: np.random.Generator | None) -> tuple[Array, Array]:
        marginal, x = self.block.solve(hyper, data_weights(hyper), rng)
        marginal -= self.spec.products.n / 2 * np.log(hyper.values["sigma2_e"])
        if self.spec.lag:
            marginal += self.spec.lag.resolvent.logdet(hyper.values["rho"])
        return marginal, x


def data_weights(hyper: Hyper) -> Array:
    """Those of the matrices from `Layout.of_products`."""
    variance = hyper.values["sigma2_e"]
    return powers(hyper, len(variance)) / variance[:, None]
