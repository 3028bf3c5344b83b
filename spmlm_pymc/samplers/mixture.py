"""Mixtures of multivariate t distributions, fitted to weighted points."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from spmlm_pymc._types import Array

_DF = 20.0
_WIDE_DF = 3.0
_MOST_COMPONENTS = 6
_EM_STEPS = 15


@dataclass(frozen=True, eq=False)
class Mixture:
    shares: Array  # (K,)
    centres: Array  # (K, d)
    scales: Array  # (K, d, d)
    df: Array  # (K,)

    @classmethod
    def of(cls, shares: Array, centres: Array, scales: Array, df: float = _DF) -> "Mixture":
        return cls(shares, centres, scales, np.full(len(shares), df))

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        which = rng.choice(len(self.shares), n, p=self.shares)
        noise = rng.standard_normal((n, self.centres.shape[1]))
        noise /= np.sqrt(rng.chisquare(self.df[which]) / self.df[which])[:, None]
        return self.centres[which] + np.einsum("nij,nj->ni", self._factors[which], noise)

    def log_density(self, points: Array) -> Array:
        parts, _ = self._parts(points.T)
        top = parts.max(axis=0)
        return top + np.log(np.exp(parts - top).sum(axis=0))

    @cached_property
    def mean(self) -> Array:
        return self.shares @ self.centres

    @cached_property
    def spread(self) -> Array:
        """The covariance, were the components normal."""
        apart = self.centres - self.mean
        return np.tensordot(self.shares, self.scales, 1) + (self.shares * apart.T) @ apart

    def distance(self, point: Array) -> float:
        """From the mean, in standard deviations: the root mean square over the axes."""
        return float(np.sqrt((point - self.mean) @ np.linalg.solve(self.spread, point - self.mean) / len(point)))

    def moved(self, by: Array) -> "Mixture":
        return replace(self, centres=self.centres + by)

    def mixed(self, other: "Mixture", share: float) -> "Mixture":
        shares = np.append(self.shares * (1 - share), other.shares * share)
        rest = (np.concatenate([getattr(self, name), getattr(other, name)]) for name in ("centres", "scales", "df"))
        return Mixture(shares, *rest)

    @property
    def wide(self) -> "Mixture":
        """One component with tails heavier than any posterior's, which bounds the importance weights."""
        return Mixture.of(np.ones(1), self.mean[None], 2 * self.spread[None], _WIDE_DF)

    @property
    def scouts(self) -> "Mixture":
        """For each axis, a component that reaches far along it, to a plateau where a variance vanishes or λ is 1."""
        d = len(self.mean)
        scales = self.spread + 25 * np.eye(d)[:, :, None] * np.eye(d)[:, None, :]
        return Mixture.of(np.full(d, 1 / d), np.tile(self.mean, (d, 1)), scales)

    @cached_property
    def _factors(self) -> Array:
        return np.linalg.cholesky(self.scales)

    def _parts(self, columns: Array) -> tuple[Array, Array]:
        """For (d, n) points: each component's log density with its share, and its squared distance, as (K, n)."""
        d, df = len(columns), self.df[:, None]
        whitened = np.linalg.inv(self._factors) @ (columns - self.centres[:, :, None])
        distance = np.einsum("kin,kin->kn", whitened, whitened)
        constant = np.log(self.shares) - np.log(np.einsum("kii->ki", self._factors)).sum(axis=1)
        constant = constant[:, None] + gammaln((df + d) / 2) - gammaln(df / 2) - d / 2 * np.log(df * np.pi)
        return constant - (df + d) / 2 * np.log1p(distance / df), distance


def effective_size(log_weights: Array) -> float:
    weights = np.exp(log_weights - log_weights.max())
    return weights.sum() ** 2 / (weights @ weights)


def fit_mixture(points: Array, log_weights: Array, rng: np.random.Generator) -> Mixture:
    """By weighted EM, with as many components as the weights can support."""
    d = points.shape[1]
    points, log_weights = points[np.isfinite(log_weights)], log_weights[np.isfinite(log_weights)]
    # Where a few points carry all the weight, flatten it: the fit then moves towards them without collapsing.
    while (n := effective_size(log_weights)) < min(10 * d, len(points) / 2):
        log_weights = 0.7 * log_weights
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    columns, mean = np.ascontiguousarray(points.T), weights @ points
    overall = np.atleast_2d(np.cov(columns, aweights=weights, ddof=0))

    k = int(np.clip(n // (8 * d * (d + 3) + 50), 1, _MOST_COMPONENTS))
    centres = (mean + points[rng.choice(len(points), k, replace=False, p=weights)]) / 2
    mixture = Mixture.of(np.full(k, 1 / k), centres, np.tile(overall, (k, 1, 1)))
    for _ in range(_EM_STEPS if k > 1 else 2):
        parts, distance = mixture._parts(columns)
        belonging = np.exp(parts - parts.max(axis=0))
        belonging *= weights / belonging.sum(axis=0)
        pull = belonging * (_DF + d) / (_DF + distance) + 1e-300
        centres = pull @ points / pull.sum(axis=1, keepdims=True)
        apart = columns - centres[:, :, None]
        # A few points' worth of the overall covariance keeps a small component from collapsing.
        shares = belonging.sum(axis=1) + d / n
        scales = ((apart * pull[:, None]) @ apart.transpose(0, 2, 1) + d / n * overall) / shares[:, None, None]
        mixture = Mixture(shares / shares.sum(), centres, scales, mixture.df)
    return mixture
