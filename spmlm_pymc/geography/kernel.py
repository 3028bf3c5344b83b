"""Weights that fade with the distance between rows."""

import re
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spmlm_pymc._limits import require_memory
from spmlm_pymc._messages import InputError, examples, unknown, warn
from spmlm_pymc._types import Array
from spmlm_pymc.geography.attributes import geometry_of
from spmlm_pymc.geography.matrices import from_pairs, to_graph
from spmlm_pymc.geography.rows import require_unique

if TYPE_CHECKING:
    from libpysal.graph import Graph

# Beyond this many bandwidths, a weight is too small for a float.
_REACH = 26
_BYTES_A_LINK = 100
_ANGLE = re.compile(r"(?<![a-z])(lon|long|lng|longitude|lat|latitude)(?![a-z])", re.IGNORECASE)
_PROJECT = "Project them to metres first, as with points.to_crs(points.estimate_utm_crs()) in GeoPandas."


def kernel_weights(data: pd.DataFrame, coords: Any = None, *, bandwidth: float, threshold: float) -> "Graph":
    """Weights exp(−d²/bandwidth²) between rows at a distance d of at most `threshold`.

    Rows at the same point are neighbours of weight 1. No row is its own neighbour.

    Parameters
    ----------
    data : DataFrame or GeoDataFrame
        The rows. Their index keys the weights, so it must not repeat.
    coords : two column names or an (N, 2) array, optional
        Projected coordinates. The default is the points of a GeoDataFrame. A row that lacks them has no neighbours.
    bandwidth, threshold : float
        Distances in the units of the coordinates.

    Returns
    -------
    libpysal.graph.Graph
        Keyed by `data.index`, and not standardised.

    Examples
    --------
    >>> sales = pd.DataFrame({"x": [0, 300, 5000], "y": [0, 400, 0]}, index=["a", "b", "c"])
    >>> graph = kernel_weights(sales, ["x", "y"], bandwidth=500, threshold=1000)
    >>> graph["a"].round(3).to_dict()
    {'b': 0.368}
    """
    if not isinstance(data, pd.DataFrame) or not len(data):
        raise InputError("kernel_weights needs a DataFrame with at least one row as its first argument.")
    for name, distance in (("bandwidth", bandwidth), ("threshold", threshold)):
        if not (isinstance(distance, Real) and distance > 0):
            raise InputError(f"{name}= is a distance above 0 in the coordinates' units, and cannot be {distance!r}.")
    require_unique(data.index)
    points, angles = _points(data) if coords is None else _columns(data, coords)
    placed = _placed(points, data.index)
    _check_units(points[placed], angles, min(bandwidth, threshold))

    a, b = placed[_pairs(points[placed], min(threshold, _REACH * bandwidth))].T
    if not len(a):
        warn(f"No two rows are within threshold={threshold:g} of each other. Is it in the units of the coordinates?")
    weights = np.exp(-(((points[a] - points[b]) / bandwidth) ** 2).sum(axis=1))
    return to_graph(from_pairs(a, b, len(data), weights), data.index)


def _points(data: pd.DataFrame) -> tuple[Array, bool]:
    """The (N, 2) coordinates of the geometry, and whether they are said to be degrees."""
    geometry = geometry_of(data)
    if geometry is None or not geometry.geom_type.dropna().eq("Point").all():
        raise InputError(
            "The table has no geometry of points. Pass coords=['x', 'y'] to name two columns, "
            "or for polygons coords=data.centroid.get_coordinates()."
        )
    return geometry.bounds[["minx", "miny"]].to_numpy(), geometry.crs is not None and geometry.crs.is_geographic


def _columns(data: pd.DataFrame, coords: Any) -> tuple[Array, bool]:
    """The (N, 2) coordinates that were named or given, and whether they are called longitude and latitude."""
    if isinstance(coords, list | tuple | pd.Index) and all(isinstance(name, str) for name in coords):
        for name in coords:
            if name not in data.columns:
                raise unknown("column", name, data.columns)
        coords = data[list(coords)]
    if not isinstance(coords, pd.DataFrame):
        coords = pd.DataFrame(coords, index=data.index) if np.shape(coords) == (len(data), 2) else pd.DataFrame()
    if coords.shape != (len(data), 2):
        raise InputError(f"coords must be two column names, or an array of shape ({len(data)}, 2).")
    if not coords.index.equals(data.index):
        if not data.index.isin(coords.index).all():
            raise InputError("coords has another index than the table. If it is in row order, pass coords.to_numpy().")
        coords = coords.loc[data.index]
    axes = []
    for name, column in coords.items():
        numbers = pd.to_numeric(column, errors="coerce")
        stray = column[numbers.isna() & column.notna()].astype(str)
        if len(stray := stray[stray.str.strip() != ""]):
            raise InputError(f"{len(stray):,} values of {name!r} are not numbers ({examples(stray)}). Correct them.")
        axes.append(numbers.to_numpy(dtype=float, na_value=np.nan))
    return np.column_stack(axes), all(_ANGLE.search(str(name)) for name in coords.columns)


def _placed(points: Array, index: pd.Index) -> Array:
    """The positions of the rows that have coordinates."""
    if (infinite := np.isinf(points).any(axis=1)).any():
        raise InputError(
            f"{infinite.sum():,} rows have infinite coordinates ({examples(index[infinite])}). Correct or drop them."
        )
    missing = np.isnan(points).any(axis=1)
    if missing.all():
        raise InputError("No row has both of its coordinates. Check the columns that coords names.")
    if missing.any():
        warn(f"{missing.sum():,} rows have no coordinates ({examples(index[missing])}), and so no neighbours.")
    return np.flatnonzero(~missing)


def _check_units(points: Array, angles: bool, scale: float) -> None:
    """Catch degrees where the distances are meant in metres or kilometres."""
    smaller, larger = np.sort(np.abs(points).max(axis=0))
    if smaller > 90 or larger > 360:
        return
    span = np.hypot(*np.ptp(points, axis=0))
    if 0 < span < scale < np.inf:
        message = (
            f"The coordinates look like longitude and latitude: they span {span:.3g}, less than "
            f"the bandwidth and the threshold, so every row would be a close neighbour of every other. {_PROJECT}"
        )
        # A wide kernel on a small plane is odd but possible. One of hundreds of units there is not.
        if angles or scale >= max(100, 10 * span):
            raise InputError(message)
        warn(message)
    elif angles:
        warn(f"The coordinates are longitude and latitude, so distances are in degrees, and distorted. {_PROJECT}")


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
