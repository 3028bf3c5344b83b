"""Ordered categories under the cumulative logit: P(y ≤ k) = expit(cₖ − η)."""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.linalg.elementary import expit, pick, softplus
from spmlm_pymc.priors import Cutpoints, Interval, Parameter
from spmlm_pymc.spec.columns import never_varies
from spmlm_pymc.spec.families.base import Family, Own, Scales

_MOST_CATEGORIES = 25


class Ordinal(Family):
    """y counts the categories from 0.

    Between the cutpoints l and u, P = expit(u − η) − expit(l − η) = expit(u − η)·expit(η − l)·(1 − exp(l − u)).
    """

    name, link, ratio, has_cutpoints = "ordinal", "logit", "odds_ratio", True
    aliases = ("cumulative", "ocat", "pom", "polr", "clm", "ordered", "orderedlogit", "orderedlogistic", "ologit")

    @staticmethod
    def kernel(y: Tensor, n: Tensor, eta: Tensor, table: Tensor) -> Tensor:
        return -softplus(pick(table, y) - eta) - softplus(eta - pick(table, y + 1))

    @staticmethod
    def slopes(y: Tensor, n: Tensor, eta: Tensor, table: Tensor) -> tuple[Tensor, Tensor]:
        below, above = expit(pick(table, y) - eta), expit(eta - pick(table, y + 1))
        return below - above, below * (below - 1) + above * (above - 1)

    def constant(self, y: Array, n: Array, own: Own) -> Array:
        return pick(np.log(-np.expm1(-np.diff(self.table(own), axis=0))), y)

    def table(self, own: Own) -> list[Array]:
        far = np.full(len(own["cutpoints"]), np.inf)
        return [-far, *own["cutpoints"].T, far]

    def parameters(self, scales: Scales) -> list[Parameter]:
        assert scales.y is not None
        names = pd.Index([f"{lower}|{upper}" for lower, upper in pairwise(self.labels)])
        weak, prior = scales.beta, partial(Cutpoints, names, self._pooled(scales.y))
        default = prior(weak.matrix[0, 1:], 0.0 - weak.mean[0], 2 * weak.sd[0])
        as_written = partial(prior, 0 * default.centre)
        return [Parameter("cutpoints", Interval(-np.inf, np.inf), default, as_written, (0.0, np.sqrt(1000)))]

    def likelihood(self, eta: Tensor, n: Array, own: Own) -> Tensor:
        import pymc as pm
        import pytensor.tensor as pt

        cuts = own["cutpoints"]

        def distribution(eta: Tensor, cuts: Tensor, size: Tensor) -> Tensor:
            return pm.OrderedLogistic.dist(eta, cuts, size=size)

        def logp(y: Tensor, eta: Tensor, cuts: Tensor) -> Tensor:
            # PyMC's own takes the difference of two probabilities, which rounds to 0 in a far row.
            last = len(self.labels) - 1
            gaps = pt.concatenate([[0.0], pt.log1mexp(cuts[:-1] - cuts[1:]), [0.0]])
            lower, upper = cuts[pt.maximum(y - 1, 0)], cuts[pt.minimum(y, last - 1)]
            return gaps[y] - (y > 0) * pt.softplus(lower - eta) - (y < last) * pt.softplus(eta - upper)

        return pm.CustomDist.dist(eta, cuts, dist=distribution, logp=logp, signature="(),(k)->()")

    def probabilities(self, eta: Array, own: Own) -> Array:
        return np.diff(expit(np.asarray(self.table(own))[:, None] - eta), axis=0)

    def mean(self, eta: Array, n: Array, own: Own) -> Array:
        return np.tensordot(np.arange(len(self.labels)), self.probabilities(eta, own), 1)

    def variance(self, eta: Array, n: Array, own: Own) -> Array:
        squares = np.tensordot(np.arange(len(self.labels)) ** 2, self.probabilities(eta, own), 1)
        return np.maximum(squares - self.mean(eta, n, own) ** 2, 0)

    def draw(self, rng: np.random.Generator, eta: Array, n: Array, own: Own) -> Array:
        return (rng.logistic(eta) > own["cutpoints"].T[:, None]).sum(axis=0)

    def guess(self, y: Array, n: Array) -> Array:
        return np.zeros(np.shape(y))

    def linearise(self, y: Array, offset: Array, n: Array) -> tuple[float, Array]:
        shares = np.bincount(y.astype(int)) / len(y)
        return -np.mean(offset), np.full(len(y), (1 - np.sum(shares**3)) / 3)

    def extremes(self, y: Array, n: Array) -> Array:
        return 1.0 * (y == y.max()) - (y == y.min())

    def row_variance(self, own: Own) -> float:
        return np.pi**2 / 3  # of the latent logistic variable

    def bind(self, outcome: pd.Series, event: object) -> Self:
        name, seen = outcome.name, pd.Index(outcome.unique().tolist())
        if len(seen) == 1:
            raise never_varies(name, repr(seen.tolist()[0]), len(outcome))
        if isinstance(outcome.dtype, pd.CategoricalDtype) and outcome.dtype.ordered:
            labels = outcome.dtype.categories
        elif seen.dtype.kind in "biuf":
            labels = seen.sort_values()
        else:
            raise InputError(
                f"The outcome {name!r} holds labels with no order ({examples(seen)}). List them from the lowest to the "
                f'highest: write ordered({name}, levels=c("low", "high")) on the formula\'s left side, or make the '
                "column a pd.Categorical(column, categories=[...], ordered=True)."
            )
        if len(labels) > _MOST_CATEGORIES:
            raise InputError(
                f"The outcome {name!r} has {len(labels):,} categories, and an ordinal one may have {_MOST_CATEGORIES}. "
                'Merge some, or treat it as a number with family="gaussian".'
            )
        if len(empty := labels[~labels.isin(seen)]):
            warn(f"No row of {name!r} is in the categories {examples(empty)}. They get small probabilities.")
        whole = labels.dtype.kind == "f" and np.all(labels % 1 == 0)
        return replace(self, labels=tuple((labels.astype(int) if whole else labels).tolist()))

    def encode(self, outcome: pd.Series, n: Array) -> Array:
        codes = pd.Index(self.labels, dtype=object).get_indexer(outcome.astype(object))
        if len(other := outcome[codes < 0]):
            raise InputError(
                f"{len(other)} values of {outcome.name!r} ({examples(other.unique())}) are not among its categories "
                f"({examples(self.labels)}). Recode them."
            )
        return codes.astype(float)

    @property
    def legend(self) -> str:
        last = len(self.labels) - 1
        return "" if self.labels == tuple(range(last + 1)) else f"0 is {self.labels[0]}, {last} is {self.labels[-1]}"

    def _pooled(self, y: Array) -> Array:
        """The cutpoints that the categories' overall shares imply."""
        rows = np.bincount(y.astype(int), minlength=len(self.labels)) + 0.5
        return special.logit(np.cumsum(rows)[:-1] / rows.sum())

    def __str__(self) -> str:
        return f"ordinal, cumulative logit; {' < '.join(map(str, self.labels))}"
