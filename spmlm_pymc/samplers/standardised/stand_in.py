"""Fitting the Gaussian stand-in for the likelihood, by variational Gaussian approximation (Opper and Archambeau 2009).

The posterior of η is skewed, so an expansion at its mode fits badly. Each cell's stand-in instead has the mean slope
and curvature of its log-likelihood, over the normal distribution of η that the stand-in itself gives.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from spmlm_pymc._types import Array
from spmlm_pymc.samplers.hyperparameters import decode, own_dimension
from spmlm_pymc.samplers.mixture import Mixture
from spmlm_pymc.samplers.standardised.cells import Cells

_POINTS, _SHARES = hermegauss(6)
_SHARES /= _SHARES.sum()
_LEAST_GAIN = 0.1  # in the bound on the log marginal likelihood
_MOST_STEPS = 60
_FARTHEST = 4.0  # of a node from the centre, in the units of a point


@dataclass(frozen=True, eq=False)
class Nodes:
    """The points at which stand-ins are fitted: a centre, and some knots each way along each of m axes.

    The likelihood depends on the family's m own parameters, so the stand-in must follow them. It is a weighted mean of
    those of the nodes, and so never has a negative precision.
    """

    centre: Array  # (dimension,)
    axes: Array  # (m, dimension)
    knots: tuple[int, ...] = (1,)

    @classmethod
    def around(cls, cells: Cells, fitted: Mixture) -> "Nodes":
        """The other hyperparameters go along with the own ones, by their regression on those."""
        m = own_dimension(cells.spec)
        # A dispersion can trade with the effects' variance, which gives it a long tail.
        knots = (1, 3, 7) if m <= 2 else (1,)
        axes = (1.5 + 0.9 * m) * np.linalg.cholesky(fitted.spread).T[:m]
        excess = knots[-1] * np.abs(axes[:, :m]).max(axis=1, keepdims=True, initial=0) / _FARTHEST
        return cls(fitted.mean, axes / np.maximum(1, excess), knots)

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
        return np.hstack([centre, *(ring * sides / np.maximum(radius, 1e-300) for ring in rings)])


class StandIn(NamedTuple):
    nodes: Nodes
    terms: Array  # (nodes, 2, cells): the precisions and the pulls

    @classmethod
    def first(cls, cells: Cells, point: Array) -> "StandIn":
        """Each cell draws its η towards the value that its own outcome suggests."""
        spec, y = cells.spec, cells.spec.family.filled(cells.y)
        each = np.full(len(y), 1 / spec.noise)
        if spec.family.discrete:
            each = spec.family.linearise(y, cells.shift, cells.trials)[1]
        precision = cells.counts * each
        pull = precision * (spec.family.guess(y, cells.trials) - cells.shift)
        return cls(Nodes(point, np.empty((0, len(point)))), np.array([[precision, pull]]))

    def entries(self, cells: Cells) -> Array:
        """(nodes, entries of A)"""
        return np.array([cells.entries(*one) for one in self.terms])

    def settled(self, cells: Cells, nodes: Nodes) -> "StandIn":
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
        return StandIn(nodes, terms)


@np.errstate(all="ignore")
def _improved(cells: Cells, points: Array, terms: Array) -> tuple[Array, Array]:
    """For each point and its stand-in s: the bound log M + E[ℓ − s], and the stand-in that matches E[ℓ′] and E[ℓ″]."""
    family, (hyper, _) = cells.spec.family, decode(cells.spec, points)
    entries = np.array([cells.entries(*one) for one in terms])
    bound, goal = cells.block.solve(hyper, entries, None)[0], np.empty_like(terms)
    for i, (mean, variance) in enumerate(zip(*cells.moments(cells.block.weights(hyper, entries)), strict=True)):
        own = {name: hyper.values[name][i : i + 1] for name in cells.spec.own}
        bound[i] += terms[i, 0] @ (mean**2 + variance) / 2 - terms[i, 1] @ mean
        for some in cells.chunks(2**13):
            eta = (mean[some] + cells.shift[some])[:, None] + np.sqrt(variance[some])[:, None] * _POINTS
            at = cells.y[some, None], eta, cells.trials[some, None], own
            density, slope, curvature = (
                one @ _SHARES * cells.counts[some] for one in (family.log_density(*at), *family.derivatives(*at))
            )
            precision = np.maximum(-curvature, curvature / 4)  # where ℓ is not concave, any positive value will do
            goal[i, :, some] = precision, precision * mean[some] + slope
            bound[i] += density.sum()
    return np.where(np.isfinite(bound + goal.sum(axis=(1, 2))), bound, -np.inf), goal
