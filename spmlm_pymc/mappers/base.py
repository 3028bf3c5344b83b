"""What every mapper gives: each row's effects with their weights, for the fitted rows and for new ones."""

from collections.abc import Sized
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._types import Array
from spmlm_pymc.formulas import Formula
from spmlm_pymc.geography import Areas
from spmlm_pymc.periods import Timeline


@dataclass(frozen=True, eq=False)
class Projector:
    """The sparse (N, J) matrix A, as the places and the weights of k entries in each row. A weight may be zero."""

    places: Array  # (N, k)
    weights: Array | None = None  # (N, k), or None if each row has one effect, with the weight 1

    @classmethod
    def of_codes(cls, codes: Array) -> Self:
        return cls(codes[:, None])

    @classmethod
    def of_matrix(cls, matrix: sparse.sparray) -> Self:
        matrix = sparse.csr_array(matrix)
        lengths = np.diff(matrix.indptr)
        filled = np.arange(max(lengths.max(), 1)) < lengths[:, None]
        places, weights = np.zeros(filled.shape, dtype=np.int64), np.zeros(filled.shape)
        places[filled], weights[filled] = matrix.indices, matrix.data
        return cls(places, weights)

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, rows: slice | Array) -> Self:
        return type(self)(self.places[rows], None if self.weights is None else self.weights[rows])

    @property
    def codes(self) -> Array:
        """Each row's own effect, which is the one with the greatest weight."""
        if self.weights is None:
            return self.places[:, 0]
        return self.places[np.arange(len(self)), np.abs(self.weights).argmax(axis=1)]

    def counts(self, size: int) -> Array:
        """How many rows have a weight on each of `size` effects."""
        return np.bincount(self.codes if self.weights is None else self.places[self.weights != 0], minlength=size)

    def __matmul__(self, effects: Array) -> Array:
        """A times a vector of J effects."""
        return effects[self.codes] if self.weights is None else (self.weights * effects[self.places]).sum(axis=1)


class Panel(NamedTuple):
    """The layout of effects that are those of every place in every period, place by place."""

    areas: Areas | None
    places: pd.Index  # each index is named after its column
    periods: pd.Index


class Mapper:
    """From rows to J effects. A subclass gives `ids` and `project`, and overrides whatever else differs for it.

    The `values` that the methods take are what `select` picks from a table. Effects that the fitted rows did not have
    are numbered on from J.
    """

    @property
    def ids(self) -> pd.Index:
        """The labels of the J effects."""
        raise NotImplementedError

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that `select` reads, beyond those of the formula's group."""
        return ()

    @property
    def places(self) -> pd.DataFrame | None:
        """The two coordinates of each effect, if the effects lie at points."""
        return None

    @property
    def areas(self) -> Areas | None:
        """The map, if there is one effect for each of its areas."""
        return None

    @property
    def panel(self) -> Panel | None:
        """The places and periods, if there is one effect for each of their pairs."""
        return None

    @property
    def timeline(self) -> Timeline | None:
        """Where the effects lie in time, if each is that of a period."""
        return None

    def select(self, formula: Formula, group: str, table: pd.DataFrame) -> Any:
        """By default, each row's label in the formula's group."""
        return formula.group_values(group, table)

    def fit(self, values: Any) -> tuple[Self, Projector]:
        """This mapper with whatever it learns from the fitted rows, and their A."""
        return self, self.project(values)

    def project(self, values: Any) -> Projector:
        raise NotImplementedError

    def new_effects(self, values: Any) -> Sized:
        """The effects beyond J that these rows need, in the form that the structure takes to draw them."""
        return range(max(int(self.project(values).places.max()) + 1 - len(self.ids), 0))

    def note_new(self, values: Any) -> None:
        """Tell the user about those effects, if they are a cause for doubt."""

    def note_outside(self, values: Any) -> None:
        """Tell the user about new rows that lie outside what was fitted, though they need no new effects."""

    def on(self, areas: Areas) -> Self:
        """The same mapper, for other links between the same areas."""
        return self
