"""The empirical variogram: how the difference between two rows grows with their distance."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.geography.attributes import geometry_of
from spmlm_pymc.geography.origin import Origin
from spmlm_pymc.geography.places import KM_A_DEGREE, Places, places_of
from spmlm_pymc.geography.rows import COORDINATES, join
from spmlm_pymc.spec import ModelSpec

_MOST_PAIRS = 2**25
_CELLS = 2**20


def coordinates(spec: ModelSpec, coords: Any, table: pd.DataFrame | None = None) -> Places:
    """The places of the fitted rows, or of another table of the model's rows.

    `coords` is a table of them, or points, under the rows' index; or an array in their order; or two of their columns.
    """
    table = spec.table if table is None else table
    if isinstance(coords, pd.Series) and coords.dtype.name == "geometry":
        coords = coords.to_frame("geometry")
    if isinstance(coords, pd.DataFrame):
        places = places_of(coords, coords if geometry_of(coords) is None else None)
        return places.take(_positions(spec, table, coords, places))
    if isinstance(coords, list | tuple) and any(isinstance(one, str) and one not in table for one in coords):
        raise InputError(
            f"A model keeps only the columns that it reads, and {examples(coords)} are not all among them. "
            f"Pass the columns themselves: data[{list(coords)}]."
        )
    return places_of(table, coords)


def _positions(spec: ModelSpec, table: pd.DataFrame, coords: pd.DataFrame, places: Places) -> Array:
    index = table.index
    if coords.index.has_duplicates or index.has_duplicates:
        if coords.index.equals(index):
            return np.arange(len(index))
        raise InputError(
            "coords cannot be matched to the fitted rows by an index that repeats. "
            f"Pass an array of shape ({len(index)}, 2) in their order."
        )
    kept = np.ones(len(index), dtype=bool)
    return join(Origin.of(coords, places.points), table, kept, COORDINATES, spec.glimpse)


def variogram(
    spec: ModelSpec, values: Array, coords: Any, bins: int, max_distance: float | None, seed: int
) -> pd.DataFrame:
    if not isinstance(bins, Integral) or bins < 1:
        raise InputError(f"bins must be a whole number of at least 1, not {bins!r}.")
    if max_distance is not None and not (isinstance(max_distance, Real) and 0 < float(max_distance) < np.inf):
        raise InputError(f"max_distance= is a distance above 0 in the coordinates' units, not {max_distance!r}.")
    places = coordinates(spec, coords)
    if places.degrees:
        warn(
            "The coordinates are longitude and latitude, so distances are in degrees of arc along great circles. "
            f"One degree is {KM_A_DEGREE:.1f} km."
        )
    order = np.random.default_rng(seed).permutation(places.placed(spec.table.index))
    points, values, n = places.embedded[order], values[order], len(order)
    reach = max_distance or places.take(order).span / 3
    if not reach:
        raise InputError("All rows are at the same point, so there are no distances. Check the coordinates.")

    # Where pairs are too many, the shuffled rows are paired within batches: each pair is as likely as any other.
    sums = np.zeros((3, bins))
    for batch in np.array_split(np.arange(n), -(-n // max(32, 2 * _MOST_PAIRS // n))):
        step = max(1, _CELLS // len(batch))
        for start in range(0, len(batch), step):
            some, others = batch[start : start + step], batch[start:]
            distance = places.distance(cdist(points[some], points[others]))
            near = (some[:, None] < others) & (distance <= reach)
            distance, halves = distance[near], (values[some, None] - values[others])[near] ** 2 / 2
            which = np.minimum(distance * (bins / reach), bins - 1).astype(int)
            sums += [np.bincount(which, weights, bins) for weights in (None, distance, halves)]
    means = sums[1:] / np.where(sums[0] > 0, sums[0], np.nan)
    index = pd.IntervalIndex.from_breaks(np.linspace(0, reach, bins + 1), closed="left", name="bin")
    return pd.DataFrame({"distance": means[0], "semivariance": means[1], "pairs": sums[0].astype(np.int64)}, index)
