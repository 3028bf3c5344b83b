"""The classes of a map, and the shade of each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spmlm_pymc._messages import InputError, unknown
from spmlm_pymc._types import Array

SCHEMES = ("quantiles", "natural_breaks")
# Fisher's algorithm is quadratic, so a large map is cut only at this many quantiles and as many of its widest gaps.
_CANDIDATES = 500


@dataclass(frozen=True, eq=False)
class Classes:
    edges: Array  # (k + 1,) from the least value to the greatest; a class includes its upper edge
    shades: Array  # (k,) places on a colour map, from 0 to 1

    def of(self, values: Array) -> Array:
        return np.searchsorted(self.edges[1:-1], values)


def classify(values: Array, scheme: str, k: int | Sequence[float], centre: float | None) -> Classes:
    """At most k classes. A centre is always an edge, so that no class has values from both of its sides."""
    if scheme not in SCHEMES:
        raise unknown("scheme", scheme, SCHEMES)
    if np.ndim(k) == 1:
        return _fixed(k, centre)
    if not isinstance(k, int | np.integer) or not 2 <= k <= 12:
        raise InputError(f"classes must be a whole number from 2 to 12, or a list of breaks, not {k!r}.")
    if centre is None or not values.min() <= centre < values.max():
        inner = _breaks(values, scheme, k)
    else:
        low, high = values[values <= centre], values[values > centre]
        by_count = int(np.clip(round(k * len(low) / len(values)), 1, k - 1))
        shares = [by_count] if scheme == "quantiles" else range(1, k)
        choices = ([*_breaks(low, scheme, n), centre, *_breaks(high, scheme, k - n)] for n in shares)
        inner = min(choices, key=lambda choice: _squares_within(values, choice))
    edges = np.array([values.min(), *inner, values.max()])
    return Classes(edges, _shades(values, edges, centre))


def _fixed(breaks: Any, centre: float | None) -> Classes:
    """Classes with open ends, whose shades do not depend on the values. So maps with the same breaks agree."""
    inner = np.asarray(breaks)
    if not (
        inner.dtype.kind in "iuf" and 1 <= len(inner) < 12 and np.isfinite(inner).all() and all(np.diff(inner) > 0)
    ):
        raise InputError(f"The breaks in classes= must be from 1 to 11 rising numbers, not {breaks!r}.")
    edges = np.array([-np.inf, *inner, np.inf])
    if centre is None:
        return Classes(edges, np.linspace(0.12, 0.88, len(inner) + 1))
    n_below, n_above = np.sum(inner <= centre), np.sum(inner >= centre)
    steps = np.concatenate([np.arange(-n_below, 0), [0] * (centre not in inner), np.arange(1, n_above + 1)])
    return Classes(edges, 0.5 + 0.42 * steps / max(n_below, n_above))


def _breaks(values: Array, scheme: str, k: int) -> list[float]:
    """The edges between at most k classes, each halfway between the two values that it parts."""
    distinct = np.unique(values)
    if len(distinct) <= k:
        tops = distinct
    elif scheme == "quantiles":
        tops = np.quantile(values, np.arange(1, k) / k, method="inverted_cdf")
    else:
        tops = _natural_tops(values, k)
    last = np.unique(np.searchsorted(distinct, tops[tops < distinct[-1]]))
    return list((distinct[last] + distinct[last + 1]) / 2)


def _squares_within(values: Array, inner: list[float]) -> float:
    labels = np.searchsorted(inner, values)
    means = np.bincount(labels, values) / np.bincount(labels)
    return float(np.sum((values - means[labels]) ** 2))


def _natural_tops(values: Array, k: int) -> Array:
    """The greatest value of each class but the last, for the least variance within classes (Fisher 1958).

    mapclassify has this, in single precision, and compiles for many seconds on every import.
    """
    ordered = np.sort(values)
    gaps = np.diff(ordered)
    cuts = np.flatnonzero(gaps)
    if len(cuts) > 2 * _CANDIDATES:
        cuts = np.union1d(cuts[:: len(cuts) // _CANDIDATES], np.argsort(gaps)[-_CANDIDATES:])
    cuts = np.concatenate([[0], cuts + 1, [len(values)]])
    sums, sizes = np.append(0, np.cumsum(ordered - ordered.mean()))[cuts], cuts - cuts[:, None]
    # gain[i, j] is what a class of ordered[cuts[i]:cuts[j]] adds to the sum of squares between classes.
    gain = np.where(sizes > 0, (sums - sums[:, None]) ** 2 / np.maximum(sizes, 1), -np.inf)
    best, starts = gain[0], []
    for _ in range(k - 1):
        totals = best[:, None] + gain
        best = totals.max(axis=0)
        starts.append(totals.argmax(axis=0))
    ends = [len(cuts) - 1]
    for start in reversed(starts):
        ends.append(start[ends[-1]])
    return ordered[cuts[ends[1:]] - 1]


def _shades(values: Array, edges: Array, centre: float | None) -> Array:
    """A class is darker the further it lies from the centre, by one rule for both sides."""
    labels = np.searchsorted(edges[1:-1], values)
    offsets = np.array([np.median(values[labels == i]) for i in range(len(edges) - 1)]) - (centre or 0)
    all_distances, distances = np.sort(np.abs(values - (centre or 0))), np.abs(offsets)
    # By distance alone one outlier would bleach the map, and by rank alone the outer classes would look alike.
    by_rank = np.searchsorted(all_distances, distances) / len(values)
    by_distance = (distances - all_distances[0]) / (distances.max() - all_distances[0] or 1)
    darkness = 0.12 + 0.38 * (by_rank + by_distance)
    return darkness if centre is None else 0.5 + np.sign(offsets) * darkness / 2
