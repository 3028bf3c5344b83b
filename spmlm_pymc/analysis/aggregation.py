"""Estimates for domains: weighted means of the rows' expected outcomes, draw by draw."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._limits import require_memory
from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.domains import By
from spmlm_pymc.analysis.expected import Expected, expected_outcomes
from spmlm_pymc.analysis.inference import Inference
from spmlm_pymc.analysis.linear import over_chunks
from spmlm_pymc.analysis.linked import Neighbours
from spmlm_pymc.analysis.measures import Measure, units
from spmlm_pymc.analysis.population import SLAB, Population
from spmlm_pymc.analysis.posterior import beta_draws, check_probability, describe, thinned

_HELD = 2**22  # estimates × draws at a time


@dataclass(frozen=True, eq=False)
class Aggregation:
    """Σᵢ wᵢ·E[yᵢ per unit] over each domain's rows, where the weights of a domain sum to 1."""

    population: Population
    measure: Measure
    expected: Expected
    n_draws: int

    @classmethod
    def of(
        cls,
        inference: Inference,
        data: Any,
        by: By | None,
        size: str | None,
        original_scale: bool | str,
        neighbours: Neighbours,
        draws: int | None,
        seed: int,
    ) -> Self:
        """The arguments are those of `Fit.aggregate`."""
        spec, posterior = inference.spec, thinned(inference.posterior, draws)
        measure, beta = Measure.of(spec, original_scale), beta_draws(spec, posterior)
        population = Population.of(spec, data, by, size, beta.mean(axis=0))
        return cls(population, measure, expected_outcomes(population, measure, posterior, neighbours, seed), len(beta))

    @property
    def index(self) -> pd.Index:
        labels, categories = self.population.domains.labels, self.measure.categories
        if not categories:
            return labels
        repeated = labels.repeat(len(categories))
        levels = [repeated.get_level_values(level) for level in range(labels.nlevels)]
        return pd.MultiIndex.from_arrays([*levels, pd.Index(categories * len(labels), name="category")])

    def summary(self, prob: float, above: float | None) -> pd.DataFrame:
        check_probability(prob)
        if above is not None and not (isinstance(above, Real) and np.isfinite(float(above))):
            raise InputError(f"above= takes the number to exceed, not {above!r}.")
        parts = []
        for batch in self._batches():
            part = describe(batch.T, pd.RangeIndex(len(batch)), prob)
            parts.append(part if above is None else part.assign(probability=(batch > above).mean(axis=1)))
        table, population = pd.concat(parts).set_axis(self.index), self.population
        table.insert(4, "size", population.domains.sum(population.sizes).repeat(self._each))
        return table

    def draws(self) -> pd.DataFrame:
        index, done = self.index, 0
        what = f"{self.n_draws:,} draws of {len(index):,} estimates"
        require_memory(8 * self.n_draws * len(index), what, "Use fewer of them, as with draws=500.")
        values = np.empty((len(index), self.n_draws))
        for batch in self._batches():
            values[done : done + len(batch)] = batch
            done += len(batch)
        return pd.DataFrame(values.T, pd.RangeIndex(self.n_draws, name="draw"), index, copy=False)

    def raw(self) -> Array:
        """(categories or 1, domains) from the fitted outcomes alone. NaN without rows, or where one is suppressed."""
        spec, domains = self.population.spec, self.population.domains
        fitted = domains._replace(codes=domains.codes[: self.population.n_real][spec.informative])
        with np.errstate(invalid="ignore"):
            sums = np.array([fitted.sum(one) for one in self.measure.observed(spec.rows.y)])
            return sums / fitted.sum(units(spec.encoder, spec.rows))

    @property
    def _each(self) -> int:
        return len(self.measure.categories) or 1

    def _batches(self) -> Iterator[Array]:
        """(estimates, S) for a few domains at a time, in order. Memory grows with neither rows nor domains."""
        (labels, codes), weights = self.population.domains, self.population.weights
        order = np.flatnonzero(weights)
        order = order[np.argsort(codes[order], kind="stable")]
        starts, width = np.searchsorted(codes[order], np.arange(len(labels) + 1)), self._each * self.n_draws
        step = max(1, _HELD // width)
        for first in range(0, len(labels), step):
            last = min(first + step, len(labels))
            totals = np.zeros((last - first, self._each, self.n_draws))
            for start in range(starts[first], starts[last], SLAB):
                places = order[start : min(start + SLAB, starts[last])]
                work = partial(_sums, self.expected(places), codes[places] - first, weights[places])
                for touched, sums in over_chunks(work, len(places), width):
                    totals[touched] += sums
            yield totals.reshape(-1, self.n_draws)


def _sums(values: Callable[[slice], Array], codes: Array, weights: Array, chunk: slice) -> tuple[slice, Array]:
    """The run of domains that a chunk of sorted rows touches, and its (domains, categories or 1, S) sums."""
    codes = codes[chunk]
    starts = np.searchsorted(codes, np.arange(codes[0], codes[-1] + 2))
    matrix = sparse.csr_array((weights[chunk], np.arange(len(codes)), starts))
    return slice(codes[0], codes[-1] + 1), np.stack([matrix @ one for one in values(chunk)], axis=1)
