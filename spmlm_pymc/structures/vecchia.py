"""A Matérn field at each point, given its values at a few earlier points (Vecchia 1988).

With the correlations C among a point's m neighbours, and c between them and the point,

    θᵢ | neighbours ~ N(bᵀθ_neighbours, D),    b = C⁻¹c,    D = 1 − cᵀC⁻¹c.

b and log D are computed at evenly spaced values of log range, when they are first needed, and a cubic spline joins
them. Any b and D give a proper normal distribution, so the spline leaves the determinant exact.
"""

from functools import cached_property
from types import ModuleType

import numpy as np
from numba import uintp
from scipy.special import k1

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.linalg.cholesky import in_lanes
from spmlm_pymc.linalg.compiling import compiled
from spmlm_pymc.linalg.elementary import exp
from spmlm_pymc.linalg.lanes import WIDTH, load, splat, store

_STEP = 1 / 3  # between nodes, in log range
_LONGEST = 300.0  # extents; at this range the field is all but constant
_NUGGET = 1e-8  # keeps C invertible, however close its points are
_AT_ONCE = 2**20  # correlations
# Catmull and Rom's spline, from 1, t, t² and t³ to the weights of the four nodes around t.
_SPLINE = np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2


def correlation(distance: Array) -> Array:
    """Matérn's of smoothness 1, at distances in units of the range: κd·K₁(κd), with κ = √8."""
    scaled = (np.sqrt(8) * distance).clip(1e-12, 100)
    return scaled * k1(scaled)


class Conditionals:
    """b and log D of n points, as functions of the range.

    Parameters
    ----------
    points
        All points, in units of their extent. So is the range.
    members
        (n, m + 1): each point's neighbours, with −1 for none, and then the point itself.
    shortest
        The least distance that matters. Well below it the range makes no difference.
    """

    def __init__(self, points: Array, members: Array, shortest: float) -> None:
        self.members = members
        self._lowest = np.log(shortest / 4)
        self._n_nodes = int(np.ceil((np.log(_LONGEST) - self._lowest) / _STEP)) + 3
        self._known: dict[int, Array] = {}

        # `pairs` numbers the distinct pairs within each point's members. One with a missing member comes last.
        first, second = (members[:, side] for side in np.tril_indices(members.shape[1]))
        later, earlier, n = np.maximum(first, second), np.minimum(first, second), len(points)
        keys, pairs = np.unique(
            np.append(np.where(earlier < 0, n * n, later * n + earlier), n * n), return_inverse=True
        )
        self.pairs, (self.rows, self.columns) = pairs[:-1].reshape(first.shape).astype(np.uint32), divmod(keys[:-1], n)
        self._distances = np.linalg.norm(points[self.rows] - points[self.columns], axis=1)

    def spline(self, ranges: Tensor, xp: ModuleType = np) -> tuple[Tensor, Tensor]:
        """For each range, the numbers of its four nodes and their weights."""
        place = xp.clip((xp.log(ranges) - self._lowest) / _STEP, 0, self._n_nodes - 3 - 1e-9)
        first = xp.floor(xp.where(xp.isnan(place), 0, place)).astype("int64")
        t = place - first
        shares = xp.dot(xp.stack([xp.ones_like(t), t, t**2, t**3], axis=-1), _SPLINE)
        return xp.expand_dims(first, -1) + np.arange(4), shares

    def node(self, number: int) -> Array:
        """(n, m + 1): b, and then log D."""
        if number not in self._known:
            self._known[number] = self._solve(np.exp(self._lowest + (number - 1) * _STEP))
        return self._known[number]

    @cached_property
    def table(self) -> Array:
        """Every node, as (nodes, n, m + 1)."""
        return np.stack([self.node(number) for number in range(self._n_nodes)])

    def at(self, ranges: Array) -> tuple[Array, Array]:
        """The k nodes that S ranges need, as (n, k, m + 1), and their (k, S) weights."""
        nodes, shares = self.spline(ranges)
        used, places = np.unique(nodes, return_inverse=True)
        weights = np.zeros((len(used), len(ranges)))
        weights[places.T, np.arange(len(ranges))] = shares.T
        return np.stack([self.node(number) for number in used.tolist()], axis=1), weights

    def add_precisions(self, ranges: Array, scales: Array, found: Array) -> None:
        """Add the entries of scale·(I − B)ᵀD⁻¹(I − B), at `rows` and `columns`, to (blocks, entries, 8) lanes."""
        table, shares = self.at(ranges)
        for own, scale, block in zip(in_lanes(shares.T), in_lanes(scales[:, None]), found, strict=True):
            _add_products(table, own, np.flatnonzero(own.any(axis=1)), scale, self.pairs, block)

    def _solve(self, length: float) -> Array:
        """The last row of the inverse of the members' correlations is (−b, 1)/D."""
        n, width = self.members.shape
        of_pairs, found = np.append(correlation(self._distances / length), 0.0), np.empty((n, width))
        square, (i, j) = np.empty((width, width), dtype=int), np.tril_indices(width)
        square[i, j] = square[j, i] = np.arange(len(i))
        step, each = _AT_ONCE // width**2, np.arange(width)
        for start in range(0, n, step):
            among = of_pairs[self.pairs[start : start + step]][:, square]
            among[:, each, each] = 1 + _NUGGET
            last = np.linalg.solve(among, np.eye(width)[-1])
            found[start : start + step] = np.column_stack([-last[:, :-1] / last[:, -1:], -np.log(last[:, -1])])
        return found


@compiled
def _add_products(table: Array, shares: Array, nodes: Array, scale: Array, pairs: Array, found: Array) -> None:
    """Add each point's scale·(b, −1)(b, −1)ᵀ/D, with b and log D mixed from the nodes. No neighbour means b = 0."""
    (n, _, width), last = table.shape, uintp(len(found) - 1)
    b = np.empty((width, WIDTH))
    for i in range(n):
        for j in range(width):
            mixed = splat(0.0)
            for node in nodes:
                mixed += table[i, uintp(node), j] * load(shares, node)
            store(b, j, mixed)
        precision, used = load(scale, 0) * exp(-load(b, width - 1)), uintp(0)
        store(b, width - 1, splat(-1.0))
        for j in range(width):
            scaled = precision * load(b, j)
            for k in range(j + 1):
                place = min(uintp(pairs[i, used]), last)
                store(found, place, load(found, place) + scaled * load(b, k))
                used += uintp(1)
