"""The posterior mean and standard deviation of effects about their own mean, with as little noise as can be had."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from spmlm_pymc._limits import serial_blas
from spmlm_pymc._types import Array
from spmlm_pymc.latent import GaussianLikelihood, LatentField, from_values
from spmlm_pymc.linalg import Entries, pair_products
from spmlm_pymc.samplers.block import Block
from spmlm_pymc.samplers.target import Workers
from spmlm_pymc.spec import Group, ModelSpec

_BATCH = 64


class Moments(NamedTuple):
    mean: Array
    sd: Array
    error: Array  # the Monte Carlo error of mean ± 2 sd, roughly


def centred_moments(spec: ModelSpec, posterior: xr.Dataset, group: Group, term: str, threads: int) -> Moments:
    """For a Gaussian outcome they are Rao-Blackwellised: exact given each draw of the hyperparameters."""
    draws = {str(name): values.to_numpy().reshape(-1, *values.shape[2:]) for name, values in posterior.items()}
    if spec.is_gaussian:
        means, variances = _conditional(spec, draws, group, group.terms.index(term), threads)
    else:
        means = draws[group.variable("theta")][:, :, group.terms.index(term)]
        means, variances = means - means.mean(axis=1, keepdims=True), np.zeros(1)
    mean = means.mean(axis=0)
    squares = variances + (means - mean) ** 2
    sd = np.sqrt(squares.mean(axis=0))
    effective = len(means) / 2  # what the samplers aim at
    return Moments(mean, sd, np.sqrt((means.var(axis=0) + squares.var(axis=0) / sd**2) / effective))


@serial_blas()
def _conditional(
    spec: ModelSpec, draws: dict[str, Array], group: Group, term: int, threads: int
) -> tuple[Array, Array]:
    field, n_terms = LatentField(spec), len(group.terms)
    picks = sparse.csr_array(spec.loading[group.span.start + term : group.span.stop : n_terms])  # from x to θ
    picks.resize((picks.shape[0], field.n_latent))
    (rows, columns), products = pair_products(picks)
    average = np.zeros(field.size)
    average[: field.n_latent] = picks.mean(axis=0)
    # Entries of zero make the factorisation keep the covariances between the parts of each effect.
    wanted = Entries(rows, columns, np.zeros(len(rows)), np.zeros(len(rows), dtype=int))
    likelihood = GaussianLikelihood(field)
    block = Block(field, Entries.join([likelihood.entries, wanted]))

    def batch(start: int) -> tuple[Array, Array]:
        hyper = from_values(spec, {name: values[start : start + _BATCH] for name, values in draws.items()})
        weights = block.weights(hyper, likelihood.weights(hyper))
        x = block.cholesky.solve(weights).x
        covariances, with_average = block.cholesky.covariances(weights, rows, columns, average)
        variances = covariances * np.where(rows == columns, 1, 2) @ products
        variances += (with_average @ average)[:, None] - 2 * with_average[:, : field.n_latent] @ picks.T
        return x[:, : field.n_latent] @ picks.T - (x @ average)[:, None], variances

    with Workers(threads) as workers:
        workers.require_room(block, factors=1)
        means, variances = zip(
            *workers.stream(batch, range(0, len(draws[group.variable("theta")]), _BATCH)), strict=True
        )
    return np.concatenate(means), np.concatenate(variances)
