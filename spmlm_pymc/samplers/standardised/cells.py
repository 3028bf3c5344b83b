"""The rows as the sampler reads them, and the block that an approximation for their likelihood makes."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._types import Array
from spmlm_pymc.latent import LatentField
from spmlm_pymc.linalg import Entries, pair_products
from spmlm_pymc.samplers.block import Block
from spmlm_pymc.spec import Family, ModelSpec, Own


class Cells:
    """Identical rows are merged into one cell, with their `counts`. Those with a suppressed outcome come last.

    A cell's linear predictor is η + shift, where η = Fx and F = [effects, 0, X]. An approximation for its
    log-likelihood is pull·η − ½ precision·η². The sum over cells is −½ vᵀAv for v = (x, −1), where A is FᵀΩF, bordered
    by Fᵀpull. Each entry of A is a matrix of the block, with the entry as its weight, so that any approximation fits
    one pattern.
    """

    def __init__(self, spec: ModelSpec) -> None:
        self.spec, rows, field = spec, spec.rows, LatentField(spec)
        columns = [rows.y, rows.trials, rows.offset, *rows.X.T]
        for name, projector in rows.projectors.items():
            weights = () if projector.weights is None else projector.weights.T
            columns += [*projector.places.T, *weights, *rows.values[name].T]
        cell = _numbered(columns)
        _, first, counts = np.unique(cell, return_index=True, return_counts=True)
        # Cells of one area lie together, so that its effects stay in the processor's cache.
        areas = [projector[first].codes for projector in rows.projectors.values()]
        order = np.lexsort([first, *areas, spec.family.hidden(rows.y[first])])
        merged, self.counts = rows[first[order]], counts[order].astype(float)
        self.y, self.trials, self.n_hidden = merged.y, merged.trials, int(spec.family.hidden(merged.y).sum())
        self.shift, self.X = merged.offset + field.centre[-2], merged.X - field.centre[:-2]
        self.effects = field.effects(merged)

        # A's lower triangle: effects with effects, then effects with β and the border, then the corner.
        among, self._pairs = pair_products(self.effects)
        fixed, latent = field.dense[: len(spec.coefficients) + 1], np.arange(field.n_latent)
        self._corner = tuple(part[:-1] for part in np.tril_indices(len(fixed)))
        self.rows = np.concatenate([among[0], np.tile(fixed, len(latent)), fixed[self._corner[0]]])
        self.columns = np.concatenate([among[1], np.repeat(latent, len(fixed)), fixed[self._corner[1]]])
        self.block = Block(field, Entries(self.rows, self.columns, np.ones(len(self.rows)), np.arange(len(self.rows))))

    @property
    def family(self) -> Family:
        return self.spec.family

    def __len__(self) -> int:
        return len(self.y)

    @property
    def design(self) -> sparse.csr_array:
        """F."""
        return self.block.field.design(self.effects, self.X)

    def chunks(self, size: int) -> Iterator[slice]:
        return (slice(start, start + size) for start in range(0, len(self), size))

    def entries(self, precision: Array, pull: Array) -> Array:
        """The entries of A for these precisions and pulls, in the order of `rows` and `columns`."""
        weighted = np.column_stack([self.X * precision[:, None], pull])
        corner = (weighted.T @ self.X)[self._corner]
        return np.concatenate([self._pairs @ precision, (self.effects.T @ weighted).ravel(), corner])

    def moments(self, weights: Array) -> tuple[Array, Array]:
        """The mean and the variance of each η, as (batch, cells), for a batch of the block's weights."""
        cholesky, (n_pairs, n_latent), k = (
            self.block.cholesky,
            (self._pairs.shape[0], self.effects.shape[1]),
            self.X.shape[1],
        )
        x, inside = cholesky.solve(weights).x, self.rows < cholesky.size
        covariances = np.zeros((len(weights), len(inside)))
        covariances[:, inside] = cholesky.covariances(weights, self.rows[inside], self.columns[inside])[0]
        covariances *= np.where(self.rows == self.columns, 1, 2)
        variances = covariances[:, :n_pairs] @ self._pairs
        for variance, rest in zip(variances, covariances[:, n_pairs:], strict=True):
            mixed, corner = rest[: n_latent * (k + 1)].reshape(n_latent, k + 1), np.zeros((k + 1, k))
            corner[self._corner] = rest[mixed.size :]
            variance += np.einsum("ck,ck->c", self.effects @ mixed[:, :k] + self.X @ corner[:k], self.X)
        return x[:, :n_latent] @ self.effects.T + x[:, -k:] @ self.X.T, np.maximum(variances, 0)

    def constant(self, own: Own) -> Array:
        """The part of the known cells' log-likelihood that does not depend on η."""
        y, trials, counts = self._kinds
        each = self.family.constant(y, trials, own)
        return counts @ each if np.ndim(each) == 2 else counts.sum() * each

    @cached_property
    def _kinds(self) -> tuple[Array, Array, Array]:
        """The distinct known outcomes and trials, as columns, and how many rows have each."""
        known = slice(len(self) - self.n_hidden)
        kind = _numbered([self.y[known], self.trials[known]])
        first = np.unique(kind, return_index=True)[1]
        return self.y[first, None], self.trials[first, None], np.bincount(kind, self.counts[known])


def _numbered(columns: list[Array]) -> Array:
    """A number for each row, which only equal rows share."""
    numbers = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        codes, values = pd.factorize(column, use_na_sentinel=False)
        numbers, found = pd.factorize(numbers * len(values) + codes)
        if len(found) == len(numbers):
            break
    return numbers
