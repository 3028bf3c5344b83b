"""Points in order from coarse to fine, and the nearest earlier points of each (Guinness 2018)."""

from heapq import heapify, heappop, heapreplace

import numpy as np
from scipy.spatial import KDTree

from spmlm_pymc._types import Array


def max_min_order(points: Array, distances: Array | None = None) -> tuple[Array, Array]:
    """The order in which each point is the farthest from all before it, and in that order those distances.

    `distances` are those to any points that come before all of these. Without them the most central point is first,
    at the distance inf.
    """
    if distances is None:
        first = np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()
        distances = np.linalg.norm(points - points[first], axis=1)
        distances[first] = np.inf
    tree, nearest, order, gaps = KDTree(points), distances.copy(), [], []
    heap = list(zip((-nearest).tolist(), range(len(points)), strict=True))
    heapify(heap)
    while heap:
        key, i = heap[0]
        if (gap := nearest.item(i)) < -key:  # A nearer point has been taken since this one was queued.
            heapreplace(heap, (-gap, i))
            continue
        heappop(heap)
        order.append(i)
        gaps.append(gap)
        if len(near := tree.query_ball_point(points[i], gap)) > 1:
            near = np.array(near)
            nearest[near] = np.minimum(nearest[near], np.sqrt(((points[near] - points[i]) ** 2).sum(axis=1)))
    return np.array(order), np.array(gaps)


def nearest_earlier(points: Array, which: Array, count: int) -> Array:
    """(len(which), count): for each chosen point, the nearest of those before it, and −1 where there are too few."""
    found = np.full((len(which), count), -1)
    start, stop = 0, 4 * count
    while start < len(points):  # The tree doubles, so about half of a point's neighbours in it come earlier.
        left, tried = np.flatnonzero((which >= start) & (which < stop)), 2 * count
        tree = KDTree(points[:stop]) if len(left) else None
        while tree is not None and len(left):
            near = tree.query(points[which[left]], tried)[1]
            earlier = near < which[left, None]
            firsts = np.argsort(~earlier, axis=1, kind="stable")[:, :count]
            found[left] = np.take_along_axis(np.where(earlier, near, -1), firsts, axis=1)
            left, tried = left[earlier.sum(axis=1) < np.minimum(which[left], count)], 2 * tried
        start, stop = stop, 2 * stop
    return found
