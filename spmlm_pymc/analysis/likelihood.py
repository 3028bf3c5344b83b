"""The log-likelihood of the fitted rows: of each given the others, and of all together."""

import numpy as np
import pandas as pd
import xarray as xr

from spmlm_pymc._limits import require_memory
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.linear import Linear, Parameters, over_chunks
from spmlm_pymc.analysis.precision import RowPrecision
from spmlm_pymc.spec import ModelSpec


class Likelihood:
    """Under a lag or spatial errors a row is scored given the others (Bürkner, Gabry and Vehtari 2021)."""

    def __init__(self, spec: ModelSpec) -> None:
        self.rows, self.family, self.eta = spec.rows, spec.family, Linear.of(spec.rows, spec.sizes)
        self.precision = RowPrecision.of(spec)
        if spec.links:
            self.innovations = self.precision.innovations(self.rows.y, self.eta)
            self.pulls, self.diagonal = self.precision.pulls(self.innovations), self.precision.T.column_squares()

    def terms(self, parameters: Parameters, chunk: slice = slice(None)) -> tuple[Array, Array]:
        """Each row's log-density given the others, as (rows, S); and these rows' part of the joint one, as (S,)."""
        y, trials, own = self.rows.y[chunk, None], self.rows.trials[chunk, None], parameters.own
        if not self.precision.links:
            alone = self.family.log_density(y, self.eta(parameters, chunk), trials, own)
            return alone, alone.sum(axis=0)
        joint = self.family.log_density(0 * y, self.innovations(parameters, chunk), trials, own).sum(axis=0)
        diagonal = self.diagonal[chunk].at(parameters.rho, parameters.rho_e)
        gap, given_others = self.pulls(parameters, chunk) / diagonal, {"sigma2_e": own["sigma2_e"] / diagonal}
        return self.family.log_density(0 * y, gap, trials, given_others), joint


def log_likelihood(spec: ModelSpec, posterior: xr.Dataset) -> xr.DataArray:
    likelihood, parameters, n = Likelihood(spec), Parameters.of(spec, posterior), len(spec.rows)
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
