"""Contrasts and curves: the means under some settings of the columns, on their own or against a reference."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, examples, unknown, warn
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.estimates.columns import is_category, levels_of, require_predictor, setting_of
from spmlm_pymc.analysis.estimates.route import UNSTABLE, Question, Route
from spmlm_pymc.analysis.intervals import note_unstable
from spmlm_pymc.analysis.prediction.measures import Measure
from spmlm_pymc.analysis.prediction.original_scale import transform_of
from spmlm_pymc.analysis.prediction.scenarios import Change
from spmlm_pymc.periods import periods_if_any

_POINTS = 50  # of a curve, by default


class Scale(NamedTuple):
    compare: Callable[[Array, Array], Array]
    null: float  # its value where the two means are equal
    name: str


def _ratio(new: Array, reference: Array) -> Array:
    if (np.minimum(new, reference) < 0).any():
        raise InputError('A ratio needs positive means, and some draws of these are negative. Use scale="difference".')
    return new / reference


def _odds_ratio(new: Array, reference: Array) -> Array:
    if (np.minimum(new, reference) < 0).any() or (np.maximum(new, reference) > 1 + 1e-9).any():
        raise InputError('An odds ratio needs shares, and these means do not all lie in 0 to 1. Use scale="ratio".')
    return new * (1 - reference) / (reference * (1 - new))


SCALES = {
    "difference": Scale(np.subtract, 0.0, "Difference"),
    "ratio": Scale(_ratio, 1.0, "Ratio"),
    "odds_ratio": Scale(_odds_ratio, 1.0, "Odds ratio"),
}


def on_scale(route: Route, scale: str) -> Route:
    """The route for a comparison on this scale. A ratio has no unit, and one of logarithms would mean nothing."""
    if not isinstance(scale, str) or scale not in SCALES:
        raise unknown("scale", scale, SCALES)
    if scale == "difference":
        return route
    spec, formula = route.spec, route.spec.encoder.formula
    if route.measure.transform or route.measure.family.discrete or transform_of(formula) is None:
        return replace(route, per=1.0)
    if not spec.is_gaussian:
        raise InputError(
            f"A ratio of the means of {formula.outcome} has no meaning, and a {route.measure.family.name} outcome "
            'has no mean on the original scale. Use scale="difference". Under a log, its exponential is a ratio of '
            "geometric means."
        )
    warn(
        f"A ratio of the means of {formula.outcome} would have no meaning, so this one is on the outcome's original "
        "scale. Pass original_scale=True to ask for that."
    )
    return replace(route, per=1.0, measure=Measure.of(spec, True))


def contrast(
    route: Route, new: Mapping[str, Any] | None, reference: Mapping[str, Any] | None, scale: str, prob: float
) -> pd.DataFrame:
    route = on_scale(route, scale)
    after, before = setting_of(route.population, new, "new"), setting_of(route.population, reference, "reference")
    if not (after or before):
        raise InputError('A contrast needs a column to set, as in contrast({"age": 60}, {"age": 40}).')
    question = _against(Change(after, before), Change(before, before), scale)
    table = route.summaries(before, [question], prob, SCALES[scale].null)
    return note_unstable(table.set_axis(route.index), "contrasts", UNSTABLE)


def curve(route: Route, column: str, at: Any, reference: Any, scale: str, prob: float) -> pd.DataFrame:
    route, population = on_scale(route, scale), route.population
    require_predictor(route.spec, column)
    if reference is None and scale != "difference":
        raise InputError(f"scale={scale!r} compares each value of {column!r} with another. Pass that as reference=.")
    if column in population.by:
        raise InputError(f"The curve sets {column!r} in every row, so it cannot also be among by=. Leave it out there.")
    values = points_of(route, column, at)
    settings = [setting_of(population, {column: value}, "at") for value in values]
    if reference is None:
        base, null = settings[0], None
        questions = [Question([Change(one, base)], lambda means: [means]) for one in settings]
    else:
        base, null = setting_of(population, {column: reference}, "reference"), SCALES[scale].null
        unchanged = Change(base, base)
        questions = [_against(Change(one, base), unchanged, scale) for one in settings]
    table = route.summaries(base, questions, prob, null)

    # The summaries run by value, domain and category. The table runs by domain, value and category.
    shape = len(values), len(population.domains.labels), route.measure.width
    order = np.arange(len(table)).reshape(shape).swapaxes(0, 1).ravel()
    value, estimate = np.divmod(order, shape[1] * shape[2])
    levels = estimate_levels(route, estimate)
    levels.insert(len(population.by), values[value])
    return note_unstable(table.iloc[order].set_axis(index_of(levels)), "points", UNSTABLE)


def points_of(route: Route, column: str, at: Any) -> pd.Index:
    """By default a category's levels, the distinct numbers if they are few, or else evenly spaced ones."""
    if at is not None:
        values = pd.Index(list(at) if pd.api.types.is_list_like(at) else [at], name=column, tupleize_cols=False)
        if values.empty or values.has_duplicates:
            raise InputError(f"at= takes the distinct values to give {column!r}, not [{examples(values)}].")
        return values
    if is_category(route.spec, column):
        levels = levels_of(route.population, column)
        return levels if (periods := periods_if_any(levels)) is None else levels[np.argsort(periods[1])]
    if len(numbers := np.unique(route.population.table[column])) == 1:
        numbers = np.unique(route.spec.source[column])  # type: ignore[index]
    n_points = max([_POINTS, *(3 * splines.size for splines in route.spec.splines_of(column))])
    spaced = numbers if len(numbers) <= n_points else np.linspace(numbers[0], numbers[-1], n_points)
    return pd.Index(spaced, name=column)


def estimate_levels(route: Route, places: Array) -> list[pd.Index]:
    """The labels of these estimates, level by level. One total of all rows needs no label."""
    index = route.index[places]
    return [index.get_level_values(level) for level in range(not route.population.by, index.nlevels)]


def index_of(levels: list[pd.Index]) -> pd.Index:
    return pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]


def _against(new: Change, reference: Change, scale: str) -> Question:
    return Question([new, reference], lambda after, before: [SCALES[scale].compare(after, before)])
