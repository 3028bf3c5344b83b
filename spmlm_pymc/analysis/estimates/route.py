"""The one route from draws to an answer:

    rows → columns set → draws of the expected outcome → weighted means by domain → a function of such means → summary

An estimate, a contrast, a slope and a curve differ only in the columns that they set, and in that function.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.estimates.columns import reach_of
from spmlm_pymc.analysis.estimates.domains import By
from spmlm_pymc.analysis.estimates.means import expected_means, new_means
from spmlm_pymc.analysis.estimates.population import Population
from spmlm_pymc.analysis.estimates.standardising import standardised
from spmlm_pymc.analysis.inference import Inference
from spmlm_pymc.analysis.intervals import STATISTICS, check_probability, statistics
from spmlm_pymc.analysis.posterior import flat, thinned
from spmlm_pymc.analysis.prediction.measures import Measure
from spmlm_pymc.analysis.prediction.neighbours import Neighbours
from spmlm_pymc.analysis.prediction.outcomes import Outcomes
from spmlm_pymc.analysis.prediction.reduced_form import ReducedForm
from spmlm_pymc.analysis.prediction.scenarios import SLAB, Change, Scenarios, Setting, spills
from spmlm_pymc.geography import Weights
from spmlm_pymc.spec import ModelSpec, RowDependence

UNSTABLE = "The usual causes are an area with no rows or neighbours, a far forecast, and a divisor near 0."

_STACKED = 2**21  # rows × settings that are held as a table
_HELD = 2**25  # numbers that the changes of η may hold at a time


class Question(NamedTuple):
    """Changes of η, and a function from the (estimates, S) means under each of them to one or more answers."""

    changes: Sequence[Change]  # if there are none, the function gets the means of the rows as they are
    answers: Callable[..., Sequence[Array]]


AS_THEY_ARE = Question((), lambda means: [means])


@dataclass(frozen=True, eq=False)
class Route:
    """The rows, domains, measure and draws that an answer is taken over."""

    population: Population
    measure: Measure
    posterior: xr.Dataset
    neighbours: Neighbours
    seed: int
    per: float  # multiplies the means

    @classmethod
    def of(
        cls,
        inference: Inference,
        data: Any = None,
        by: By | None = None,
        size: str | None = None,
        standard: Any = None,
        per: float = 1,
        original_scale: bool | str = False,
        lag: Weights | None = None,
        error: Weights | None = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> Self:
        """The arguments are those of `Fit.aggregate`."""
        check_per(per)
        if data is None and (lag is not None or error is not None):
            raise InputError(
                "The fitted rows keep the model's own weights. Leave out lag= and error=, or pass a table."
            )
        spec, posterior = inference.spec, thinned(inference.posterior, draws)
        measure, population = Measure.of(spec, original_scale), population_of(spec, data, by, size, standard, posterior)
        return cls(population, measure, posterior, Neighbours(lag, error), seed, float(per))

    @property
    def spec(self) -> ModelSpec:
        return self.population.spec

    @property
    def n_draws(self) -> int:
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    @property
    def index(self) -> pd.Index:
        """The labels of the estimates: each domain, and for an ordinal outcome each of its categories."""
        labels, categories = self.population.domains.labels, self.measure.categories
        if not categories:
            return labels
        repeated = labels.repeat(len(categories))
        levels = [repeated.get_level_values(level) for level in range(labels.nlevels)]
        return pd.MultiIndex.from_arrays([*levels, pd.Index(categories * len(labels), name="category")])

    def summaries(
        self, base: Setting, questions: Sequence[Question], prob: float, above: float | None = None
    ) -> pd.DataFrame:
        """The `STATISTICS` of each answer in turn, each for all estimates, with any `probability` of exceeding."""
        check_probability(prob)
        parts: dict[tuple[int, int], list[Array]] = {}
        for number, answers in self.draws(base, questions):
            for i, values in enumerate(answers):
                found = statistics(values, prob)
                exceeding = [] if above is None else [(values > above).mean(axis=1)]
                parts.setdefault((number, i), []).append(np.column_stack([found, *exceeding]))
        columns = [*STATISTICS, *["probability"] * (above is not None)]
        return pd.DataFrame(np.vstack([part for key in sorted(parts) for part in parts[key]]), columns=columns)

    def draws(self, base: Setting, questions: Sequence[Question]) -> Iterator[tuple[int, Sequence[Array]]]:
        """A question's number and its (estimates, S) answers, for a few domains at a time and in their order."""
        if self._moves_spread(questions):
            yield from self._one_by_one(base, questions)
            return
        step = self._questions_at_once(questions)
        for first in range(0, len(questions), step):
            some = questions[first : first + step]
            changes = list({id(change): change for question in some for change in question.changes}.values())
            places = {id(change): i for i, change in enumerate(changes)}
            scenarios = self.scenarios([base, *(setting for change in changes for setting in change[:2])])
            for means in expected_means(self.population, Outcomes(scenarios, self.measure), changes):
                means *= self.per
                for number, (own, answers) in enumerate(some, first):
                    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                        found = answers(*([means[places[id(change)]] for change in own] or means))
                    yield number, found

    def _moves_spread(self, questions: Sequence[Question]) -> bool:
        """Whether a setting changes σe, on which a mean on the original scale depends."""
        if not (self.measure.transform and (spread := self.spec.encoder.spread)):
            return False
        settings = (setting for question in questions for change in question.changes for setting in change[:2])
        return any(name in factor.columns for one in settings for name in one for factor in spread.formula.factors)

    def _one_by_one(self, base: Setting, questions: Sequence[Question]) -> Iterator[tuple[int, Sequence[Array]]]:
        """The same as `draws`, from the means under each setting in turn, since a setting moves more than η."""

        def means(setting: Setting, factor: Array | float = 1.0) -> Array:
            population = replace(self.population, standard_weights=self.population.weights * factor)
            outcomes = Outcomes(self.scenarios([setting]), self.measure)
            return self.per * np.vstack([batch[0] for batch in expected_means(population, outcomes, ())])

        def changed(change: Change) -> Array:
            if change.alone or (self.spec.dependence and np.ndim(change.factor)):
                raise InputError(
                    "This column moves the spread of linked rows, and through it their neighbours' means on the "
                    "original scale, so it has no slope of each row's own. Use contrast, or leave out original_scale=."
                )
            if change.start is base and not np.ndim(change.factor):
                return before if change.to is base else before + change.factor * (means(change.to) - before)
            return before + means(change.to, change.factor) - means(change.start, change.factor)

        before = means(base)
        for number, (changes, answers) in enumerate(questions):
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                found = answers(*map(changed, changes))
            yield number, found

    def new_draws(self) -> Iterator[Array]:
        """The (estimates, S) means of new outcomes, for a few domains at a time."""
        outcomes = Outcomes(self.scenarios([{}]), self.measure, self.seed)
        return (self.per * means[0] for means in new_means(self.population, outcomes))

    def scenarios(self, settings: Sequence[Setting]) -> Scenarios:
        encoder, table = self.population.encoder, self.population.predictors
        return Scenarios.of(self.spec, encoder, self.posterior, table, self.dependence, self.seed, settings)

    @cached_property
    def dependence(self) -> RowDependence:
        if (whole := self.population.whole) is not None:
            return self.neighbours.dependence(self.spec, whole, np.ones(len(whole), dtype=bool))
        return self.spec.dependence

    def _questions_at_once(self, questions: Sequence[Question]) -> int:
        if len(questions) == 1:
            return 1
        changes, n_rows = questions[-1].changes, len(self.population.table)
        reaches = [reach_of(self.spec, name) for name in {name for change in changes for name in change.to}]
        held = 8 + sum(len(reach.fixed) for reach in reaches)
        if self.dependence.lag:
            reduced_form = ReducedForm(self.dependence.lag, flat(self.posterior, "rho"))
            held = reduced_form.held(1 + sum(len(reach.fixed) + reach.effects for reach in reaches))
        held *= len(changes) * (n_rows if spills(self.spec) else min(n_rows, SLAB))
        return max(1, min(_STACKED // n_rows, _HELD // held))


def check_per(per: object) -> None:
    if isinstance(per, bool) or not (isinstance(per, Real) and 0 < float(per) < np.inf):
        raise InputError(f"per= takes a positive number, such as 100_000, not {per!r}.")


def population_of(
    spec: ModelSpec, data: Any, by: By | None, size: str | None, standard: Any, posterior: xr.Dataset | None = None
) -> Population:
    """Without a posterior this still finds all bad input."""
    population = Population.of(spec, data, by, size, posterior)
    return population if standard is None else standardised(population, standard)
