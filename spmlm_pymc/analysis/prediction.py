"""Predictions for new rows."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.linear import Linear, over_chunks
from spmlm_pymc.analysis.linked import Linked, Neighbours
from spmlm_pymc.analysis.posterior import check_probability, describe, thinned
from spmlm_pymc.analysis.unseen import with_new_levels
from spmlm_pymc.spec import ModelSpec
from spmlm_pymc.tables import read_table

_COLUMNS = ["mean", "sd", "lower", "upper", "new_sd", "new_lower", "new_upper"]


def predict(
    spec: ModelSpec, posterior: xr.Dataset, data: Any, prob: float, near: Neighbours, draws: int | None, seed: int
) -> pd.DataFrame:
    check_probability(prob)
    near.weights(spec)
    whole, table, keep = _read(spec, data)
    parameters, sizes, codes = with_new_levels(spec, thinned(posterior, draws), table, np.random.default_rng(seed))
    linked = Linked.of(spec, near, whole, table, keep, codes)
    rows, family, eta = linked.rows, spec.family, Linear.of(linked.rows, sizes)
    both = linked.outcomes(parameters, sizes, seed) if spec.links else None

    def simulate(chunk: slice) -> tuple[Array, Array]:
        some, trials, own = eta(parameters, chunk), rows.trials[chunk, None], parameters.own
        try:
            new = family.draw(np.random.default_rng([seed, 1, chunk.start]), some, trials, own)
        except ValueError:
            raise InputError(
                f"The expected count of row {rows.index[chunk][some.max(axis=1).argmax()]!r} reaches "
                f"exp({some.max():,.0f}), which is too large to draw from. Check the units of the new rows' columns."
            ) from None
        return family.mean(some, trials, own), new

    def summarise(chunk: slice) -> Array:
        outcomes = simulate(chunk) if both is None else both[:, chunk]
        mean, new = (describe(one.T, pd.RangeIndex(len(one)), prob).to_numpy() for one in outcomes)
        return np.hstack([mean, new[:, 1:]])

    def categorise(chunk: slice) -> Array:
        return family.probabilities(eta(parameters, chunk), parameters.own).mean(axis=2).T

    work, columns = (categorise, list(family.labels)) if family.has_cutpoints else (summarise, _COLUMNS)
    found = np.full((len(whole), len(columns)), np.nan)
    found[keep] = np.vstack(list(over_chunks(work, len(rows), len(parameters))))
    return pd.DataFrame(found, whole.index, columns)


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
