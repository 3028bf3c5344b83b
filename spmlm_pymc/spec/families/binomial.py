"""y successes in n trials, each with the probability expit(η)."""

from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import special

from spmlm_pymc._messages import InputError, examples
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.linalg.elementary import expit, softplus
from spmlm_pymc.spec.columns import counts
from spmlm_pymc.spec.families.base import Family, Own


class Binomial(Family):
    name, link, ratio = "binomial", "logit", "odds_ratio"
    takes: ClassVar[tuple[str, ...]] = ("trials", "suppressed")

    @staticmethod
    def kernel(y: Tensor, n: Tensor, eta: Tensor, table: Tensor) -> Tensor:
        return y * eta - n * softplus(eta)

    @staticmethod
    def slopes(y: Tensor, n: Tensor, eta: Tensor, table: Tensor) -> tuple[Tensor, Tensor]:
        chance = expit(eta)
        return y - n * chance, n * chance * (chance - 1)

    def constant(self, y: Array, n: Array, own: Own) -> Array:
        # A suppressed range may reach beyond the trials.
        return np.where(y <= n, -np.log1p(n) - special.betaln(y + 1, np.abs(n - y) + 1), -np.inf)

    def likelihood(self, eta: Tensor, n: Array, own: Own) -> Tensor:
        import pymc as pm

        return pm.Binomial.dist(n.astype(np.int64), logit_p=eta)

    def mean(self, eta: Array, n: Array, own: Own) -> Array:
        return n * expit(eta)

    def variance(self, eta: Array, n: Array, own: Own) -> Array:
        return n * expit(eta) * expit(-eta)

    def draw(self, rng: np.random.Generator, eta: Array, n: Array, own: Own) -> Array:
        return rng.binomial(np.asarray(n, dtype=np.int64), expit(eta))

    def guess(self, y: Array, n: Array) -> Array:
        return special.logit((y + 0.5) / (n + 1))

    def linearise(self, y: Array, offset: Array, n: Array) -> tuple[float, Array]:
        share = (y.sum() + 0.5) / (n.sum() + 1)
        return special.logit(share) - np.mean(offset), n * share * (1 - share)

    def extremes(self, y: Array, n: Array) -> Array:
        return 1.0 * (y == n) - (y == 0)

    def row_variance(self, own: Own) -> float:
        return np.pi**2 / 3  # of the latent logistic variable

    def encode(self, outcome: pd.Series, n: Array) -> Array:
        y = counts(outcome, "outcome")
        if (excess := self.filled(y) > n).any():
            raise InputError(
                f"The outcome {outcome.name!r} has more successes than trials in {excess.sum()} rows "
                f"({examples(outcome.index[excess])}). trials= must count successes and failures together."
            )
        return y
