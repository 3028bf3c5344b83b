"""The logit by proposals from a Gaussian approximation, which Metropolis-Hastings corrects exactly."""

import numpy as np
from scipy.special import expit, logit

from spmlm_pymc._types import Array
from spmlm_pymc.linalg.elementary import softplus
from spmlm_pymc.samplers.binomial import Cells, Quadratic
from spmlm_pymc.samplers.hyperparameters import Hyper
from spmlm_pymc.samplers.mixture import Mixture
from spmlm_pymc.samplers.target import Workers
from spmlm_pymc.samplers.tuning import approximate

_AVERAGED_DRAWS = 128


class Corrected(Quadratic):
    """A point is scored together with its draw of x, by the approximate marginal times exact ÷ approximate likelihood.

    That is the pair's exact posterior density over the density of the draw, so the chain on pairs is exact.
    """

    def __init__(self, cells: Cells, precision: Array, pull: Array) -> None:
        super().__init__(cells, cells.weights(precision, pull))
        self.cells, self.precision, self.pull = cells, precision, pull

    @property
    def uncorrected(self) -> Quadratic:
        return Quadratic(self.cells, self.weights)

    @property
    def cost(self) -> int:
        return super().cost + 50 * len(self.cells)

    def marginal(self, hyper: Hyper, n: int, rng: np.random.Generator | None) -> tuple[Array, Array]:
        marginal, x = super().marginal(hyper, n, rng)
        cells, by_element = self.cells, np.asfortranarray(x)
        for some in cells.chunks(n):
            eta = cells.predictor(by_element, some)
            marginal += (cells.successes[some] - self.pull[some]) @ eta + self.precision[some] / 2 @ eta**2
            marginal -= cells.trials[some] @ softplus(eta + cells.shift[some, None])
        return marginal, x


def linearise(cells: Cells, workers: Workers, rng: np.random.Generator) -> tuple[Corrected, Mixture]:
    """The approximation, and a first proposal for the hyperparameters."""
    eta = (logit((cells.successes + 0.5) / (cells.trials + 1)) - cells.shift)[:, None]
    target = Corrected(cells, *_expansion(cells, eta, slice(None)))
    fitted = approximate(target.uncorrected, workers, rng)
    for _ in range(30):  # iteratively reweighted least squares, with the hyperparameters at their mode
        change = cells.predictor(target.uncorrected.score(fitted.mean[None]).x) - eta
        eta = eta + np.clip(change, -3, 3)
        target = Corrected(cells, *_expansion(cells, eta, slice(None)))
        fitted = approximate(target.uncorrected, workers, rng, near=fitted)
        if np.abs(change).max() < 0.05:
            break
    # The posterior is skewed, so an expansion that is averaged over draws fits its bulk better than one at its mode.
    for _ in range(3):
        scored = target.uncorrected.score(fitted.draw(rng, _AVERAGED_DRAWS), rng)
        x = scored.x[np.isfinite(scored.log_density)]
        parts = [_expansion(cells, cells.predictor(x, some), some) for some in cells.chunks(len(x))]
        precision, pull = map(np.concatenate, zip(*parts, strict=True))
        target = Corrected(cells, (precision + target.precision) / 2, (pull + target.pull) / 2)
    return target, approximate(target.uncorrected, workers, rng, near=fitted)


def _expansion(cells: Cells, eta: Array, some: slice) -> tuple[Array, Array]:
    """The precision and pull that match the log-likelihood's mean slope and curvature over (cells, draws) of η."""
    chance = expit(eta + cells.shift[some, None])
    precision = cells.trials[some] * (chance * (1 - chance)).mean(axis=1)
    return precision, precision * eta.mean(axis=1) + cells.successes[some] - cells.trials[some] * chance.mean(axis=1)
