"""Fitting a variational Gaussian approximation to the likelihood (Opper and Archambeau 2009).

The posterior of η is skewed, so an expansion at its mode fits badly. Each cell's approximation instead has the mean
slope and curvature of its log-likelihood, over the normal distribution of η that the approximation itself gives.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from spmlm_pymc._types import Array
from spmlm_pymc.samplers.hyperparameters import decode, own_dimension, row_variance
from spmlm_pymc.samplers.mixture import Mixture
from spmlm_pymc.samplers.standardised.cells import Cells
from spmlm_pymc.spec import Own

_POINTS, _SHARES = hermegauss(6)
_SHARES /= _SHARES.sum()
_LEAST_GAIN = 0.1  # in the bound on the log marginal likelihood
_MOST_STEPS = 60
_FARTHEST = 4.0  # of a node from the centre, in the units of a point


@dataclass(frozen=True, eq=False)
class Nodes:
    """The points at which approximations are fitted: a centre, and some knots each way along each of m axes.

    The likelihood depends on the family's m own parameters, so the approximation must follow them. It is a weighted
    mean of those of the nodes, and so never has a negative precision. Each node's is first rescaled to the point's own
    `noise`, since a precision that goes as 1/σe² is far from linear between the knots, and from constant beyond them.
    """

    centre: Array  # (dimension,)
    axes: Array  # (m, dimension)
    knots: tuple[int, ...] = (1,)
    noise: Callable[[Array], Array] | None = None  # at each point, a number in proportion to a row's variance about η

    @classmethod
    def around(cls, cells: Cells, fitted: Mixture) -> "Nodes":
        """The other hyperparameters go along with the own ones, by their regression on those."""
        m = own_dimension(cells.spec)
        # A dispersion can trade with the effects' variance, which gives it a long tail.
        knots = (1, 3, 7) if m <= 2 else (1,)
        axes = (1.5 + 0.9 * m) * np.linalg.cholesky(fitted.spread).T[:m]
        excess = knots[-1] * np.abs(axes[:, :m]).max(axis=1, keepdims=True, initial=0) / _FARTHEST
        return cls(fitted.mean, axes / np.maximum(1, excess), knots, partial(_noise, cells) if m else None)

    @property
    def points(self) -> Array:
        steps = np.vstack([0 * self.centre, *(knot * side for knot in self.knots for side in (self.axes, -self.axes))])
        steps[:, len(self.axes) :] = steps[:, len(self.axes) :].clip(-1, 1)
        return self.centre + steps

    def shares(self, points: Array) -> Array:
        """(batch, nodes): linear between the knots and constant beyond them, and split among the axes by direction."""
        m = len(self.axes)
        along = (points[:, :m] - self.centre[:m]) @ np.linalg.inv(self.axes[:, :m])
        sides = np.maximum(np.hstack([along, -along]), 0)
        radius = sides.sum(axis=1, keepdims=True)
        centre, *rings = (np.interp(radius, (0, *self.knots), one) for one in np.eye(1 + len(self.knots)))
        shares = np.hstack([centre, *(ring * sides / np.maximum(radius, 1e-300) for ring in rings)])
        with np.errstate(all="ignore"):  # a proposal far out overflows, and is refused
            return shares if self.noise is None else shares * self._noise_at_nodes / self.noise(points)[:, None]

    @cached_property
    def _noise_at_nodes(self) -> Array | None:
        return None if self.noise is None else self.noise(self.points)


def _noise(cells: Cells, points: Array) -> Array:
    """The logarithm of a count with the mean μ has a variance of about 1/α + 1/μ."""
    of_counts = 1 / (1 + np.mean(cells.family.filled(cells.y))) if cells.family.discrete else 0.0
    variance = row_variance(cells.spec, points) + of_counts
    return variance if variance.any() else np.ones(len(points))


class GaussianApproximation(NamedTuple):
    nodes: Nodes
    terms: Array  # (nodes, 2, cells): the precisions and the pulls

    @classmethod
    def first(cls, cells: Cells, point: Array) -> "GaussianApproximation":
        """Each cell draws its η towards the value that its own outcome suggests."""
        spec, y = cells.spec, cells.family.filled(cells.y)
        each = np.full(len(y), 1 / spec.noise)
        if cells.family.discrete:
            each = cells.family.linearise(y, cells.shift, cells.trials)[1]
        precision = cells.counts * each
        pull = precision * (cells.family.guess(y, cells.trials) - cells.shift)
        return cls(Nodes(point, np.empty((0, len(point)))), np.array([[precision, pull]]))

    def entries(self, cells: Cells) -> Array:
        """(nodes, entries of A)"""
        return np.array([cells.entries(*one) for one in self.terms])

    def settled(self, cells: Cells, nodes: Nodes) -> "GaussianApproximation":
        """Fitted at these nodes. A step that lowers the variational bound is halved, so that none can overshoot."""
        terms = np.tensordot(self.nodes.shares(nodes.points), self.terms, 1)
        bound, goal = _improved(cells, nodes.points, terms)
        steps = 1.0 * np.isfinite(bound)
        for _ in range(_MOST_STEPS):
            if not len(active := np.flatnonzero(steps > 1e-3)):
                break
            trial = terms[active] + steps[active, None, None] * (goal[active] - terms[active])
            reached, beyond = _improved(cells, nodes.points[active], trial)
            gain = reached - bound[active]
            better, done = gain > 0, np.abs(gain) < _LEAST_GAIN * steps[active]
            moved = active[better]
            terms[moved], bound[moved], goal[moved] = trial[better], reached[better], beyond[better]
            steps[active] = np.where(better, np.minimum(1, 1.5 * steps[active]), steps[active] / 2) * ~done
        return GaussianApproximation(nodes, terms)


@np.errstate(all="ignore")
def _improved(cells: Cells, points: Array, terms: Array) -> tuple[Array, Array]:
    """For each point and its approximation s: the bound log M + E[ℓ − s], and the s that matches E[ℓ′] and E[ℓ″]."""
    hyper, _ = decode(cells.spec, points)
    entries = np.array([cells.entries(*one) for one in terms])
    bound, goal = cells.block.solve(hyper, entries, None)[0], np.empty_like(terms)
    for i, (mean, variance) in enumerate(zip(*cells.moments(cells.block.weights(hyper, entries)), strict=True)):
        own = {name: hyper.values[name][i : i + 1] for name in cells.spec.family_priors}
        goal[i] = matched(cells, mean, variance, own)
        bound[i] += terms[i, 0] @ (mean**2 + variance) / 2 - terms[i, 1] @ mean
        for some, eta in _quadrature(cells, mean, variance):
            density = cells.family.log_density(cells.y[some, None], eta, cells.trials[some, None], own)
            bound[i] += cells.counts[some] @ density @ _SHARES
    return np.where(np.isfinite(bound + goal.sum(axis=(1, 2))), bound, -np.inf), goal


def matched(cells: Cells, mean: Array, variance: Array, own: Own) -> Array:
    """(2, cells): the precisions and pulls that match E[ℓ′] and E[ℓ″], where each η is normal with these moments."""
    terms = np.empty((2, len(cells)))
    for some, eta in _quadrature(cells, mean, variance):
        derivatives = cells.family.derivatives(cells.y[some, None], eta, cells.trials[some, None], own)
        slope, curvature = (one @ _SHARES * cells.counts[some] for one in derivatives)
        precision = np.maximum(-curvature, curvature / 4)  # where ℓ is not concave, any positive value will do
        terms[:, some] = precision, precision * mean[some] + slope
    return terms


def misfit(cells: Cells, mean: Array, variance: Array, own: Own) -> float:
    """Roughly the variance of ℓ − s for the matched s, from its cubic terms: Var[ℓ″]·variance²/6 in each cell."""
    total = 0.0
    for some, eta in _quadrature(cells, mean, variance):
        curvature = cells.family.derivatives(cells.y[some, None], eta, cells.trials[some, None], own)[1]
        spread = (curvature - (curvature @ _SHARES)[:, None]) ** 2 @ _SHARES
        total += spread @ (cells.counts[some] * variance[some]) ** 2 / 6
    return total


def _quadrature(cells: Cells, mean: Array, variance: Array) -> Iterator[tuple[slice, Array]]:
    """Some cells at a time, with their linear predictors at the nodes of a Gauss-Hermite rule."""
    for some in cells.chunks(2**13):
        yield some, (mean[some] + cells.shift[some])[:, None] + np.sqrt(variance[some])[:, None] * _POINTS
