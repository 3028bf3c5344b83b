"""Rows as arrays, and the cross-products that stand in for them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._types import Array

_CHUNK = 2**17


@dataclass(frozen=True, eq=False)
class Rows:
    """N rows, checked and encoded. `codes` and `values` are keyed by group."""

    index: pd.Index
    y: Array  # NaN for a suppressed count, and where rows for prediction have no outcome
    X: Array  # (N, K)
    codes: Mapping[str, Array]  # the position of each row's group
    values: Mapping[str, Array]  # (N, P) what the group's effects multiply
    offset: Array  # with the logarithm of any exposure
    trials: Array
    lagged: Array  # Wy, or zeros

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, which: slice | Array) -> Self:
        arrays = {name: getattr(self, name)[which] for name in ("index", "y", "X", "offset", "trials", "lagged")}
        codes = {group: codes[which] for group, codes in self.codes.items()}
        values = {group: values[which] for group, values in self.values.items()}
        return replace(self, codes=codes, values=values, **arrays)

    def chunks(self, size: int) -> Iterator[slice]:
        return (slice(start, start + size) for start in range(0, len(self), size))

    def indicators(self, sizes: Mapping[str, int]) -> sparse.csr_array:
        """Δ, with a column for each term of each of `sizes[g]` groups: group by group, then area by area."""
        columns, values, width = [np.empty((len(self), 0), dtype=np.int64)], [np.empty((len(self), 0))], 0
        for group, size in sizes.items():
            n_terms = self.values[group].shape[1]
            columns.append(width + self.codes[group][:, None] * np.int64(n_terms) + np.arange(n_terms))
            values.append(self.values[group])
            width += size * n_terms
        data = np.hstack(values)
        starts = np.arange(len(self) + 1) * data.shape[1]
        return sparse.csr_array((data.ravel(), np.hstack(columns).ravel(), starts), shape=(len(self), width))

    def dense(self) -> Array:
        """The columns [X, y − offset, Wy]."""
        return np.column_stack([self.X, self._response(), self.lagged])

    def means(self) -> Array:
        """Those of the columns of `dense`."""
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
            counts = {group: np.bincount(some.codes[group], minlength=size) for group, size in sizes.items()}
            return cls(len(some), counts, centre, transposed @ delta, transposed @ columns, columns.T @ columns)

        parts = map(part, rows.chunks(_CHUNK))
        return sum(parts, next(parts))

    def __add__(self, other: "CrossProducts") -> "CrossProducts":
        blocks = self.effects + other.effects, self.mixed + other.mixed, self.dense + other.dense
        counts = {group: counts + other.counts[group] for group, counts in self.counts.items()}
        return CrossProducts(self.n + other.n, counts, self.centre, *blocks)

    def recentred(self) -> "CrossProducts":
        """The same about the columns' exact means. The first column must be the intercept's."""
        shift = np.append(0, self.dense[0, 1:] / self.n)
        change = np.eye(len(shift)) - np.outer(np.arange(len(shift)) == 0, shift)
        return replace(
            self, centre=self.centre + shift, mixed=self.mixed @ change, dense=change.T @ self.dense @ change
        )

    def within(self, span: slice, n_terms: int) -> Array:
        """The (J, P, P) blocks on the diagonal of ΔᵀΔ, for the group whose columns are `span`."""
        blocks = np.empty(((span.stop - span.start) // n_terms, n_terms, n_terms))
        for p, q in zip(*np.triu_indices(n_terms), strict=True):
            blocks[:, p, q] = blocks[:, q, p] = self.effects.diagonal(q - p)[span.start + p : span.stop : n_terms]
        return blocks
