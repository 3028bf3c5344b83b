"""What a table's rows looked like, so that they can be known again after a sort or a merge has renumbered them."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from pandas.api.types import is_any_real_numeric_dtype

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.geography.attributes import geometry_of

# A column with fewer values than this may fit another table's by luck.
_VARIED = 10
_GLIMPSE = 1000
_BLANK = np.inf
_GEOMETRY = ("the geometry's x", "the geometry's y")


class Reordered(Exception):
    """The rows are in another order than their labels say, and their values cannot tell which is which."""


@dataclass(frozen=True, eq=False)
class Origin:
    """The labels of N rows, and for each column that may tell them apart, one number a row."""

    keys: pd.Index
    marks: Mapping[Hashable, Array]
    sites: tuple[Hashable, ...] = ()  # The marks that are coordinates. Rows that share them may change places.
    binding: bool = False  # Whether a table with other values in those columns is refused.

    @classmethod
    def of(cls, table: pd.DataFrame, points: Array | None = None, binding: bool = False) -> Self:
        """`points` are the rows' (N, 2) coordinates, which are looked for among the columns."""
        marks = _marks(table)
        axes = [] if points is None else map(_rounded, points.T)
        found = [next((name for name in marks if np.array_equal(marks[name], axis)), None) for axis in axes]
        return cls(table.index, marks, () if None in found else tuple(found), binding)

    @classmethod
    def glimpse(cls, table: pd.DataFrame) -> Self:
        """A thousand evenly spaced rows: enough to notice a new order, at a cost that does not grow with the table."""
        return cls.of(table.iloc[:: -(-len(table) // _GLIMPSE) or 1])

    def take(self, which: Array) -> Self:
        return replace(self, keys=self.keys[which], marks={name: mark[which] for name, mark in self.marks.items()})

    def trace(self, rows: "Origin", guess: Array, doubtful: bool) -> Array | None:
        """The position here of each of the rows, by their values, or None if those cannot tell.

        `guess` is where their labels put them, or is negative. Coordinates always overrule it, and other columns do
        if it is `doubtful`.
        """
        if self.sites and all(name in rows.marks for name in self.sites):
            if (found := self._find(self.sites, rows, guess)) is not None:
                return found
            if self.binding and (guess >= 0).all():
                _check_moves(self._values(self.sites)[guess], rows._values(self.sites), rows.keys, self.sites)
        if not doubtful:
            return None
        shared = (name for name in self.marks if name in rows.marks and self._telling(name))
        intact = {name: found for name in shared if (found := self._find([name], rows, guess)) is not None}
        if not intact:
            return None
        if (found := self._find(list(intact), rows, guess)) is None:
            if any(one is guess for one in intact.values()):  # The columns disagree with each other.
                return None
            raise Reordered
        alike = pd.DataFrame(self._values(list(intact))).duplicated(keep=False).to_numpy()[found]
        if found is guess:
            return guess if alike.mean() < 0.5 else None
        if alike.any():
            raise Reordered
        return found

    def _telling(self, name: Hashable) -> bool:
        return name in _GEOMETRY or len(pd.unique(self.marks[name])) >= min(_VARIED, len(self.keys))

    def _values(self, names: Sequence[Hashable]) -> Array:
        return np.column_stack([self.marks[name] for name in names])

    def _find(self, names: Sequence[Hashable], rows: "Origin", guess: Array) -> Array | None:
        """A row of our own with the same values for each of the rows, if each has one: `guess` itself if it will do."""
        ours, theirs = self._values(names), rows._values(names)
        if (guess >= 0).all() and np.array_equal(ours[guess], theirs):
            return guess
        found = _numbered(ours).get_indexer(_numbered(theirs))
        return found if (found >= 0).all() else None


def _marks(table: pd.DataFrame) -> dict[Hashable, Array]:
    marks: dict[Hashable, Array] = {}
    if (geometry := geometry_of(table)) is not None:
        bounds = geometry.array.bounds
        marks.update(zip(_GEOMETRY, map(_rounded, (bounds[:, :2] + bounds[:, 2:]).T / 2), strict=True))
    index = [] if table.index.name is None else [(table.index.name, table.index.to_series())]
    for name, column in [*index, *table.items()]:
        if is_any_real_numeric_dtype(column):
            marks[name] = _rounded(column.to_numpy(dtype=float, na_value=np.nan))
        elif column.dtype.name != "geometry":
            with suppress(TypeError, ValueError, NotImplementedError):  # lists or dictionaries in the cells
                if column.head(50).is_unique:
                    hashes = pd.util.hash_pandas_object(column, index=False, categorize=False)
                    marks[name] = hashes.to_numpy(dtype=float)
    return marks


def _rounded(values: Array) -> Array:
    """Numbers as they would still be after a trip through a text file or single precision. Whole ones stay exact."""
    with np.errstate(over="ignore"):
        kept = np.where(values == np.rint(values), values, values.astype(np.float32))
    return np.where(np.isnan(kept), _BLANK, kept)


def _numbered(values: Array) -> pd.MultiIndex:
    """Each row of values, and how many equal rows come before it."""
    frame = pd.DataFrame(values)
    return pd.MultiIndex.from_frame(frame.assign(repeat=frame.groupby(list(frame), sort=False).cumcount()))


def _check_moves(old: Array, new: Array, labels: pd.Index, names: Sequence[Hashable]) -> None:
    """The rows' (N, 2) coordinates have changed. Refuse that, unless they are plainly still the same rows."""
    differs = old != new
    moved = differs.any(axis=1)
    what = f"{moved.sum():,} of the table's {len(new):,} rows ({examples(labels[moved])})"
    if moved.mean() < 0.5:
        if not set(map(tuple, old)) & set(map(tuple, new[moved])):
            warn(f"{what} have other coordinates than when the weights were built. The weights use the old ones.")
            return
    elif not differs.any(axis=0).all() or _rescaled(old, new):  # One column was put to another use, or both scaled.
        return
    raise InputError(
        f"The weights were built for other rows: {what} are not where kernel_weights saw them, by {examples(names)}. "
        "Call kernel_weights on this table."
    )


def _rescaled(old: Array, new: Array) -> bool:
    """Whether the new coordinates are nearly a linear function of the old, as after centring or projecting."""
    placed = np.isfinite(np.hstack([old, new])).all(axis=1)
    if not placed.any():
        return False
    old, new = (points[placed] - points[placed].mean(axis=0) for points in (old, new))
    residuals = new - old @ np.linalg.lstsq(old, new)[0]
    return bool(((residuals**2).sum(axis=0) <= 0.1 * (new**2).sum(axis=0)).all())
