"""The block's factor as a sparse function of h, interpolated between exact factors at the nodes of a grid.

With Q = LDLᵀ, the map is x = m + L⁻ᵀD^(−½)z. The mean m, log D and the entries of L are interpolated, and the entries
that hardly matter are dropped. The Jacobian stays the product of D^(−½), so the sampler stays exact. The last few
elements, such as β, move all others. Their columns of L⁻ᵀ are kept in place of their rows of L, or the small errors of
all other columns would add up along them.

Constraints Cx = 0 are kept by kriging (Rue and Held 2005). The map first makes a w that ignores them, and then
x = w − V·Cw. Any V with CV = I gives the same Jacobian. V is interpolated too, and a fixed projection mends what that
leaves. Cw is an auxiliary variable. Its normal density is read from the factor's block for the multipliers.
"""

from typing import NamedTuple

import numpy as np
from numba import uintp
from scipy import sparse
from scipy.sparse.linalg import spsolve

from spmlm_pymc._types import Array
from spmlm_pymc.linalg import kernel as exact
from spmlm_pymc.linalg.compiling import compiled
from spmlm_pymc.linalg.interpolated import Form, InterpolatedFactor
from spmlm_pymc.linalg.lanes import WIDTH, aligned, load, store
from spmlm_pymc.linalg.pattern import Pattern
from spmlm_pymc.linalg.shears import Shears
from spmlm_pymc.samplers.block import Block
from spmlm_pymc.samplers.standardised.dropping import Tolerance, needed, thinned
from spmlm_pymc.samplers.standardised.grid import Grid
from spmlm_pymc.samplers.target import Workers

_SMALL = 0.01  # the tolerance for the last columns, whose errors lie in few directions
_SPARE = 0.2  # the share of the tolerance that goes on entries that are never interpolated


class _AtNodes(NamedTuple):
    """Each array has a column for each node."""

    means: Array
    pivots: Array  # |D|
    diagonal: Array  # of Q
    entries: Array  # the chosen ones of L
    responses: Array  # the chosen ones of the last columns of L⁻ᵀ


class Interpolator:
    """Makes the interpolants of one block.

    The factor's order has the sparse elements first. The last ones are the constraints' multipliers, whose slots hold
    Cw, then one member of each constraint, the dense elements and the border.
    """

    def __init__(self, block: Block, n_weights: int, workers: Workers) -> None:
        """The block's first `n_weights` matrices are part of the density. Any others only shape the factor."""
        self.cholesky, self.workers = block.cholesky, workers
        self._pattern, terms, signs = self.cholesky.problem
        n, m = len(signs), block.constraints.shape[0]
        self.length = n + m  # the further m elements hold what is left of Cw after kriging
        self._free = np.concatenate([signs[:-1] > 0, np.zeros(1 + m, bool)])
        self._n_sparse = self.cholesky.size - self.cholesky.n_dense - m
        self._slots, self._last = np.flatnonzero(signs < 0), np.arange(self._n_sparse, n - 1)
        self._form = _form(terms, n_weights, self.length)

        given = block.constraints.tocoo()
        sums = sparse.csr_array((given.data, (given.row, self.cholesky.place[given.col])), (m, n))
        inside = self._inside = sums[:, : self._n_sparse]
        self._sums = _fixed(inside, self._n_sparse, 0)
        self._projection = Shears.join([_fixed(sums, n, 0), _fixed(-_right_inverse(inside), 0, n)])

    def interpolant(self, grid: Grid, weights: Array, tolerance: Tolerance) -> InterpolatedFactor:
        """From the block's weights at the grid's nodes."""
        first, *others = np.split(weights, range(WIDTH, len(weights), WIDTH))
        factor, diagonal = self.cholesky.factor(first)
        draws, (starts, rows, *_) = self._draws(factor), self._pattern
        chosen = self._candidates(factor, draws, _SPARE * tolerance.constant)
        values, places = self._read(factor, diagonal, chosen)
        del factor
        rest = self.workers.stream(lambda some: self._read(*self.cholesky.factor(some), chosen, places)[0], others)
        found = _AtNodes(*(np.hstack(parts)[:, : len(weights)] for parts in zip(values, *rest, strict=True)))
        dense = self._last[len(self._slots) :]  # An intercept may vary far more at one node than at the centre.
        draws[dense] = np.sign(draws[dense]) * found.pivots[dense].min(axis=1, keepdims=True) ** -0.5
        # A dropped coefficient errs at every node, and does the most harm where a variance is small.
        relevance = np.append(1, (2 / grid.distances[1:]) ** 2) * grid.shares(grid.points).T ** 2

        def shears(targets: Array, sources: Array, values: Array, precisions: Array, allowed: Tolerance) -> Shears:
            worst = np.column_stack([(precisions * one).max(axis=1) for one in relevance])
            return thinned(targets, sources, grid.coefficients(values), worst, draws, allowed)

        rows, columns = rows[chosen], np.searchsorted(starts, chosen, "right") - 1
        back, forth = np.flatnonzero(self._free[rows])[::-1], np.flatnonzero(~self._free[rows])
        forth = forth[np.argsort(rows[forth], kind="stable")]
        moved, movers = np.concatenate([np.arange(0), *places]), np.repeat(self._last, [*map(len, places)])
        order = np.argsort(moved, kind="stable")
        steps = [
            shears(columns[back], rows[back], -found.entries[back], found.pivots, tolerance),
            self._sums,
            shears(moved[order], movers[order], found.responses[order], found.diagonal, Tolerance(_SMALL, _SMALL)),
            self._projection,
            shears(rows[forth], columns[forth], -found.entries[forth], 1 / found.pivots, Tolerance(0, 0)),
        ]
        (means, log_scales), n = np.zeros((2, self.length, len(weights))), len(found.means) - 1
        means[:n] = grid.coefficients(found.means[:n]) * self._free[:n, None]
        means[n, 0], log_scales[:n] = -1, grid.coefficients(np.log(found.pivots[:n]) / -2)
        return InterpolatedFactor(Shears.join(steps), means, log_scales, 1.0 * self._free, self._slots, self._form)

    def _draws(self, factor: Array) -> Array:
        """(n, 8) typical values of the elements, when the shears read them. Each lane is one of the first nodes."""
        sds = np.abs(factor[self._pattern.starts[:-1]]) ** -0.5
        noise = np.random.default_rng(0).standard_normal(sds.shape)
        draws = noise * sds * (np.arange(len(sds)) < self._n_sparse)[:, None]
        exact.back_substitute(self._pattern, factor, draws)
        draws[self._last] = noise[self._last]
        draws[self._slots] = self._inside @ draws[: self._n_sparse]
        return draws

    def _candidates(self, factor: Array, draws: Array, tolerance: float) -> Array:
        """The entries of L that may matter, judged at the centre, and then those among the multipliers."""
        starts, rows, *_ = self._pattern
        values = factor[:, :1] * (rows < self._n_sparse)[:, None]
        values[starts[:-1]] = 0
        kept = needed(starts, rows, values, np.abs(factor[starts[:-1], :1]), draws, Tolerance(tolerance, 0))[:, 0]
        for slot in self._slots:
            below = slice(starts[slot] + 1, starts[slot + 1])
            kept[below] = rows[below] <= self._slots[-1]
        return np.flatnonzero(kept)

    def _responses(self, factor: Array) -> list[Array]:
        """For each of the last elements, how the earlier ones move with it. Those of the slots make up −V.

        The multipliers' block of the factor is L·D·Lᵀ = −CQ⁻¹Cᵀ, and so V = Q⁻¹Cᵀ(CQ⁻¹Cᵀ)⁻¹ is a back substitution
        that starts from D⁻¹L⁻¹.
        """
        (starts, rows, *_), m, first = self._pattern, len(self._slots), self._n_sparse
        own, sides = np.zeros((WIDTH, m, m)), np.zeros((len(self._last), len(self._last), WIDTH))
        for j, slot in enumerate(self._slots):
            below = starts[slot] + np.flatnonzero(rows[starts[slot] : starts[slot + 1]] < first + m)
            own[:, rows[below] - first, j], own[:, j, j] = factor[below].T, 1
        sides[np.diag_indices(len(sides))] = 1
        sides[:m, :m] = -np.linalg.inv(np.nan_to_num(own)).transpose(1, 2, 0) / factor[starts[self._slots], None]
        found = []
        for some in (slice(start, start + 4) for start in range(0, len(sides), 4)):
            x = aligned(4 * (len(starts) - 1)).reshape(-1, 4, WIDTH)
            x[self._last, : len(sides[some])] = sides[:, some]
            _back_substitute_four(self._pattern, factor, x.reshape(-1, WIDTH))
            x[self._slots] = 0
            found += [x[:j, i] for i, j in enumerate(self._last[some])]
        return found

    def _read(
        self, factor: Array, diagonal: Array, chosen: Array, places: list[Array] | None = None
    ) -> tuple[_AtNodes, list[Array]]:
        """The values at eight nodes, and the places of the responses. By default those are all that are not zero."""
        means, responses = aligned(len(diagonal)), self._responses(factor)
        exact.colour(self.cholesky.problem, factor, means, means, means)
        places = places or [np.flatnonzero(one[:, 0]) for one in responses]
        picked = np.vstack([means[:0], *(one[some] for one, some in zip(responses, places, strict=True))])
        return _AtNodes(means, np.abs(factor[self._pattern.starts[:-1]]), diagonal, factor[chosen], picked), places


@compiled
def _back_substitute_four(pattern: Pattern, factor: Array, x: Array) -> None:
    """Overwrite four interleaved vectors with L⁻ᵀx, in one pass over the factor."""
    starts, rows = pattern.starts, pattern.rows
    for j in range(len(starts) - 2, -1, -1):
        a, b, c, d = load(x, 4 * j), load(x, 4 * j + 1), load(x, 4 * j + 2), load(x, 4 * j + 3)
        for p in range(uintp(starts[j] + 1), uintp(starts[j + 1])):
            entry, i = load(factor, p), 4 * rows[p]
            a, b = a - entry * load(x, i), b - entry * load(x, i + 1)
            c, d = c - entry * load(x, i + 2), d - entry * load(x, i + 3)
        for k, total in enumerate((a, b, c, d)):
            store(x, 4 * j + k, total)


def _form(terms: tuple[Array, ...], n_weights: int, length: int) -> Form:
    """Minus the sum of the first matrices, from their lower triangles. Term 0 is the constraints'."""
    starts, rows, term, values = terms
    columns, own = np.repeat(np.arange(len(starts) - 1), np.diff(starts)), (term > 0) & (term <= n_weights)
    entry = np.append(np.flatnonzero(own), np.flatnonzero(own & (rows != columns)))
    targets = np.where(np.arange(len(entry)) < own.sum(), rows[entry], columns[entry])
    order = np.argsort(targets, kind="stable")
    entry, targets = entry[order], targets[order]
    others, weights = (one.astype(np.uint32) for one in (rows[entry] + columns[entry] - targets, term[entry]))
    return Form(np.searchsorted(targets, np.arange(length + 1)), others, weights, -values[entry])


def _right_inverse(matrix: sparse.csr_array) -> sparse.sparray:
    """Cᵀ(CCᵀ)⁻¹."""
    if not (m := matrix.shape[0]):
        return matrix.T
    inverse = spsolve(sparse.csc_array(matrix @ matrix.T), sparse.eye_array(m, format="csc"))
    return matrix.T @ sparse.csr_array(inverse.reshape(m, m))


def _fixed(matrix: sparse.sparray, first_target: int, first_source: int) -> Shears:
    """Adds a fixed matrix times some consecutive elements to some others."""
    entries = sparse.csr_array(matrix).sorted_indices().tocoo()
    return Shears.of(entries.row + first_target, entries.col + first_source, 0 * entries.row, entries.data)
