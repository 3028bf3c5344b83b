"""Mixtures of t distributions, fitted to weighted points. A component may describe the scores of a warp."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import gammaln

from spmlm_pymc._types import Array
from spmlm_pymc.samplers.warp import Warp

_DF = 20.0
_WIDE_DF = 3.0
_MOST_COMPONENTS = 6
_EM_STEPS = 15
_LEAST_GAIN = 0.01  # in the mean log density, for which a warp is worth its time
_NODES, _NODE_SHARES = hermegauss(7)
_NODE_SHARES /= _NODE_SHARES.sum()


@dataclass(frozen=True, eq=False)
class Mixture:
    shares: Array  # (K,)
    centres: Array  # (K, d)
    scales: Array  # (K, d, d)
    df: Array  # (K,)
    warps: tuple[Warp | None, ...]  # where a component has one, its centre and scale are those of the scores

    @classmethod
    def of(cls, shares: Array, centres: Array, scales: Array, df: float = _DF) -> "Mixture":
        return cls(shares, centres, scales, np.full(len(shares), df), (None,) * len(shares))

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        which = rng.choice(len(self.shares), n, p=self.shares)
        noise = rng.standard_normal((n, self.centres.shape[1]))
        noise /= np.sqrt(rng.chisquare(self.df[which]) / self.df[which])[:, None]
        points = self.centres[which] + np.einsum("nij,nj->ni", self._factors[which], noise)
        for warp, members in self._by_warp.items():
            if warp is not None:
                points[members[which]] = warp.points(points[members[which]].T).T
        return points

    def log_density(self, points: Array) -> Array:
        parts = np.empty((len(self.shares), len(points)))
        for warp, members in self._by_warp.items():
            columns, log_jacobian = (points.T, 0.0) if warp is None else warp.scores(points.T)
            parts[members] = self._parts(columns, members)[0] + log_jacobian
        top = parts.max(axis=0)
        return top + np.log(np.exp(parts - top).sum(axis=0))

    @cached_property
    def mean(self) -> Array:
        return self.shares @ self._moments[0]

    @cached_property
    def spread(self) -> Array:
        """The covariance, were the components normal."""
        means, covariances = self._moments
        apart = means - self.mean
        return np.tensordot(self.shares, covariances, 1) + (self.shares * apart.T) @ apart

    def distance(self, point: Array) -> float:
        """From the mean, in standard deviations: the root mean square over the axes."""
        return float(np.sqrt((point - self.mean) @ np.linalg.solve(self.spread, point - self.mean) / len(point)))

    def moved(self, by: Array) -> "Mixture":
        moved = {warp: warp and warp.moved(by) for warp in self._by_warp}
        centres = self.centres + np.outer([warp is None for warp in self.warps], by)
        return replace(self, centres=centres, warps=tuple(moved[warp] for warp in self.warps))

    def mixed(self, other: "Mixture", share: float) -> "Mixture":
        shares = np.append(self.shares * (1 - share), other.shares * share)
        centres, scales = np.vstack([self.centres, other.centres]), np.vstack([self.scales, other.scales])
        return Mixture(shares, centres, scales, np.append(self.df, other.df), self.warps + other.warps)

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

    @cached_property
    def _by_warp(self) -> dict[Warp | None, Array]:
        """Which components have each warp."""
        return {warp: np.array([one is warp for one in self.warps]) for warp in dict.fromkeys(self.warps)}

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """Each component's mean and covariance. Under a warp, the covariances are those of the best linear fits."""
        means, covariances = self.centres.copy(), self.scales.copy()
        for k, warp in enumerate(self.warps):
            if warp is not None:
                sd = np.sqrt(np.diag(self.scales[k]))
                values = warp.points(self.centres[k, :, None] + np.outer(sd, _NODES))
                means[k], slopes = values @ _NODE_SHARES, values @ (_NODE_SHARES * _NODES) / sd
                covariances[k] *= np.outer(slopes, slopes)
                np.fill_diagonal(covariances[k], (values - means[k, :, None]) ** 2 @ _NODE_SHARES)
        return means, covariances

    def _parts(self, columns: Array, some: Array | slice = slice(None)) -> tuple[Array, Array]:
        """For (d, n) points: some components' log densities with their shares, and squared distances, as (K, n)."""
        d, df, factors = len(columns), self.df[some, None], self._factors[some]
        whitened = np.linalg.inv(factors) @ (columns - self.centres[some, :, None])
        distance = np.einsum("kin,kin->kn", whitened, whitened)
        constant = np.log(self.shares[some]) - np.log(np.einsum("kii->ki", factors)).sum(axis=1)
        constant = constant[:, None] + gammaln((df + d) / 2) - gammaln(df / 2) - d / 2 * np.log(df * np.pi)
        return constant - (df + d) / 2 * np.log1p(distance / df), distance


def effective_size(log_weights: Array) -> float:
    weights = np.exp(log_weights - log_weights.max())
    return weights.sum() ** 2 / (weights @ weights)


def fit_mixture(points: Array, log_weights: Array, rng: np.random.Generator) -> Mixture:
    """In the scores of a warp, if one normal fits those better than it fits the points, by more than chance would."""
    d = points.shape[1]
    points, log_weights = points[np.isfinite(log_weights)], log_weights[np.isfinite(log_weights)]
    # Where a few points carry all the weight, flatten it: the fit then moves towards them without collapsing.
    while (n := effective_size(log_weights)) < min(10 * d, len(points) / 2):
        log_weights = 0.7 * log_weights
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    warp = Warp.fit(points, weights)
    scores, log_jacobian = warp.scores(points.T)
    before, after = (np.linalg.slogdet(_covariance(columns, weights))[1] / 2 for columns in (points.T, scores))
    if before - after + weights @ log_jacobian < _LEAST_GAIN + 2 * d / n:
        return _by_em(points, weights, n, rng)
    mixture = _by_em(scores.T, weights, n, rng)
    return replace(mixture, warps=(warp,) * len(mixture.shares))


def _covariance(columns: Array, weights: Array) -> Array:
    return np.atleast_2d(np.cov(columns, aweights=weights, ddof=0))


def _by_em(points: Array, weights: Array, n: float, rng: np.random.Generator) -> Mixture:
    """By weighted EM, with as many components as n effective points can support."""
    columns, mean, d = np.ascontiguousarray(points.T), weights @ points, points.shape[1]
    overall = _covariance(columns, weights)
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
        mixture = Mixture.of(shares / shares.sum(), centres, scales)
    return mixture
