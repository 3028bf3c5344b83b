"""Slopes: the mean derivative of the expected outcome in a column, or a category's differences from its first level.

The derivative of the design is a difference quotient of two encoded tables, so it passes through any term. The slope is
then the contrast between η plus and η minus a small multiple of that derivative.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.estimates.columns import (
    area_covariates,
    covariates_of,
    is_category,
    levels_of,
    require_predictor,
    setting_of,
)
from spmlm_pymc.analysis.estimates.contrasts import estimate_levels, index_of
from spmlm_pymc.analysis.estimates.route import UNSTABLE, Question, Route
from spmlm_pymc.analysis.intervals import note_unstable
from spmlm_pymc.analysis.prediction.predictor import Predictor, difference
from spmlm_pymc.analysis.prediction.scenarios import Change, Setting, spills
from spmlm_pymc.formulas.transforms import label
from spmlm_pymc.spec.fields import coordinate_columns

KINDS = ["direct", "indirect", "total"]

_STEP = 1e-5  # of the column's standard deviation
_AS_THEY_ARE: Setting = {}


def slopes(route: Route, columns: str | Sequence[str] | None, prob: float) -> pd.DataFrame:
    spec, parts, stepped = route.spec, [], []
    labels: list[str] = []
    if columns is None:
        names = [name for name in covariates_of(spec) if name not in area_covariates(spec)]
    else:
        names = list(dict.fromkeys(columns if pd.api.types.is_list_like(columns) else [columns]))  # type: ignore[list-item]
    if not names:
        raise InputError("There is no covariate to take a slope in. To compare groups, use contrast or curve.")
    for name in names:
        require_predictor(spec, name)
        if name in coordinate_columns(spec.encoder.formula):
            raise InputError(
                f"{name!r} is a coordinate of a field, which is too rough to have a slope. Compare two places with "
                "contrast, or draw the field with plot_surface."
            )
    for name in names:
        own = _differences(route, name) if is_category(spec, name) else _derivative(route, name)
        if own:
            parts.append(route.summaries(_AS_THEY_ARE, list(own.values()), prob, 0.0))
        else:
            stepped.append(name)
        labels += own
    if stepped:
        fact = f"The model has no slope in {examples(stepped)}: it is flat, jumps or is infinitely steep at these rows."
        if columns is not None or not parts:
            raise InputError(f"{fact} Compare two values with contrast, or many with curve.")
        warn(f"{fact} They are left out. Compare two values with contrast, or many with curve.")

    kinds = KINDS if spills(spec) else []
    shape = len(labels), len(kinds) or 1, len(route.index)
    question, kind, estimate = np.unravel_index(np.arange(np.prod(shape)), shape)
    levels = [pd.Index(labels, name="column")[question]]
    levels += [pd.Index(kinds, name="kind")[kind]] if kinds else []
    table = pd.concat(parts).set_axis(index_of([*levels, *estimate_levels(route, estimate)]))
    return note_unstable(table, "slopes", UNSTABLE)


def _differences(route: Route, name: str) -> dict[str, Question]:
    levels = levels_of(route.population, name)
    each = [_changes(route, setting_of(route.population, {name: level}, name), _AS_THEY_ARE, 1.0) for level in levels]
    pairs = zip(levels[1:], each[1:], strict=True)
    return {f"{name}[T.{label(level)}]": Question([*own, *each[0]], partial(_quotients, 1.0)) for level, own in pairs}


def _derivative(route: Route, name: str) -> dict[str, Question]:
    """Nothing, if the model has no derivative in the column."""
    x, fitted = route.population.table[name].to_numpy(float), route.spec.source[name].to_numpy(float)  # type: ignore[index]
    step = _STEP * (fitted.std() or 1.0)
    # A spline or a logarithm may be undefined just beyond the values that are known, so no step goes there.
    ends = min(x.min(), fitted.min()), max(x.max(), fitted.max())
    steps = np.clip(10 * _STEP * np.abs(x), step / 100, step)
    (up, down), halved = ([{name: np.clip(x + sign * one, *ends)} for sign in (1, -1)] for one in (steps, steps / 2))
    if ends[0] == ends[1] or not _is_smooth(route, name, [up, down, *halved]):
        return {}
    factor = step / (up[name] - down[name])
    changes = [*_changes(route, up, down, factor), *_changes(route, up, down, -factor)]
    return {name: Question(changes, partial(_quotients, 2 * step))}


def _is_smooth(route: Route, name: str, settings: list[Setting]) -> bool:
    """Whether the difference quotients of η are not all zero, and stay as they are when their steps are halved."""
    scenarios, gaps, sizes = route.scenarios(settings), 0.0, 0.0
    for places in scenarios.slabs(np.arange(len(scenarios))):
        quotients = []
        for up, down in (settings[:2], settings[2:]):
            moved = difference(scenarios.linear(places, up), scenarios.linear(places, down))
            change = Predictor(moved, scenarios.parameters).probe()
            if route.measure.transform:  # A mean on the original scale follows σe too.
                change = np.hstack([change, scenarios.rows(places, up).Z - scenarios.rows(places, down).Z])
            quotients.append(change / (up[name] - down[name])[places, None])
        gaps, sizes = gaps + np.abs(quotients[0] - quotients[1]).sum(), sizes + np.abs(quotients[0]).sum()
    return gaps < 1e-2 * sizes


def _changes(route: Route, to: Setting, start: Setting, factor: Array | float) -> list[Change]:
    """The change in all rows at once, and under a lag also that in each row alone."""
    return [Change(to, start, factor, alone) for alone in ((False, True) if spills(route.spec) else (False,))]


def _quotients(step: float, *means: Array) -> list[Array]:
    """From the means after the `_changes` to one setting and then to another: the total slope, or the three kinds."""
    half = len(means) // 2
    total, *direct = ((after - before) / step for after, before in zip(means[:half], means[half:], strict=True))
    return [direct[0], total - direct[0], total] if direct else [total]
