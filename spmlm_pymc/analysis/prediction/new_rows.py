"""Predictions for new rows: the route of every answer, without its averages."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.intervals import STATISTICS, check_probability, note_unstable, statistics
from spmlm_pymc.analysis.linear import over_chunks
from spmlm_pymc.analysis.posterior import thinned
from spmlm_pymc.analysis.prediction.joining import own_gaps
from spmlm_pymc.analysis.prediction.measures import Measure, units, without_outcome
from spmlm_pymc.analysis.prediction.neighbours import Neighbours
from spmlm_pymc.analysis.prediction.outcomes import Outcomes
from spmlm_pymc.analysis.prediction.predictor import Predictor
from spmlm_pymc.analysis.prediction.scenarios import Scenarios
from spmlm_pymc.spec import ModelSpec, Rows
from spmlm_pymc.tables import read_table

NEW = ["new_sd", "new_lower", "new_upper"]
_CAUSE = "The usual causes are a far forecast, an area with no rows or neighbours, and a column in other units."


def predict(
    spec: ModelSpec,
    posterior: xr.Dataset,
    data: Any,
    prob: float,
    near: Neighbours,
    draws: int | None,
    seed: int,
    original_scale: bool | str = False,
) -> pd.DataFrame:
    check_probability(prob)
    measure = Measure.of(spec, original_scale)
    if not (for_gaps := near.asks_for_gaps(spec)):
        near.weights(spec)
    whole, table, keep = _read(spec, data)
    if (gaps := own_gaps(spec, table) if for_gaps else None) is None:
        dependence = near.dependence(spec, whole, keep)
    else:  # The missing outcomes depend on each other, so all are predicted, and those that were asked for are taken.
        observed, missing = spec.dependence.observed, spec.dependence.missing
        table = without_outcome(spec.encoder, spec.source.iloc[missing])  # type: ignore[union-attr]
        dependence = spec.dependence.among(np.append(observed, missing))
    scenarios = Scenarios.of(spec, spec.encoder, thinned(posterior, draws), table, dependence, seed)
    outcomes = Outcomes(scenarios, measure, seed, given=bool(near.given) or gaps is not None)

    @np.errstate(over="ignore", invalid="ignore")  # A far row may overflow, and then gets a note.
    def summarise(eta: Predictor, places: Array, rows: Rows, chunk: slice) -> Array:
        linear, some, sizes = eta(chunk), places[chunk], units(spec.encoder, rows[chunk])
        expected = outcomes.expected(linear, some)
        if measure.categories:
            return expected.mean(axis=2).T
        new = outcomes.new(linear, some, sizes, rows.trials[chunk])
        means = np.multiply(expected[0], sizes[:, None], out=np.zeros_like(linear), where=sizes[:, None] > 0)
        return np.hstack([statistics(means, prob), statistics(new, prob)[:, 1:4]])

    columns = list(measure.categories) or [*STATISTICS, *NEW]
    parts: list[Array] = []
    for places in scenarios.slabs(np.arange(len(table))):
        work = partial(summarise, outcomes.eta(places), places, scenarios.rows(places))
        parts += over_chunks(work, len(places), len(scenarios.parameters))
    found = np.full((len(whole), len(columns)), np.nan)
    found[keep] = np.vstack(parts)[slice(None) if gaps is None else gaps]
    result = pd.DataFrame(found, whole.index, columns)
    return result if measure.categories else note_unstable(result, "predictions", _CAUSE)


def _read(spec: ModelSpec, data: Any) -> tuple[pd.DataFrame, pd.DataFrame, Array]:
    """The table, its complete rows in the columns that are read, and which rows those are."""
    encoder = spec.encoder.using(missing="drop")
    whole = read_table(data, labels=encoder.formula.labels)
    if not len(whole):
        raise InputError("The table has no rows to predict.")
    if (errors := encoder.roles.get("se")) and errors not in whole:  # only a new observation needs them
        whole = whole.assign(**{errors: np.nan})
    if columns := list(dict.fromkeys([*encoder.formula.predictors, *encoder.roles.values(), *_trials(spec, whole)])):
        return whole, *encoder.clean(whole, columns, verb="Predicted NaN for")
    return whole, pd.DataFrame(index=whole.index), np.ones(len(whole), dtype=bool)  # a model of the intercept alone


def _trials(spec: ModelSpec, table: pd.DataFrame) -> list[str]:
    """The columns of the formula's trials. Those of cbind(yes, no) are outcomes, which new rows need not have."""
    formula = spec.encoder.formula
    columns = (
        [] if formula.trials is None else [name for name in formula.trials.columns if name not in formula.predictors]
    )
    if all(name in table and table[name].notna().any() for name in columns):
        return columns
    warn(f"The new rows lack {examples(columns)}, so each is predicted for one trial: its mean is a probability.")
    return []
