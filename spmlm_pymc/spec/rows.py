"""Rows as arrays, and the cross-products that stand in for them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._types import Array
from spmlm_pymc.mappers import Projector

_CHUNK = 2**17


@dataclass(frozen=True, eq=False)
class Rows:
    """N rows, checked and encoded. `projectors` and `values` are keyed by group."""

    index: pd.Index
    y: Array  # NaN for a suppressed count, and where rows for prediction have no outcome
    X: Array  # (N, K)
    projectors: Mapping[str, Projector]  # A, which takes the group's effects to the rows
    values: Mapping[str, Array]  # (N, P) what the group's effects multiply
    offset: Array  # with the logarithm of any exposure
    trials: Array
    lagged: Array  # Wy, or zeros
    Z: Array  # the columns of log σe under sigma=, and else none

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, which: slice | Array) -> Self:
        arrays = {name: getattr(self, name)[which] for name in ("index", "y", "X", "offset", "trials", "lagged", "Z")}
        projectors = {group: projector[which] for group, projector in self.projectors.items()}
        values = {group: values[which] for group, values in self.values.items()}
        return replace(self, projectors=projectors, values=values, **arrays)

    def chunks(self, size: int) -> Iterator[slice]:
        return (slice(start, start + size) for start in range(0, len(self), size))

    def indicators(self, sizes: Mapping[str, int]) -> sparse.csr_array:
        """Δ, with a column for each term of each of `sizes[g]` effects: group by group, then effect by effect."""
        columns, values, width = [np.empty((len(self), 0), dtype=np.int64)], [np.empty((len(self), 0))], 0
        for group, size in sizes.items():
            projector, own = self.projectors[group], self.values[group]
            n_terms, shape = own.shape[1], (len(self), projector.places.shape[1] * own.shape[1])
            columns.append(
                (width + projector.places[:, :, None] * np.int64(n_terms) + np.arange(n_terms)).reshape(shape)
            )
            weights = projector.weights
            values.append(own if weights is None else (weights[:, :, None] * own[:, None]).reshape(shape))
            width += size * n_terms
        data = np.hstack(values)
        starts = np.arange(len(self) + 1) * data.shape[1]
        delta = sparse.csr_array((data.ravel(), np.hstack(columns).ravel(), starts), shape=(len(self), width))
        if any(self.projectors[group].weights is not None for group in sizes):
            delta.sum_duplicates()
        return delta

    def dense(self) -> Array:
        """The columns [X, y − offset, Wy]."""
        return np.column_stack([self.X, self._response(), self.lagged])

    def means(self) -> Array:
        """The means of the columns of `dense`."""
        return np.append(np.ones(len(self)) @ self.X / len(self), [self._response().mean(), self.lagged.mean()])

    def _response(self) -> Array:
        """Only an outcome that is never NaN is read from the cross-products."""
        response = self.y - self.offset
        response[np.isnan(response)] = 0
        return response


@dataclass(frozen=True, eq=False)
class CrossProducts:
    """[Δ, U]ᵀ[Δ, U] in three blocks, where U is `Rows.dense` less `centre`. Those of disjoint rows add up."""

    n: int
    counts: Mapping[str, Array]  # of the rows in each area, by group
    centre: Array
    effects: sparse.csr_array  # ΔᵀΔ
    mixed: Array  # ΔᵀU
    dense: Array  # UᵀU

    @classmethod
    def of(cls, rows: Rows, sizes: Mapping[str, int], centre: Array, weights: Array | None = None) -> "CrossProducts":
        """One pass over the rows, each counted `weights` times."""

        def part(chunk: slice) -> CrossProducts:
            some = rows[chunk]
            delta, columns = some.indicators(sizes), some.dense() - centre
            if weights is not None:
                root = np.sqrt(weights[chunk])[:, None]
                delta, columns = sparse.csr_array(delta * root), columns * root
            transposed = delta.T.tocsr()
            counts = {group: some.projectors[group].counts(size) for group, size in sizes.items()}
            return cls(len(some), counts, centre, transposed @ delta, transposed @ columns, columns.T @ columns)

        parts = map(part, rows.chunks(_CHUNK))
        return sum(parts, next(parts))

    def __add__(self, other: "CrossProducts") -> "CrossProducts":
        blocks = self.effects + other.effects, self.mixed + other.mixed, self.dense + other.dense
        counts = {group: counts + other.counts[group] for group, counts in self.counts.items()}
        return CrossProducts(self.n + other.n, counts, self.centre, *blocks)

    def recentred(self, constant: Array) -> "CrossProducts":
        """The products about the columns' exact means, where X·`constant` = 1. Without a constant they stay."""
        ones = np.append(constant, [0, 0])
        shift = ones @ self.dense / self.n * (ones == 0)
        change = np.eye(len(shift)) - np.outer(ones, shift)
        return replace(
            self, centre=self.centre + shift, mixed=self.mixed @ change, dense=change.T @ self.dense @ change
        )

    def partitions(self, group: str) -> bool:
        """Whether each row has exactly one of the group's effects."""
        return self.counts[group].sum() == self.n

    def within(self, span: slice, n_terms: int) -> Array:
        """The (J, P, P) blocks on the diagonal of ΔᵀΔ, for the group whose columns are `span`."""
        blocks = np.empty(((span.stop - span.start) // n_terms, n_terms, n_terms))
        for p, q in zip(*np.triu_indices(n_terms), strict=True):
            blocks[:, p, q] = blocks[:, q, p] = self.effects.diagonal(q - p)[span.start + p : span.stop : n_terms]
        return blocks
