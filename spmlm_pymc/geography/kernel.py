"""Weights that fade with the distance between rows."""

from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spmlm_pymc._frames import as_pandas
from spmlm_pymc._limits import require_memory
from spmlm_pymc._messages import InputError, warn
from spmlm_pymc._types import Array
from spmlm_pymc.geography.matrices import from_pairs, to_graph
from spmlm_pymc.geography.origin import Origin
from spmlm_pymc.geography.places import KM_A_DEGREE, PROJECT, Places, places_of
from spmlm_pymc.geography.rows import require_unique

if TYPE_CHECKING:
    from libpysal.graph import Graph

# Beyond this many bandwidths, a weight is too small for a float.
_REACH = 26
_BYTES_A_LINK = 100


def kernel_weights(data: pd.DataFrame, coords: Any = None, *, bandwidth: float, threshold: float) -> "Graph":
    """Weights exp(−d²/bandwidth²) between rows at a distance d of at most `threshold`.

    Rows at the same point are neighbours of weight 1. No row is its own neighbour.

    Parameters
    ----------
    data : DataFrame or GeoDataFrame
        The rows. Their index keys the weights, so it must not repeat.
    coords : two column names or an (N, 2) array, optional
        The default is the points of a GeoDataFrame. A row that lacks coordinates has no neighbours.
    bandwidth, threshold : float
        Distances in the units of the coordinates. For longitude and latitude, degrees of arc: one is 111.2 km.

    Returns
    -------
    libpysal.graph.Graph
        Keyed by `data.index`, and not standardised. It remembers the rows, and finds them again in a table that
        has been sorted or merged since.

    Examples
    --------
    >>> sales = pd.DataFrame({"x": [0, 300, 5000], "y": [0, 400, 0]}, index=["a", "b", "c"])
    >>> graph = kernel_weights(sales, ["x", "y"], bandwidth=500, threshold=1000)
    >>> graph["a"].round(3).to_dict()
    {'b': 0.368}
    """
    if not isinstance(data := as_pandas(data), pd.DataFrame) or not len(data):
        raise InputError("kernel_weights needs a DataFrame with at least one row as its first argument.")
    for name, distance in (("bandwidth", bandwidth), ("threshold", threshold)):
        if not (isinstance(distance, Real) and distance > 0):
            raise InputError(f"{name}= is a distance above 0 in the coordinates' units, and cannot be {distance!r}.")
    require_unique(data.index)
    places = places_of(data, coords)
    placed = places.placed(data.index)
    _check_units(places.take(placed), bandwidth, threshold)

    points = places.embedded
    a, b = placed[_pairs(points[placed], places.chord(min(threshold, _REACH * bandwidth)))].T
    if not len(a):
        warn(f"No two rows are within threshold={threshold:g} of each other. Is it in the units of the coordinates?")
    weights = np.exp(-((places.distance(np.linalg.norm(points[a] - points[b], axis=1)) / bandwidth) ** 2))
    return to_graph(from_pairs(a, b, len(data), weights), data.index, Origin.of(data, places.points, binding=True))


def _check_units(places: Places, bandwidth: float, threshold: float) -> None:
    """Catch degrees where the distances are meant in metres or kilometres."""
    smaller, larger = np.sort(np.abs(places.points).max(axis=0))
    if smaller > 90 or larger > 360:
        return
    span, scale = places.span, min(bandwidth, threshold)
    if 0 < span < scale < np.inf:
        message = (
            f"The coordinates look like longitude and latitude: they span {span:.3g}, less than "
            f"the bandwidth and the threshold, so every row would be a close neighbour of every other. {PROJECT}"
        )
        # A wide kernel on a small plane is odd but possible. One of hundreds of units there is not.
        if places.degrees or scale >= max(100, 10 * span):
            raise InputError(message)
        warn(message)
    elif places.degrees:
        warn(
            "The coordinates are longitude and latitude, so distances are in degrees of arc along great circles: "
            f"bandwidth={bandwidth:g} is {KM_A_DEGREE * bandwidth:,.4g} km, "
            f"and threshold={threshold:g} is {KM_A_DEGREE * threshold:,.4g} km."
        )


def _pairs(points: Array, radius: float) -> Array:
    """The (pairs, 2) positions of the points within the radius of each other."""
    tree = KDTree(points, balanced_tree=False)
    sample = np.random.default_rng(0).permutation(points)[:500]
    links = len(points) * KDTree(sample).count_neighbors(tree, radius) / len(sample)
    require_memory(
        _BYTES_A_LINK * links,
        f"A kernel with some {links / len(points):,.0f} neighbours for each of {len(points):,} rows",
        "Pass a smaller threshold=, or use nearest neighbours: libpysal.graph.Graph.build_knn.",
    )
    return tree.query_pairs(radius, output_type="ndarray")
