"""The likelihood as the chains read it: cell by cell, or for a Gaussian outcome as more matrices of the block."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spmlm_pymc._types import Array
from spmlm_pymc.samplers.gaussian import GaussianTarget
from spmlm_pymc.samplers.hyperparameters import Hyper, decode, starts
from spmlm_pymc.samplers.standardised import kernel
from spmlm_pymc.samplers.standardised.cells import Cells


class Given(NamedTuple):
    """What follows from a batch of points without a factor."""

    hyper: Hyper
    known: Array  # the terms of the log density that do not depend on x
    weights: Array  # of the block's matrices that are part of the density
    table: Array  # of the family's own parameters


class Outcome:
    """A Gaussian outcome has no cells."""

    def __init__(self, source: Cells | GaussianTarget) -> None:
        self.source, self.spec, self.block = source, source.spec, source.block
        self.cells = source if isinstance(source, Cells) else None
        self.likelihood = _NO_CELLS if self.cells is None else _likelihood(self.cells)
        self.n_weights = self.given(starts(self.spec)[:1]).weights.shape[1]

    @np.errstate(all="ignore")  # a proposal far out overflows, and is refused
    def given(self, points: Array, lanes: bool = False) -> Given:
        """With `lanes`, the weights are laid out as the kernel reads them."""
        weights = self.block.field.weights_in_lanes if lanes else self.block.weights
        (hyper, known), nothing = decode(self.spec, points), np.empty((len(points), 0))
        known += self.block.log_normaliser(hyper)
        if isinstance(self.source, GaussianTarget):
            known += self.source.likelihood.log_normaliser(hyper)
            return Given(hyper, known, weights(hyper, self.source.likelihood.weights(hyper)), nothing)
        own = {name: hyper.values[name] for name in self.spec.family_priors}
        known += self.source.constant(own)
        return Given(hyper, known, weights(hyper, nothing), _table(self.source, own, len(points)))

    @cached_property
    def design(self) -> sparse.csr_array:
        """F, with its columns in the factor's order."""
        assert self.cells is not None
        design, place = self.cells.design, self.block.cholesky.place
        return sparse.csr_array((design.data, place[design.indices], design.indptr), (len(self.cells), len(place)))

    @property
    def cost(self) -> int:
        """Roughly the multiplications for the cells' log-likelihood and its gradient."""
        return 2 * len(self.likelihood.values) + 30 * len(self.likelihood.y)


_NONE = np.zeros(0)
_NO_CELLS = kernel.Likelihood(
    np.zeros(1, np.int64), np.zeros(0, np.int32), _NONE, _NONE, _NONE, _NONE, _NONE, np.zeros((0, 3), np.int64)
)


def _likelihood(cells: Cells) -> kernel.Likelihood:
    family, place, n_known = cells.family, cells.block.cholesky.place, len(cells) - cells.n_hidden
    candidates = np.array(family.suppressed or (), dtype=float)
    firsts = np.arange(0, n_known, kernel.CHUNK)
    chunks = np.column_stack([firsts, np.minimum(firsts + kernel.CHUNK, n_known), 0 * firsts])

    # The table ends with the candidates' constants, for each number of trials that a suppressed cell has.
    kinds, kind = np.unique(cells.trials[n_known:], return_inverse=True)
    firsts = n_known + len(candidates) * np.arange(cells.n_hidden)
    chunks = np.vstack(
        [chunks, np.column_stack([firsts, firsts + len(candidates), len(candidates) * (len(kinds) - kind)])]
    )
    each = np.append(np.arange(n_known), np.repeat(np.arange(n_known, len(cells)), len(candidates)))
    design = cells.design[each] if cells.n_hidden else cells.design
    y = np.append(cells.y[:n_known], np.tile(candidates, cells.n_hidden))
    matrix = design.indptr.astype(np.int64), place[design.indices].astype(np.int32), design.data
    return kernel.Likelihood(*matrix, cells.shift[each], y, cells.trials[each], cells.counts[each], chunks)


def _table(cells: Cells, own: dict[str, Array], n: int) -> Array:
    """(n, rows): the family's table, and then the constants of the suppressed counts."""
    family = cells.family
    rows = list(family.table(own))
    if cells.n_hidden:
        kinds, candidates = np.unique(cells.trials[-cells.n_hidden :]), np.array(family.suppressed, dtype=float)
        y, trials = np.tile(candidates, len(kinds))[:, None], np.repeat(kinds, len(candidates))[:, None]
        rows += list(np.broadcast_to(family.constant(y, trials, own), (len(y), n)))
    return np.reshape(rows, (len(rows), n)).T
