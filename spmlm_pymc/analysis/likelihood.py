"""The log-likelihood of the fitted rows: of each given the others, and of all together."""

import numpy as np
import pandas as pd
import xarray as xr

from spmlm_pymc._limits import require_memory
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.linear import Linear, Parameters, over_chunks
from spmlm_pymc.spec import ModelSpec


class Likelihood:
    """With a lag, ε = Ay − η for A = I − ρW, so y has the precision Q = AᵀA/σe².

    Given the others, row i is then normal with variance 1/Qᵢᵢ, and lies (Aᵀε)ᵢ/(AᵀA)ᵢᵢ from its mean
    (Bürkner, Gabry and Vehtari 2021).
    """

    def __init__(self, spec: ModelSpec) -> None:
        self.rows, self.family, self.lag = spec.rows, spec.family, spec.lag
        self.eta = Linear.of(self.rows, spec.sizes)
        if self.lag:
            # Wᵀε is linear in the parameters, so a chunk needs no other rows' draws.
            back = self.lag.resolvent.matrix.T.tocsr()
            self.back_eta = self.eta.through(back)
            self.back_y, self.back_lagged = (back @ self.rows.y)[:, None], (back @ self.rows.lagged)[:, None]
            self.squares = back.power(2).sum(axis=1)[:, None]

    def terms(self, parameters: Parameters, chunk: slice = slice(None)) -> tuple[Array, Array]:
        """Each row's log-density given the others, as (rows, S); and these rows' part of the joint one, as (S,)."""
        y, trials, lagged = (column[chunk, None] for column in (self.rows.y, self.rows.trials, self.rows.lagged))
        eta, rho = self.eta(parameters, chunk), parameters.rho
        if self.lag:
            eta += rho * lagged
        alone = self.family.log_density(y, eta, trials, parameters.own)
        if not self.lag:
            return alone, alone.sum(axis=0)
        back = self.back_y[chunk] - rho * self.back_lagged[chunk] - self.back_eta(parameters, chunk)
        diagonal = 1 + rho**2 * self.squares[chunk]
        mean = y - (y - eta - rho * back) / diagonal
        given_others = {"sigma2_e": parameters.own["sigma2_e"] / diagonal}
        return self.family.log_density(y, mean, trials, given_others), alone.sum(axis=0)

    def jacobian(self, parameters: Parameters) -> Array | float:
        """log|I − ρW|, which completes the joint log-density."""
        return self.lag.resolvent.logdet(parameters.rho) if self.lag else 0.0


def log_likelihood(spec: ModelSpec, posterior: xr.Dataset) -> xr.DataArray:
    parameters, n = Parameters.of(spec, posterior), len(spec.rows)
    require_memory(
        8 * n * len(parameters),
        f"The log-likelihood of {n:,} rows under {len(parameters):,} draws",
        "spmlm.compare and Fit.pointwise give LOO and the other criteria without holding it.",
    )
    likelihood, values = Likelihood(spec), np.empty((len(parameters), n))

    def fill(chunk: slice) -> None:
        values[:, chunk] = likelihood.terms(parameters, chunk)[0].T

    list(over_chunks(fill, n, len(parameters)))
    coords = {"chain": posterior["chain"], "draw": posterior["draw"], "row": pd.RangeIndex(n)}
    return xr.DataArray(values.reshape(posterior.sizes["chain"], -1, n), coords, list(coords), spec.observed)
