"""Rows meet a curve's coefficients through cubic B-splines, four to a row (Eilers and Marx 1996)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.formulas import Formula, Smooth
from spmlm_pymc.mappers.base import Mapper, Projector

_DEFAULT_SIZES = 20, 40  # k is half the square root of the number of rows, within these bounds
_DIGITS = 10  # values that agree to so many places of their range count as equal


@dataclass(frozen=True, eq=False)
class Splines(Mapper):
    """The basis of s(x). Beyond the fitted values the curve goes on along its tangent, unless it is cyclic.

    The knots lie on a scale on which the fitted range, or one cycle, runs from 0 to 1.
    """

    term: Smooth
    origin: float = 0.0
    width: float = 1.0
    knots: Array = None  # type: ignore[assignment]
    n_distinct: int = 0  # of the fitted values

    @property
    def is_cyclic(self) -> bool:
        return self.term.cycle is not None

    @property
    def size(self) -> int:
        """The number of coefficients. In a cycle the last three splines are the first three again."""
        return len(self.knots) + (-1 if self.is_cyclic else 2)

    @property
    def k(self) -> int:
        """As in mgcv, which counts the knot that closes a cycle twice."""
        return self.size + self.is_cyclic

    @property
    def ids(self) -> pd.Index:
        return pd.RangeIndex(self.size)

    def select(self, formula: Formula, group: str, table: pd.DataFrame) -> pd.DataFrame:
        return table[self.term.columns]

    def fit(self, values: pd.DataFrame) -> tuple[Self, Projector]:
        term = self.term.fit(values)
        x = term.values(values)[:, 0]
        scaled = replace(self, term=term, origin=x.min(), width=term.cycle or np.ptp(x) or 1.0)
        distinct = np.unique(scaled.positions(values).round(_DIGITS) % (1 if self.is_cyclic else np.inf))
        if len(distinct) < 3:
            name, remedy = term.arguments[0].name, "Check the length of the cycle." * self.is_cyclic
            raise InputError(
                f"{term.name} needs at least three different values{' within its cycle' * self.is_cyclic}, and has "
                f"{len(distinct)} ({examples(scaled.origin + scaled.width * distinct)}). "
                + (remedy or f"Write {name} alone.")
            )
        size = term.k or int(np.clip(np.sqrt(len(x)) / 2, *_DEFAULT_SIZES))
        if self.is_cyclic:
            knots = np.linspace(0, 1, max(term.k or min(size, 2 * len(distinct)), 5))
        else:
            knots = _knots(distinct, size - 3)
        fitted = replace(scaled, knots=knots, n_distinct=len(distinct))
        return fitted, fitted.project(values)

    def positions(self, values: pd.DataFrame) -> Array:
        """Each row's place on the scale of the knots."""
        found = (self.term.values(values)[:, 0] - self.origin) / self.width
        return found % 1 if self.is_cyclic else found

    def project(self, values: pd.DataFrame) -> Projector:
        positions = self.positions(values)
        basis = BSpline.design_matrix(positions.clip(0, 1), self._padded, 3)
        places, weights = basis.indices.reshape(-1, 4), basis.data.reshape(-1, 4)
        first, last = self._splines([0, 1], nu=1)
        for beyond, end, slopes in ((positions < 0, 0, first[:4]), (positions > 1, 1, last[-4:])):
            weights[beyond] += np.outer(positions[beyond] - end, slopes)
        return Projector(places % self.size, weights)

    def note_outside(self, values: pd.DataFrame) -> None:
        positions = self.positions(values)
        if len(beyond := np.unique(positions[np.abs(positions - 0.5) > 0.5 + 10.0**-_DIGITS])):
            shown = examples((float(f"{one:g}") for one in self.origin + self.width * beyond), 3)
            warn(
                f"{len(beyond):,} values of {self.term.arguments[0].name!r} ({shown}) lie outside {self.origin:g} to "
                f"{self.origin + self.width:g}, where {self.term.name} was fitted. There the curve goes on as a "
                "straight line with the slope of its end, and its intervals allow for no further bend."
            )

    def bends(self, positions: Array) -> Array:
        """The second derivative of each spline, of shape (positions, size)."""
        return self._splines(positions, nu=2) @ np.eye(self.size)[np.arange(len(self.knots) + 2) % self.size]

    @property
    def straight_lines(self) -> Array:
        """The (size, 2) coefficients of the curves 1 and x. A cyclic curve has only the first."""
        line = np.convolve(self._padded[1:-1], np.ones(3) / 3, "valid")
        return np.ones((self.size, 1)) if self.is_cyclic else np.column_stack([np.ones(self.size), line])

    @property
    def _padded(self) -> Array:
        """The knots, with three more beyond each end."""
        steps, (first, last) = np.arange(1, 4), np.diff(self.knots)[[0, -1]]
        return np.r_[-first * steps[::-1], self.knots, 1 + last * steps]

    @property
    def _splines(self) -> BSpline:
        return BSpline(self._padded, np.eye(len(self.knots) + 2), 3)


def _knots(distinct: Array, n_intervals: int) -> Array:
    """Knots over sorted values from 0 to 1, evenly spaced on a scale that is half the value and half its rank.

    So a skewed column gets knots both where its rows are and in its tail. An empty stretch that would take a whole
    interval gets a knot at each end, and none inside.
    """
    scale, steps = (distinct + np.linspace(0, 1, len(distinct))) / 2 * n_intervals, np.arange(n_intervals + 1)
    empty = np.flatnonzero(np.diff(scale) > 1 - 1e-6)
    spare = ((steps[:, None] > scale[empty] - 0.5001) & (steps[:, None] < scale[empty + 1] + 0.5001)).any(axis=1)
    inner = np.interp(steps[~spare], scale, distinct)
    return np.unique(np.r_[0, 1, inner, distinct[empty], distinct[empty + 1]].round(_DIGITS + 2))
