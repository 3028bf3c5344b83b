"""Normal priors: of the coefficients, and of an ordinal outcome's cutpoints."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.special import gammaln

from spmlm_pymc._types import Array
from spmlm_pymc.priors.base import Hyperprior


@dataclass(frozen=True, eq=False)
class LinearNormal:
    """A normal prior on K combinations of K coefficients: matrix·β has these means, sds and correlations.

    The matrix is the identity, but for the rows that read an intercept at the columns' means. `shifts` makes the means
    depend on hyperparameters: each adds its (K,) slopes times the mean of the hyperparameter of that name.
    """

    matrix: Array
    mean: Array
    sd: Array
    correlation: Array
    shifts: Mapping[str, Array] = field(default_factory=dict)

    @cached_property
    def whitener(self) -> Array:
        """The (K, K) matrix that takes the combinations, less their means, to independent standard normals."""
        if np.count_nonzero(self.correlation) == len(self.sd):
            return np.diag(1 / self.sd)
        return linalg.solve_triangular(np.linalg.cholesky(self.correlation), np.diag(1 / self.sd), lower=True)

    @property
    def log_scale(self) -> float:
        """The logarithm of the density's normalising factor, without the powers of 2π."""
        return np.log(np.diag(self.whitener)).sum() + np.linalg.slogdet(self.matrix)[1]

    def sample(self, n: int, values: Mapping[str, Array], rng: np.random.Generator) -> Array:
        """(n, K) draws, given n `values` of the hyperparameters."""
        shifts = (np.outer(values[name].reshape(n, -1).mean(axis=1), slopes) for name, slopes in self.shifts.items())
        noise = np.linalg.solve(self.whitener, rng.standard_normal((len(self.sd), n))).T
        return np.linalg.solve(self.matrix, (self.mean + sum(shifts) + noise).T).T

    def of(self, which: slice) -> "LinearNormal":
        """The prior of some coefficients, which must not involve the others."""
        shifts = {name: slopes[which] for name, slopes in self.shifts.items() if slopes[which].any()}
        both = which, which
        return LinearNormal(self.matrix[both], self.mean[which], self.sd[which], self.correlation[both], shifts)

    def with_independent(self, given: Mapping[int, tuple[float, float]]) -> Self:
        """This prior, with independent normals of the given mean and sd for some coefficients as written."""
        chosen, identity = np.isin(np.arange(len(self.sd)), list(given)), np.eye(len(self.sd))
        mean, sd = self.mean.copy(), self.sd.copy()
        for i, pair in given.items():
            mean[i], sd[i] = pair
        return type(self)(
            np.where(chosen[:, None], identity, self.matrix),
            mean,
            sd,
            np.where(chosen[:, None] | chosen, identity, self.correlation),
            {name: slopes * ~chosen for name, slopes in self.shifts.items()},
        )

    def describe(self, i: int) -> str:
        slopes = {name: one[i] for name, one in self.shifts.items() if one[i]}
        shifts = "".join(f" {'−' if slope < 0 else '+'} {abs(slope):.3g}·{name}" for name, slope in slopes.items())
        centred = ", at the columns' means" * bool(np.count_nonzero(self.matrix[i]) > 1)
        correlated = ", correlated with related terms" * bool(np.count_nonzero(self.correlation[i]) > 1)
        return f"Normal({self.mean[i]:.3g}{shifts}, sd {self.sd[i]:.3g}){centred}{correlated}"


@dataclass(frozen=True, eq=False)
class Cutpoints(Hyperprior):
    """C ordered normals: cₖ − centre·β ~ N(mean, sd²), where β are the slopes.

    The Gibbs sampler writes cₖ = δₖ − b, where b is an intercept and δ is 0 at the `anchor`. The prior is then
    b + centre·β ~ N(mean(δ) − mean, sd²/C), times exp(−Σ (δₖ − mean(δ))² / 2sd²).
    """

    names: pd.Index
    guess: Array
    centre: Array
    mean: float
    sd: float

    @property
    def anchor(self) -> int:
        """The cutpoint that halves the rows, which the data determine best."""
        return int(np.abs(self.guess).argmin())

    @property
    def size(self) -> int:
        return len(self.names) - 1

    @property
    def dims(self) -> dict[str, pd.Index]:
        return {"cutpoint": self.names}

    def decode(self, coordinates: Array) -> tuple[Array, Array]:
        """δ as (batch, C). The coordinates are the logarithms of its gaps over their guesses."""
        c, log_gaps = len(self.names), coordinates + np.log(np.diff(self.guess))[:, None]
        cuts = np.vstack([np.zeros(coordinates.shape[1]), np.exp(log_gaps).cumsum(axis=0)])
        # There are C! orders, and C normals less that of the intercept.
        constant = gammaln(c + 1) - (c - 1) * np.log(np.sqrt(2 * np.pi) * self.sd) - np.log(c) / 2
        return (cuts - cuts[self.anchor]).T, log_gaps.sum(axis=0) - c * cuts.var(axis=0) / self.sd**2 / 2 + constant

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """δ as (n, C)."""
        cuts = np.sort(rng.normal(0, self.sd, (n, len(self.names))))
        return cuts - cuts[:, [self.anchor]]

    def with_intercept(self, beta: LinearNormal) -> LinearNormal:
        """`beta` with the prior of b as its first row."""
        found = beta.with_independent({0: (-self.mean, self.sd / np.sqrt(len(self.names)))})
        matrix = np.vstack([np.append(1, self.centre), found.matrix[1:]])
        return replace(found, matrix=matrix, shifts={"cutpoints": 1.0 * (np.arange(len(matrix)) == 0)})

    def __str__(self) -> str:
        centred = ", at the columns' means" * bool(self.centre.any())
        return f"Normal({self.mean:.3g}, sd {self.sd:.3g}), ordered{centred}"
