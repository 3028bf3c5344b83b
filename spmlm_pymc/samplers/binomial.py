"""The rows of a logit, and the Gaussian blocks that stand in for them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._types import Array
from spmlm_pymc.linalg import Entries, pair_products
from spmlm_pymc.samplers.block import Block, Layout
from spmlm_pymc.samplers.hyperparameters import Hyper
from spmlm_pymc.samplers.target import Target
from spmlm_pymc.spec import ModelSpec


class Cells:
    """Identical rows merged into cells, each with its successes and trials. A cell's log odds are Fx + shift."""

    def __init__(self, spec: ModelSpec) -> None:
        rows, layout = spec.rows, Layout(spec)
        centre = layout.centre
        keys = pd.DataFrame(np.column_stack([rows.X, rows.offset, *rows.codes.values(), *rows.values.values()]))
        cell = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
        successes, trials = np.bincount(cell, rows.y), np.bincount(cell, rows.trials)
        self.successes, self.trials = successes[trials > 0], trials[trials > 0]
        merged = rows[np.unique(cell, return_index=True)[1][trials > 0]]
        self.shift = merged.offset + centre[-2]
        self.X = merged.X - centre[:-2]
        self.effects = sparse.csr_array(merged.indicators(spec.sizes) @ spec.loading)
        self._transposed = self.effects.T.tocsr()

        # The cells' weights change, so each entry of FᵀΩF is a matrix of its own, with the entry as its weight.
        places, self._pairs = pair_products(self.effects)
        fixed, latent = layout.dense[:-1], np.arange(layout.n_latent)
        self._corner = tuple(part[:-1] for part in np.tril_indices(len(fixed)))
        i = np.concatenate([places[0], np.tile(fixed, len(latent)), fixed[self._corner[0]]])
        j = np.concatenate([places[1], np.repeat(latent, len(fixed)), fixed[self._corner[1]]])
        self.block = Block(layout, Entries(i, j, np.ones(len(i)), np.arange(len(i))))

    def __len__(self) -> int:
        return len(self.trials)

    def predictor(self, x: Array, cells: slice = slice(None)) -> Array:
        """Fx, as (cells, batch)."""
        effects = self.effects if cells == slice(None) else self.effects[cells]
        return effects @ x[:, : effects.shape[1]].T + self.X[cells] @ x[:, -self.X.shape[1] :].T

    def chunks(self, batch: int) -> Iterator[slice]:
        size = max(256, 2**17 // batch)  # their predictors stay in the cache
        return (slice(start, start + size) for start in range(0, len(self), size))

    def weights(self, precision: Array, pull: Array) -> Array:
        """The block's data weights for the log-likelihood Σ pull·η − ½ precision·η², where η = Fx."""
        weighted = np.column_stack([self.X * precision[:, None], pull])
        corner = (weighted.T @ self.X)[self._corner]
        return np.concatenate([self._pairs @ precision, (self._transposed @ weighted).ravel(), corner])


class Quadratic(Target):
    """The hyperparameters' marginal under a Gaussian stand-in for the likelihood: one for all points, or one each."""

    def __init__(self, cells: Cells, weights: Array) -> None:
        super().__init__(cells.block)
        self.weights = weights

    def marginal(self, hyper: Hyper, n: int, rng: np.random.Generator | None) -> tuple[Array, Array]:
        return self.block.solve(hyper, np.broadcast_to(self.weights, (n, self.weights.shape[-1])), rng)
