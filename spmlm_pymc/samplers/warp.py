"""Monotone maps that give each coordinate of some points a standard normal distribution.

The logarithm of a standard deviation that may be zero has a long tail on one side and a cliff on the other. A mixture
needs a few components for one such coordinate, and their number multiplies with each further one. A warp removes the
skew of all coordinates at once, and leaves only their dependence to the mixture.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.special import log_ndtr, ndtr, ndtri

from spmlm_pymc._types import Array

_SCORES = np.linspace(-6, 6, 97)
_STEP = _SCORES[1] - _SCORES[0]
_LEVELS = (np.arange(100) + 0.5) / 100
_LEAST_SLOPE = 0.1  # of a coordinate in its score, in standard deviations


def _shapes(z: Array) -> Array:
    """Rising functions of a normal score: they give a normal, an exponential tail on either side, and a uniform."""
    return np.column_stack([z, log_ndtr(z), -log_ndtr(-z), ndtr(z)])


_CENTRE = _shapes(ndtri(_LEVELS)).mean(axis=0)
_AT_LEVELS, _AT_SCORES = _shapes(ndtri(_LEVELS)) - _CENTRE, _shapes(_SCORES) - _CENTRE


@dataclass(frozen=True, eq=False)
class Warp:
    """Each coordinate is linear in its score between the knots, and goes on straight beyond them."""

    knots: Array  # (d, scores)

    @classmethod
    def fit(cls, points: Array, weights: Array) -> "Warp":
        """Each coordinate's quantiles are regressed on the shapes, with coefficients that are not negative."""
        knots = []
        for values in points.T:
            order = np.argsort(values)
            quantiles = np.interp(_LEVELS, np.cumsum(weights[order]) - weights[order] / 2, values[order])
            coefficients = nnls(_AT_LEVELS, quantiles - quantiles.mean())[0]
            coefficients[0] = max(coefficients[0], _LEAST_SLOPE * quantiles.std(), 1e-9)
            knots.append(quantiles.mean() + _AT_SCORES @ coefficients)
        return cls(np.array(knots))

    def scores(self, columns: Array) -> tuple[Array, Array]:
        """The scores of (d, n) points, and the log Jacobian of each."""
        below = np.array([knots[1:-1].searchsorted(one) for knots, one in zip(self.knots, columns, strict=True)])
        start, width = self._pieces(below)
        return _SCORES[below] + _STEP * (columns - start) / width, np.log(_STEP / width).sum(axis=0)

    def points(self, scores: Array) -> Array:
        """The (d, n) points that have these scores."""
        below = np.clip((scores - _SCORES[0]) / _STEP, 0, len(_SCORES) - 2).astype(int)
        start, width = self._pieces(below)
        return start + width * (scores - _SCORES[below]) / _STEP

    def moved(self, by: Array) -> "Warp":
        return Warp(self.knots + by[:, None])

    def _pieces(self, below: Array) -> tuple[Array, Array]:
        places = below + len(_SCORES) * np.arange(len(below))[:, None]
        start = self.knots.take(places)
        return start, self.knots.take(places + 1) - start
