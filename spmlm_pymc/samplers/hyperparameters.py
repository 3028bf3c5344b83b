"""Variances, correlations, λ and ρ, as points of an unbounded space in which the posterior is roughly normal."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from spmlm_pymc._types import Array
from spmlm_pymc.linalg import small
from spmlm_pymc.spec import Covariance, Dependence, ModelSpec


class Hyper(NamedTuple):
    """A batch of hyperparameters."""

    values: Mapping[str, Array]  # under their names in the posterior
    precisions: Mapping[str, small.Matrix]  # Γ, by group
    logdets: Mapping[str, Array]  # log|Γ|, by group


def dimension(spec: ModelSpec) -> int:
    """A model without hyperparameters gets one idle coordinate, and so needs no sampler of its own."""
    dependences = [spec.lag and spec.lag.rho, *(group.lam for group in spec.groups)]
    covariances = [spec.extra, *(group.covariance for group in spec.groups)]
    n_free = sum(prior.fixed is None for prior in dependences if prior)
    return max(1, n_free + sum(len(prior.widths) + len(prior.pairs) for prior in covariances if prior))


def decode(spec: ModelSpec, points: Array) -> tuple[Hyper, Array]:
    """The hyperparameters at (batch, dimension) points, and the points' log prior. The origin is a fair start."""
    n, free = len(points), iter(np.ascontiguousarray(points.T))
    values, precisions, logdets, log_prior = {}, {}, {}, np.zeros(n)
    if spec.lag:
        values["rho"] = _dependence(spec.lag.rho, free, log_prior)
    if spec.extra:
        values["sigma2_e"] = _covariance(spec.extra, np.sqrt([spec.noise]), np.zeros(1), free, log_prior)[0][:, 0, 0]
    for group in spec.groups:
        if group.lam:
            values[group.variable("lambda")] = _dependence(group.lam, free, log_prior)
        unit = spec.scale / 2 / group.spread
        covariance, precisions[group.name], logdets[group.name] = _covariance(
            group.covariance, unit, group.mean, free, log_prior
        )
        variances = values[group.variable("sigma2")] = np.einsum("npp->np", covariance)
        if group.covariance.pairs:
            values[group.variable("corr")] = covariance / np.sqrt(variances[:, :, None] * variances[:, None, :])
    return Hyper(values, precisions, logdets), log_prior - sum(idle**2 for idle in free) / 2


def from_values(spec: ModelSpec, values: Mapping[str, Array]) -> Hyper:
    """The same from draws of the posterior's variables."""
    precisions, logdets = {}, {}
    for group in spec.groups:
        sd = np.sqrt(values[group.variable("sigma2")])
        covariance = values.get(group.variable("corr"), np.eye(len(group.terms))) * sd[:, :, None] * sd[:, None, :]
        factor = small.cholesky(list(covariance.transpose(1, 2, 0)), np)
        precisions[group.name], logdets[group.name] = small.inverse(factor), -2 * small.half_logdet(factor, np)
    return Hyper(values, precisions, logdets)


def _dependence(prior: Dependence, free: Iterator[Array], log_prior: Array) -> Array:
    """λ or ρ, from its logit. Adds to `log_prior`."""
    if prior.fixed is not None:
        return np.full(len(log_prior), prior.fixed)
    logit, (lower, upper) = next(free), prior.bounds
    log_prior += prior.shape[0] * log_expit(logit) + prior.shape[1] * log_expit(-logit)
    return lower + (upper - lower) * expit(logit)


def _covariance(
    prior: Covariance, unit: Array, mean: Array, free: Iterator[Array], log_prior: Array
) -> tuple[Array, small.Matrix, Array]:
    """Σ, Γ and log|Γ|, from log standard deviations and partial correlations. Adds to `log_prior`.

    These describe the effects of centred columns. For the columns as written, a slope of a calendar year would tie
    its variance, the intercept's and their correlation into a thin curved ridge.
    """
    log_sds = [next(free) + np.log(one) for one in unit]
    correlation, log_jacobian = prior.correlation_factor([next(free) for _ in prior.pairs], np)
    factor = [[np.exp(log_sd) * entry for entry in row] for log_sd, row in zip(log_sds, correlation, strict=True)]
    logdets = 2 * np.log(np.stack([row[-1] for row in factor], axis=-1))

    # The intercept as written is the centred one less Σ mean × slope, over the slopes that correlate with it.
    terms = np.arange(len(unit))
    shift = np.outer(terms == 0, mean * np.isin(terms, prior.blocks[0]))
    forth, back = np.eye(len(unit)) - shift, np.eye(len(unit)) + shift
    covariance = np.einsum("ap,pqn,bq->nab", forth, np.array(small.outer(factor)), forth)
    precision = np.einsum("pa,pqn,qb->abn", back, np.array(small.inverse(factor)), back)

    log_prior += prior.log_density(np.einsum("npp->np", covariance), np.einsum("ppn->np", precision), logdets)
    log_prior += log_jacobian + (prior.widths + 1) @ np.array(log_sds)
    return covariance, list(precision), -logdets.sum(axis=-1)
