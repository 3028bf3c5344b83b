"""Weighted means of the rows' expected outcomes in each domain, draw by draw, under several changes of η at once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._types import Array
from spmlm_pymc.analysis.estimates.cells import cells_of, crossed_sums, keys_of
from spmlm_pymc.analysis.estimates.population import Population
from spmlm_pymc.analysis.linear import over_chunks
from spmlm_pymc.analysis.prediction.outcomes import Outcomes
from spmlm_pymc.analysis.prediction.predictor import Predictor
from spmlm_pymc.analysis.prediction.scenarios import Change
from spmlm_pymc.linalg.vectorised import exp

# From some rows of a slab, their sorted domains and their weights, to the (changes, domains, width, S) weighted sums.
Sums: TypeAlias = Callable[[Array, Array, Array], Array]

_HELD = 2**22  # estimates × draws at a time


def expected_means(population: Population, outcomes: Outcomes, changes: Sequence[Change]) -> Iterator[Array]:
    """(changes, estimates, S) for a few domains at a time, in order. Memory grows with neither rows nor domains."""

    def prepare(places: Array) -> Sums:
        return _Slab(outcomes, places, outcomes.eta(places), list(outcomes.scenarios.changes(changes, places))).sums

    return _by_domain(population, outcomes, len(changes) or 1, prepare)


def new_means(population: Population, outcomes: Outcomes) -> Iterator[Array]:
    """The weighted means of new outcomes. A row of size 0 has none, so it counts with its expected outcome."""
    units, copies = population.units_and_copies

    def prepare(places: Array) -> Sums:
        eta = outcomes.eta(places)

        def values(rows: Array) -> Array:
            linear, some = eta(rows), places[rows]
            found, real = outcomes.expected(linear, some).copy(), population.sizes[some] > 0
            if real.any():
                found[:, real] = outcomes.new_means(linear[real], some[real], units[some[real]], copies[some[real]])
            return found

        return lambda rows, codes, weights: _pooled(values, rows, codes, weights, outcomes)[None]

    return _by_domain(population, outcomes, 1, prepare)


def _by_domain(
    population: Population, outcomes: Outcomes, count: int, prepare: Callable[[Array], Sums]
) -> Iterator[Array]:
    """Rows are encoded a slab at a time, and domains are finished a batch at a time. The two need not line up."""
    (labels, codes), weights = population.domains, population.weights
    order = np.flatnonzero(weights)
    order = order[np.lexsort([_finest_groups(population)[order], codes[order]])]
    shape = outcomes.measure.width, len(outcomes.scenarios.parameters)
    step = max(1, _HELD // (count * shape[0] * shape[1]))
    first, totals = 0, np.zeros((count, min(step, len(labels)), *shape))
    for places in outcomes.scenarios.slabs(order):
        sums, domains = prepare(places), codes[places]
        for rows in np.split(np.arange(len(places)), 1 + np.flatnonzero(np.diff(domains // step))):
            start, stop = domains[rows[0]], domains[rows[-1]] + 1
            if start >= first + step:
                yield totals.reshape(count, -1, shape[1])
                first, totals = start, np.zeros((count, min(step, len(labels) - start), *shape))
            with np.errstate(over="ignore", invalid="ignore"):
                totals[:, start - first : stop - first] += sums(rows, domains[rows] - start, weights[places[rows]])
    yield totals.reshape(count, -1, shape[1])


def _finest_groups(population: Population) -> Array:
    """Each row's value of the id column with the most values. Rows in its order need few effects at a time."""
    names = [name for name in population.encoder.formula.labels if name not in population.by]
    numbered = (pd.factorize(population.table[name])[0] for name in names)
    return max(numbered, key=np.max, default=np.zeros(len(population.table), dtype=int))


@dataclass(frozen=True, eq=False)
class _Slab:
    """Some rows' η, and the changes that are added to it in turn."""

    outcomes: Outcomes
    places: Array
    base: Predictor
    changes: Sequence[Predictor]

    def sums(self, rows: Array, codes: Array, weights: Array) -> Array:
        """The work is done once for each cell, which is a set of rows of one domain that can be treated alike.

        If the measure is linear, a domain is one cell. If it is exponential, a change comes out of the sum over the
        rows that share it. Otherwise a cell's rows must share their whole design.
        """
        measure = self.outcomes.measure
        if measure.is_linear:
            matrix = sparse.csr_array((weights, (codes, rows)), (codes[-1] + 1, len(self.places)))
            base = self.base.times(matrix)[:, None]
            return np.array([base + change.times(matrix)[:, None] for change in self.changes] or [base])
        if not self.changes:
            return self._base_sums(rows, codes, weights)[None]
        cells = cells_of(codes, self._keys(rows, [*self.changes, *[self.base] * (measure.growth is None)]))[1]
        order = np.argsort(cells, kind="stable")
        rows, cells, codes, weights = rows[order], cells[order], codes[order], weights[order]
        found = np.zeros((len(self.changes), codes[-1] + 1, measure.width, len(self.base.parameters)))
        step = max(1, _HELD // len(self.base.parameters))
        for start, stop in pairwise(np.searchsorted(cells, np.arange(0, cells[-1] + 1 + step, step))):
            run, touched = slice(start, stop), slice(codes[start], codes[stop - 1] + 1)
            found[:, touched] += self._changed(
                rows[run], cells[run] - cells[start], codes[run] - codes[start], weights[run]
            )
        return found

    def _base_sums(self, rows: Array, codes: Array, weights: Array) -> Array:
        measure = None if self.outcomes.variances else self.outcomes.measure
        if measure and (found := crossed_sums(self.base, measure, rows, codes, weights)) is not None:
            return found
        firsts, cells = cells_of(codes, self._keys(rows, [self.base]))

        def values(some: Array) -> Array:
            return self.outcomes.expected(self.base(some), self.places[some])

        return _pooled(values, rows[firsts], codes[firsts], np.bincount(cells, weights), self.outcomes)

    def _changed(self, rows: Array, cells: Array, codes: Array, weights: Array) -> Array:
        """The sums under each change, for a few cells. Each cell's first row stands for it."""
        outcomes, measure = self.outcomes, self.outcomes.measure
        firsts, shares = np.flatnonzero(np.diff(cells, prepend=-1)), np.bincount(cells, weights)
        members, numbers = rows[firsts], np.arange(len(firsts))
        if (growth := measure.growth) is None:
            base = self.base(members)
        else:
            base = self._base_sums(rows, cells, weights / shares[cells])[:, 0] - measure.floor

        def sums(change: Predictor) -> Array:
            def values(some: Array) -> Array:
                if growth is None:
                    return outcomes.expected(base[some] + change(members[some]), self.places[members[some]])
                return (base[some] * exp(growth * change(members[some])) + measure.floor)[None]

            return _pooled(values, numbers, codes[firsts], shares, outcomes)

        return np.array([sums(change) for change in self.changes])

    def _keys(self, rows: Array, predictors: Sequence[Predictor]) -> Array:
        if self.outcomes.variances and self.base in predictors:  # each row has a variance of its own
            return rows[:, None]
        return keys_of(predictors, rows)


def _pooled(values: Callable[[Array], Array], rows: Array, codes: Array, weights: Array, outcomes: Outcomes) -> Array:
    """(codes, width, S) weighted sums of the rows' (width, rows, S) values. The codes are sorted, and start at 0."""
    width, n_draws = outcomes.measure.width, len(outcomes.scenarios.parameters)

    def work(chunk: slice) -> tuple[slice, Array]:
        some = codes[chunk]
        starts = np.searchsorted(some, np.arange(some[0], some[-1] + 2))
        matrix = sparse.csr_array((weights[chunk], np.arange(len(some)), starts))
        with np.errstate(over="ignore", invalid="ignore"):
            return slice(some[0], some[-1] + 1), np.stack([matrix @ one for one in values(rows[chunk])], axis=1)

    totals = np.zeros((codes[-1] + 1, width, n_draws))
    for touched, sums in over_chunks(work, len(rows), width * n_draws):
        totals[touched] += sums
    return totals
