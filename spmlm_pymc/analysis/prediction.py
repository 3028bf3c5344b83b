"""Predictions for new rows."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from spmlm_pymc._limits import require_memory
from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.linear import Linear, over_chunks
from spmlm_pymc.analysis.posterior import check_probability, describe
from spmlm_pymc.analysis.spillover import spill_over
from spmlm_pymc.analysis.unseen import with_new_levels
from spmlm_pymc.geography import Weights, row_standardise, row_weights
from spmlm_pymc.linalg import Resolvent
from spmlm_pymc.spec import ModelSpec
from spmlm_pymc.tables import read_table

_COLUMNS = ["mean", "sd", "lower", "upper", "new_sd", "new_lower", "new_upper"]


def predict(
    spec: ModelSpec, posterior: xr.Dataset, data: Any, prob: float, lag: Weights | None, draws: int | None, seed: int
) -> pd.DataFrame:
    check_probability(prob)
    posterior = _thinned(posterior, draws)
    index, keep, cleaned, weights = _read(spec, data, lag)
    parameters, sizes, codes = with_new_levels(spec, posterior, cleaned, np.random.default_rng(seed))
    rows = spec.encoder.encode(cleaned, weights, codes)
    eta, family = Linear.of(rows, sizes), spec.family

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

    if weights is not None:
        n_rows, n_draws = len(rows), len(parameters)
        what = f"Predicting {n_rows:,} linked rows under {n_draws:,} draws"
        require_memory(n_rows * (16 * n_draws + 20_000), what, "Use fewer of them, as with draws=500.")
        both = np.empty((2, n_rows, n_draws))

        def fill(chunk: slice) -> None:
            both[:, chunk] = simulate(chunk)

        list(over_chunks(fill, n_rows, n_draws))
        spill_over(Resolvent(weights), parameters.rho, both)

    def summarise(chunk: slice) -> Array:
        outcomes = simulate(chunk) if weights is None else both[:, chunk]
        mean, new = (describe(one.T, pd.RangeIndex(len(one)), prob).to_numpy() for one in outcomes)
        return np.hstack([mean, new[:, 1:]])

    def categorise(chunk: slice) -> Array:
        return family.probabilities(eta(parameters, chunk), parameters.own).mean(axis=2).T

    work, columns = (categorise, list(family.labels)) if family.has_cutpoints else (summarise, _COLUMNS)
    table = np.full((len(index), len(columns)), np.nan)
    table[keep] = np.vstack(list(over_chunks(work, len(rows), len(parameters))))
    return pd.DataFrame(table, index, columns)


def _thinned(posterior: xr.Dataset, draws: int | None) -> xr.Dataset:
    if draws is None:
        return posterior
    if not isinstance(draws, Integral) or draws < 1:
        raise InputError(f"draws must be a whole number of at least 1, not {draws!r}.")
    have = posterior.sizes["draw"]
    each = min(have, -(-draws // posterior.sizes["chain"]))
    return posterior.isel(draw=np.arange(each) * have // each)


def _read(
    spec: ModelSpec, data: Any, lag: Weights | None
) -> tuple[pd.Index, Array, pd.DataFrame, sparse.csr_array | None]:
    """The table's index, which of its rows are complete, those rows, and their row-standardised weights."""
    if spec.lag and lag is None:
        raise InputError(
            "This model has a lag among rows, so a prediction needs the new rows' weights. Pass lag=, built as the "
            "model's was: kernel_weights(data, ...), say. Include the fitted rows in both, if they are the neighbours."
        )
    if lag is not None and not spec.lag:
        raise InputError("This model has no lag among rows, so weights would change nothing. Leave out lag=.")
    encoder = spec.encoder.using(missing="drop")
    whole = read_table(data, labels=encoder.formula.labels)
    # A model of the intercept alone reads no column.
    table, keep = pd.DataFrame(index=whole.index), np.ones(len(whole), dtype=bool)
    if not len(whole):
        raise InputError("The table has no rows to predict.")
    if columns := list(dict.fromkeys([*encoder.formula.predictors, *encoder.roles.values(), *_trials(spec, whole)])):
        table, keep = encoder.clean(whole, columns, verb="Predicted NaN for")
    weights = None if lag is None else row_standardise(row_weights(lag, whole, keep))
    if weights is not None and encoder.isolates == "zero" and len(alone := table.index[np.diff(weights.indptr) == 0]):
        warn(
            f"{len(alone):,} of the {len(table):,} new rows ({examples(alone)}) have no neighbour, so they are "
            "predicted with a lag of 0. Include their neighbours in the table and in lag=."
        )
    return whole.index, keep, table, weights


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
