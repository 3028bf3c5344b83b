"""The log-likelihood of the fitted rows: of each given the others, and of all together."""

import numpy as np
import pandas as pd
import xarray as xr

from spmlm_pymc._limits import require_memory
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.criteria.densities import RowLikelihood
from spmlm_pymc.analysis.criteria.linked import LinkedLikelihood
from spmlm_pymc.analysis.linear import Linear, Parameters, over_chunks
from spmlm_pymc.spec import ModelSpec


class Likelihood:
    """Independent rows that share the family's own parameters."""

    def __init__(self, spec: ModelSpec) -> None:
        self.rows, self.family, self.eta = spec.rows, spec.family, Linear.of(spec.rows, spec.sizes)

    def terms(self, parameters: Parameters, chunk: slice = slice(None)) -> tuple[Array, Array]:
        """Each row's log-density, as (rows, S); and these rows' part of the joint one, as (S,)."""
        y, trials = self.rows.y[chunk], self.rows.trials[chunk]
        alone = RowLikelihood(self.family, y, trials, self.eta(parameters, chunk), parameters.own).each()
        return alone, alone.sum(axis=0)

    def joint_rest(self, parameters: Parameters) -> float:
        """What the joint log-density has beyond the rows' parts."""
        return 0.0


def likelihood_of(spec: ModelSpec) -> Likelihood | LinkedLikelihood:
    return Likelihood(spec) if spec.has_plain_rows else LinkedLikelihood(spec)


def log_likelihood(spec: ModelSpec, posterior: xr.Dataset) -> xr.DataArray:
    likelihood, parameters, n = likelihood_of(spec), Parameters.of(spec, posterior), len(spec.rows)
    values, labelled = empty_densities(spec, posterior, pd.RangeIndex(n, name="row"))

    def fill(chunk: slice) -> None:
        values[:, chunk] = likelihood.terms(parameters, chunk)[0].T

    list(over_chunks(fill, n, len(parameters)))
    return labelled


def empty_densities(spec: ModelSpec, posterior: xr.Dataset, folds: pd.Index) -> tuple[Array, xr.DataArray]:
    """An (S, folds) array to fill, and a view of it as ArviZ takes it."""
    n_draws = posterior.sizes["chain"] * posterior.sizes["draw"]
    require_memory(
        8 * len(folds) * n_draws,
        f"The log-likelihood of {len(folds):,} rows under {n_draws:,} draws",
        "spmlm.compare and Fit.pointwise give LOO and the other criteria without holding it.",
    )
    values = np.empty((n_draws, len(folds)))
    coords = {"chain": posterior["chain"], "draw": posterior["draw"], folds.name: folds}
    return values, xr.DataArray(
        values.reshape(posterior.sizes["chain"], -1, len(folds)), coords, list(coords), spec.observed
    )
