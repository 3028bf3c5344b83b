"""A family's log-likelihood under many draws, compiled. The draws are every array's last axis, and fill lanes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from spmlm_pymc._types import Array
from spmlm_pymc.linalg.cholesky import in_lanes
from spmlm_pymc.linalg.compiling import compiled
from spmlm_pymc.linalg.elementary import on_lanes_too
from spmlm_pymc.linalg.lanes import if_less, load, padded, store
from spmlm_pymc.spec import Family, Own


@dataclass(frozen=True, eq=False)
class RowLikelihood:
    """The log-likelihood of some rows at η + Zt, for Z of shape (rows, p).

    With `folds`, the rows are those of F folds, and the last axis of t and of each sum holds the S draws of each fold
    in turn. S must then fill whole lanes, and no count may be suppressed. A suppressed count has the probability of a
    whole range, which only the family's own methods give.
    """

    family: Family
    y: Array  # (rows,), as are the trials
    trials: Array
    eta: Array  # (rows, S)
    own: Own
    folds: Array | None = None  # the number of each row's fold, in rising order

    @property
    def n_folds(self) -> int:
        return 1 if self.folds is None else int(self.folds[-1]) + 1

    def each(self) -> Array:
        """(rows, S): every row's log-density at η."""
        (n, n_draws), (known, _, *arrays) = self.eta.shape, self._arrays
        found = padded(np.array(np.broadcast_to(self._constants(), (n, n_draws)), order="C"))
        nothing = np.empty((n, 0)), np.empty((1, 0, found.size))
        self._compiled[0](known, np.arange(n), *arrays, *nothing, found.reshape(1, -1))
        if len(hidden := self._hidden):
            found[hidden, :n_draws] = self.family.log_density(*self._of(hidden, self.eta[hidden]))
        return found[:, :n_draws]

    def total(self) -> Array:
        """The sum over the rows at η."""
        t = np.empty((1, 0, self.n_folds * self.eta.shape[1]))
        return self.constant() + self.at(np.empty((len(self.y), 0)), t)[0]

    def constant(self) -> Array:
        """The part of the sum that `at` leaves out."""
        each, known = self._constants(), self._known
        members = 1.0 * (self._arrays[1][known] == np.arange(self.n_folds)[:, None])
        sums = members @ each[known] if np.ndim(each) == 2 else members.sum(axis=1, keepdims=True) * each
        return np.broadcast_to(sums, (self.n_folds, self.eta.shape[1])).ravel()

    def at(self, moves: Array, t: Array) -> Array:
        """(nodes, S): the sum over the rows, for t of shape (nodes, p, S)."""
        steps, hidden = padded(t), self._hidden
        found = np.zeros((len(t), steps.shape[2]))
        self._compiled[0](*self._arrays, moves.copy(), steps, found)
        found = found[:, : t.shape[2]]
        for total, step in zip(found, t if len(hidden) else (), strict=False):
            total += self.family.log_density(*self._of(hidden, self.eta[hidden] + moves[hidden] @ step)).sum(axis=0)
        return found

    def expansion(self, moves: Array, t: Array) -> tuple[Array, Array]:
        """The (p, S) slope and (p, p, S) curvature in t. A row that curves the wrong way is taken as flat."""
        step, hidden = padded(t), self._hidden
        slope, curvature = np.zeros(step.shape), np.zeros((len(t), *step.shape))
        self._compiled[1](*self._arrays, moves.copy(), step, slope, curvature)
        slope, curvature = slope[:, : t.shape[1]], curvature[:, :, : t.shape[1]]
        if len(hidden):
            z = moves[hidden]
            first, second = self.family.derivatives(*self._of(hidden, self.eta[hidden] + z @ t))
            slope += z.T @ first
            curvature += np.einsum("rp,rq,rs->pqs", z, z, np.maximum(-second, 0))
        return slope, curvature

    @property
    def _compiled(self) -> tuple[Any, Any]:
        return _compile(self.family.kernel, self.family.slopes)

    def _constants(self) -> Array:
        return self.family.constant(self.family.filled(self.y[:, None]), self.trials[:, None], self.own)

    def _of(self, rows: Array, eta: Array) -> tuple[Array, Array, Array, Own]:
        return self.y[rows, None], eta, self.trials[rows, None], self.own

    @cached_property
    def _hidden(self) -> Array:
        return self.family.hidden(self.y).nonzero()[0]

    @cached_property
    def _known(self) -> Array:
        return (~self.family.hidden(self.y)).nonzero()[0]

    @cached_property
    def _arrays(self) -> tuple[Array, ...]:
        """The known rows, each row's fold, outcome, trials and η, and the family's table for each block of draws."""
        table = np.reshape(self.family.table(self.own), (-1, self.eta.shape[1]))
        folds = np.zeros(len(self.y), dtype=np.int64) if self.folds is None else self.folds
        y, trials = np.array(self.y, float), np.array(self.trials, float)
        return self._known, folds, y, trials, padded(self.eta), in_lanes(table.T)


@compiled
def add_multiple(total: Array, factor: float, values: Array) -> None:
    """Add a multiple of the values to the first elements of the total."""
    if factor:
        for s in range(len(values)):
            total[s] += factor * values[s]


@compiled
def _move(eta: Array, z: Array, t: Array, start: int, moved: Array) -> None:
    """One row's η + z·t, where its fold's draws begin at `start` in each row of t."""
    for s in range(len(moved)):
        moved[s] = eta[s]
    for i in range(len(z)):
        add_multiple(moved, z[i], t[i, start : start + len(moved)])


@cache
def _compile(kernel: Callable[..., Any], slopes: Callable[..., Any]) -> tuple[Any, Any]:
    on_lanes_too(kernel), on_lanes_too(slopes)

    def add_kernels(
        rows: Array, folds: Array, y: Array, n: Array, eta: Array, tables: Array, z: Array, t: Array, totals: Array
    ) -> None:
        moved = np.empty(eta.shape[1])
        for r in rows:
            for node in range(len(t)):
                _move(eta[r], z[r], t[node], folds[r] * len(moved), moved)
                total = totals[node, folds[r] * len(moved) :]
                for b in range(len(tables)):
                    store(total, b, load(total, b) + kernel(y[r], n[r], load(moved, b), tables[b]))

    def add_slopes(
        rows: Array, folds: Array, y: Array, n: Array, eta: Array, tables: Array,
        z: Array, t: Array, slope: Array, curvature: Array,
    ) -> None:  # fmt: skip
        moved, pulls, weights = np.empty(eta.shape[1]), np.empty(eta.shape[1]), np.empty(eta.shape[1])
        for r in rows:
            start = folds[r] * len(moved)
            _move(eta[r], z[r], t, start, moved)
            for b in range(len(tables)):
                first, second = slopes(y[r], n[r], load(moved, b), tables[b])
                store(pulls, b, first)
                store(weights, b, if_less(0.0, second, 0.0, -second))
            for i in range(len(t)):
                add_multiple(slope[i, start:], z[r, i], pulls)
                for j in range(len(t)):
                    add_multiple(curvature[i, j, start:], z[r, i] * z[r, j], weights)

    return compiled(add_kernels, kernel), compiled(add_slopes, slopes)
