"""The points at which the block is factorised, and the functions that interpolate between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np

from spmlm_pymc._types import Array
from spmlm_pymc.linalg.lanes import WIDTH
from spmlm_pymc.samplers.mixture import Mixture

_KNOTS = (1.0, 2.0, 3.0, 4.5, 6.5)  # in the units of a point, over one of which a factor changes much
_INNER, _REACH = 2.0, 5.0  # in standard deviations: the nodes beside the centre, and the farthest knot
_WIDE = 0.4  # beyond this sd, an axis may have a tail that falls only exponentially, and gets all knots
_STRIDE = 0.3  # the least distance of a node while the mode is sought
_BEYOND = 1.5  # how far past the last node the functions keep changing
_MOST_PAIRS = 15


@dataclass(frozen=True, eq=False)
class Grid:
    """A quadratic around the centre, which continues as a broken line along each axis on which the posterior is wide.

    A point is centre + t·axes, and u is t clipped to ±1. The functions are 1, each t, each u(2t − u), the product of
    two tanh t for each of the `pairs`, and a hinge for each of the `outer` nodes. A hinge is 0 up to its knot, on the
    way from the centre to its node, and then rises in a straight line. Function k is 1 at node k.
    """

    centre: Array  # (d,)
    axes: Array  # (d, d), each with 1 as its largest coordinate
    sds: Array  # (d,) of each t
    inner: Array  # (d,) the t of the nodes beside the centre
    pairs: list[tuple[int, int]]
    outer: Array  # (hinges, d) the t of their nodes
    knots: Array  # (hinges,) as shares of the way

    @classmethod
    def around(cls, fitted: Mixture, *, rough: bool = False, extra: Sequence[Array] = ()) -> "Grid":
        """A rough grid serves the search for the mode: it has few nodes, and they lie well apart.

        The `extra` points become nodes too. They serve a tail that bends away from the axes.
        """
        # The widest coordinates come first, so that each of them changes along one axis alone.
        order = np.argsort(-np.diag(fitted.spread))
        axes = np.linalg.cholesky(fitted.spread[np.ix_(order, order)]).T[:, np.argsort(order)]
        d, sds = len(axes), np.abs(axes).max(axis=1)
        pairs = sorted(combinations(range(d), 2), key=max)[: -(1 + 2 * d) % WIDTH if rough else _MOST_PAIRS]
        hinges = [
            (side * node * np.eye(d)[axis], knot / node)
            for axis in range(d)
            for knot, node in pairwise(_KNOTS)
            for side in (1, -1)
            if (knot < _REACH * sds[axis] or sds[axis] > _WIDE) and not rough
        ]
        axes /= sds[:, None]
        hinges += [(np.linalg.solve(axes.T, point - fitted.mean), 0.5) for point in extra]
        outer, knots = np.reshape([one[0] for one in hinges], (-1, d)), np.array([one[1] for one in hinges])
        return cls(fitted.mean, axes, sds, np.clip(_INNER * sds, _STRIDE * rough, 1), pairs, outer, knots)

    def covers(self, fitted: Mixture) -> bool:
        """Whether a grid around this distribution would be much the same."""
        wanted = Grid.around(fitted)
        return bool(np.all(np.abs(self._locate(wanted.points[: 1 + 2 * len(self.axes)])) < 2.5 * self.inner))

    @cached_property
    def points(self) -> Array:
        """(nodes, d)"""
        steps = self.inner[:, None] * self.axes
        crossed = [steps[i] + steps[j] for i, j in self.pairs]
        return self.centre + np.vstack([0 * self.centre, steps, -steps, *crossed, self.outer @ self.axes])

    @property
    def distances(self) -> Array:
        """Those of the nodes from the centre, in standard deviations."""
        return np.linalg.norm(self._locate(self.points) / self.sds, axis=1)

    def shares(self, points: Array) -> Array:
        """(batch, nodes): the value of each function."""
        t = self._locate(points).clip(-self._reach, self._reach)
        u = t.clip(-1, 1) / self.inner
        bounded = np.tanh(t) / np.tanh(self.inner)
        crossed = [bounded[:, i] * bounded[:, j] for i, j in self.pairs]
        directions = self.outer / self.sds**2
        hinges = np.maximum(t @ directions.T / (directions * self.outer).sum(axis=1) - self.knots, 0) / (1 - self.knots)
        return np.column_stack([np.ones(len(t)), t / self.inner, u * (2 * t / self.inner - u), *crossed, hinges])

    def coefficients(self, values: Array) -> Array:
        """Those of the functions, from (any, nodes) values at the nodes. An extra node may add nothing new."""
        return values @ np.linalg.pinv(self.shares(self.points), 1e-8).T

    def reaches(self, points: Array) -> Array:
        """Whether the functions still follow each point."""
        return np.all(np.abs(self._locate(points)) < self._reach, axis=1)

    @cached_property
    def _reach(self) -> Array:
        return np.vstack([self.inner, np.abs(self.outer)]).max(axis=0) + _BEYOND

    def _locate(self, points: Array) -> Array:
        return (points - self.centre) @ np.linalg.inv(self.axes)
