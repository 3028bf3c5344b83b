"""Rows that lie in an area and in a period."""

from collections.abc import Sized
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array
from spmlm_pymc.formulas import Formula
from spmlm_pymc.mappers.base import Mapper, Panel, Projector


@dataclass(frozen=True, eq=False)
class NewCells:
    """The area and the period of each new cell, and the new effects of each factor."""

    areas: Array
    periods: Array
    of_space: Sized
    of_time: Sized

    def __len__(self) -> int:
        return len(self.areas)


@dataclass(frozen=True, eq=False)
class Product(Mapper):
    """An effect for every pair of two factors' effects. Cell j·T + t is area j in period t."""

    space: Mapper
    time: Mapper
    _names: tuple[str, str] | None = None  # of the two columns

    @cached_property
    def panel(self) -> Panel:
        assert self._names is not None
        area, period = self._names
        return Panel(self.space.areas, self.space.ids.rename(area), self.time.ids.rename(period))

    @cached_property
    def ids(self) -> pd.Index:
        areas, periods = (one.astype(str) for one in (self.space.ids, self.time.ids))
        return pd.Index([f"{area}:{period}" for area in areas for period in periods])

    def select(self, formula: Formula, group: str, table: pd.DataFrame) -> pd.DataFrame:
        if len(columns := formula.group_columns[group]) != 2:
            raise InputError(
                f"SpaceTime needs a group of two columns, the area and the period, and {group!r} has {len(columns)}. "
                'Write the term as (1 | area:year), and pass effects={"area:year": ...}.'
            )
        turned = self.space.areas is not None and columns[1] == self.space.areas.ids.name
        return table[list(columns[::-1] if turned else columns)]

    def fit(self, values: pd.DataFrame) -> tuple[Self, Projector]:
        area, period = values.columns
        try:
            space, j = self.space.fit(values[area])
        except InputError as error:
            raise InputError(f"{error} In {area}:{period}, SpaceTime takes the first column for the areas.") from None
        time, t = self.time.fit(values[period])
        cells = Projector.of_codes(j.codes * np.int64(len(time.ids)) + t.codes)
        return replace(self, space=space, time=time, _names=(area, period)), cells

    def project(self, values: pd.DataFrame) -> Projector:
        return Projector.of_codes(self._cells(values)[0])

    def new_effects(self, values: pd.DataFrame) -> NewCells:
        areas, periods = (values.iloc[:, i].drop_duplicates() for i in range(2))
        return NewCells(*self._cells(values)[1:], self.space.new_effects(areas), self.time.new_effects(periods))

    def note_new(self, values: pd.DataFrame) -> None:
        self.space.note_new(values.iloc[:, 0])

    def _cells(self, values: pd.DataFrame) -> tuple[Array, Array, Array]:
        """Each row's cell, and the area and the period of each cell that is new."""
        j, t = self.space.project(values.iloc[:, 0]).codes, self.time.project(values.iloc[:, 1]).codes
        n_areas, n_periods = len(self.space.ids), len(self.time.ids)
        codes, new = j * np.int64(n_periods) + t, (j >= n_areas) | (t >= n_periods)
        width = np.int64(t.max() + 1)
        cells, which = np.unique(j[new] * width + t[new], return_inverse=True)
        codes[new] = n_areas * n_periods + which
        return codes, *np.divmod(cells, width)
