"""A specification as PyMC variables. The free ones are the posterior's own, so draws from either sampler fit them."""

from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from spmlm_pymc._types import Tensor
from spmlm_pymc.distributions._field import Field
from spmlm_pymc.distributions._lag import Lagged
from spmlm_pymc.distributions._law import sparse_times
from spmlm_pymc.spec import Dependence, Group, ModelSpec, Rows
from spmlm_pymc.zoo.laws import Coefficients, Correlation, StretchedBeta, Variance
from spmlm_pymc.zoo.pilot import Pilot

# From η, the rows and the family's own parameter.
_LIKELIHOODS: dict[str, Callable[[Tensor, Rows, Tensor], Tensor]] = {
    "gaussian": lambda eta, rows, variance: pm.Normal.dist(eta, pt.sqrt(variance)),
    "bernoulli": lambda eta, rows, _: pm.Bernoulli.dist(logit_p=eta),
    "binomial": lambda eta, rows, _: pm.Binomial.dist(rows.trials.astype(np.int64), logit_p=eta),
    "poisson": lambda eta, rows, _: pm.Poisson.dist(pt.exp(eta)),
    "negative_binomial": lambda eta, rows, alpha: pm.NegativeBinomial.dist(mu=pt.exp(eta), alpha=alpha),
}


def add_variables(spec: ModelSpec) -> None:
    """To the current model."""
    model, pilot = pm.modelcontext(None), Pilot(spec)
    model.add_coords({dim: labels for dims in spec.variables.values() for dim, labels in dims.items()})
    rho = _dependence("rho", spec.lag.rho) if spec.lag else pt.zeros(())
    extra = None
    if spec.extra:
        params = spec.extra.scale[0], spec.extra.df[0], spec.noise
        extra = Variance(spec.extra).register(str(spec.family.parameter), *params)
    thetas = {group: _effects(spec, group, pilot) for group in spec.groups}

    location = pilot.base + rho * pilot.lag_slope
    for group, theta in thetas.items():
        location -= pt.dot(pilot.response(group), theta.ravel())
    beta = Coefficients(spec.beta, pilot.base, pilot.transform).register("beta", rho, location, dims=("coefficient",))

    if not spec.in_memory:
        pm.Potential(spec.observed, _from_products(spec, beta, list(thetas.values()), extra))
        return
    rows = spec.rows
    eta = pt.dot(rows.X, beta) + (np.array(rows.offset) if "offset" in spec.encoder.roles else 0.0)
    for group, theta in thetas.items():
        for p, term in enumerate(group.terms):
            effect = theta[:, p][rows.codes[group.name]]
            eta += effect if term == "Intercept" else effect * np.ascontiguousarray(rows.values[group.name][:, p])
    if spec.lag:
        outcome = Lagged(spec.lag.resolvent).dist(rho, pt.sqrt(extra), eta)
    else:
        outcome = _LIKELIHOODS[spec.family.name](eta, rows, extra)
    model.add_coord("row", length=len(rows))
    model.register_rv(outcome, spec.observed, observed=rows.y.astype(outcome.dtype), dims=("row",))


def _dependence(name: str, prior: Dependence) -> Tensor:
    if prior.fixed is not None:
        return pm.Deterministic(name, pt.constant(prior.fixed, dtype="float64"))
    return StretchedBeta(prior).register(name, *prior.shape)


def _effects(spec: ModelSpec, group: Group, pilot: Pilot) -> Tensor:
    structure, prior, name, n_terms = group.structure, group.covariance, group.variable, len(group.terms)

    def dims(variable: str) -> dict[str, tuple[str, ...]]:
        return {"dims": tuple(spec.variables[variable])}

    corr, scale = np.eye(n_terms), prior.scale
    if prior.pairs:
        law = Correlation(prior)
        corr = law.register(name("corr"), prior.df, **dims(name("corr")))
        scale = scale * law.inflation(corr)
    guess = (spec.scale / 2 / np.hypot(group.spread, group.mean)) ** 2
    variances = Variance(prior).register(name("sigma2"), scale, prior.df, guess, **dims(name("sigma2")))
    sd = pt.sqrt(variances)
    params = [_dependence(name("lambda"), group.lam) if group.lam else 0.0, sd[:, None] * corr * sd]
    if name("gamma") in spec.variables:
        zeros = np.zeros(len(group.gamma.sd))
        covariates = Coefficients(group.gamma, zeros, pilot.covariate_transform(group))
        params.append(covariates.register(name("gamma"), 0.0, zeros, **dims(name("gamma"))))

    transform = pilot.effect_transform(group)
    latent = Field(structure, n_terms).register(
        group.latent, *params, default_transform=transform, **dims(group.latent)
    )
    if structure.loading is None:
        return latent
    theta = pt.stack([sparse_times(structure.loading, latent[:, p]) for p in range(n_terms)], axis=1)
    return pm.Deterministic(name("theta"), theta, **dims(name("theta")))


def _from_products(spec: ModelSpec, beta: Tensor, thetas: list[Tensor], variance: Tensor) -> Tensor:
    """The Gaussian log-likelihood, from the cross-products alone."""
    products = spec.products
    dense = pt.concatenate([beta, [-1.0, 0.0]])
    dense = pt.inc_subtensor(dense[0], pt.dot(products.centre, dense))
    squares = pt.dot(dense, pt.dot(products.dense, dense))
    if thetas:
        theta = pt.concatenate([one.ravel() for one in thetas])
        squares += pt.dot(theta, sparse_times(products.effects, theta) + 2 * pt.dot(products.mixed, dense))
    return -(squares / variance + products.n * pt.log(2 * np.pi * variance)) / 2
