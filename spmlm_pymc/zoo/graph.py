"""A specification as PyMC variables. The free ones are the posterior's own, so draws from either sampler fit them."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from spmlm_pymc._types import Tensor
from spmlm_pymc.distributions._field import Field
from spmlm_pymc.distributions._lag import Lagged, WithErrors
from spmlm_pymc.distributions._law import sparse_times
from spmlm_pymc.spec import Covariance, Cutpoints, Dependence, Gamma, Group, ModelSpec, Own
from spmlm_pymc.zoo.laws import Coefficients, Correlation, OrderedNormal, StretchedBeta, Variance
from spmlm_pymc.zoo.pilot import Pilot

_HIDDEN = -1  # what PyMC is given for a suppressed count


def add_variables(spec: ModelSpec) -> None:
    """To the current model."""
    model, pilot = pm.modelcontext(None), Pilot(spec)
    model.add_coords({dim: labels for dims in spec.variables.values() for dim, labels in dims.items()})
    rhos = {name: _dependence(name, link.rho) for name, link in spec.links.items()}
    rho = rhos.get("rho", pt.zeros(()))
    own = {name: _scalar(name, prior, spec) for name, prior in spec.own.items() if not isinstance(prior, Cutpoints)}
    thetas = {group: _effects(spec, group, pilot) for group in spec.groups}

    location = pilot.base + rho * pilot.lag_slope
    for group, theta in thetas.items():
        location -= pt.dot(pilot.response(group), theta.ravel())
    beta, k = pt.zeros(0), spec.reported
    if "beta" in spec.variables:
        law = Coefficients(spec.beta.of(k), pilot.base[k], pilot.transform)
        beta = law.register("beta", rho, location[k], dims=("coefficient",))
    if prior := spec.cutpoints:
        intercept = location[0] + (pilot.intercept_response * (beta - location[k])).sum()
        ordered = OrderedNormal(prior, pilot.intercept_sd)
        own["cutpoints"] = ordered.register("cutpoints", (prior.centre * beta).sum(), -intercept, dims=("cutpoint",))

    if not spec.in_memory:
        pm.Potential(spec.observed, _from_products(spec, beta, list(thetas.values()), own["sigma2_e"]))
        return
    rows = spec.rows
    eta = pt.dot(np.ascontiguousarray(rows.X[:, k]), beta) if "beta" in spec.variables else pt.zeros(len(rows))
    if rows.offset.any():
        eta += np.array(rows.offset)
    for group, theta in thetas.items():
        for p, term in enumerate(group.terms):
            effect = theta[:, p][rows.codes[group.name]]
            eta += effect if term == "Intercept" else effect * np.ascontiguousarray(rows.values[group.name][:, p])
    if spec.error:
        linked = WithErrors(spec.lag.resolvent if spec.lag else None, spec.error.resolvent)
        outcome = linked.dist(rhos["rho_e"], rho, pt.sqrt(own["sigma2_e"]), eta)
    elif spec.lag:
        outcome = Lagged(spec.lag.resolvent).dist(rho, pt.sqrt(own["sigma2_e"]), eta)
    elif spec.family.hidden(rows.y).any():
        outcome = _with_suppressed(spec, eta, own)
    else:
        outcome = spec.family.likelihood(eta, rows.trials, own)
    model.add_coord("row", length=len(rows))
    model.register_rv(
        outcome, spec.observed, observed=np.nan_to_num(rows.y, nan=_HIDDEN).astype(outcome.dtype), dims=("row",)
    )


def _with_suppressed(spec: ModelSpec, eta: Tensor, own: Own) -> Tensor:
    """The family's variable, under which a suppressed count has the probability of its whole range."""
    family, n = spec.family, spec.rows.trials
    hidden, candidates = np.flatnonzero(family.hidden(spec.rows.y)), np.array(family.suppressed)[:, None]

    def distribution(eta: Tensor, *values: Tensor) -> Tensor:  # the last of the values is the size
        return family.likelihood(eta, n, dict(zip(own, values, strict=False)))

    def logp(y: Tensor, eta: Tensor, *values: Tensor) -> Tensor:
        given = dict(zip(own, values, strict=True))
        each = pm.logp(family.likelihood(eta[hidden], n[hidden], given), candidates)
        known = pm.logp(family.likelihood(eta, n, given), pt.maximum(y, 0))
        return pt.set_subtensor(
            known[hidden], pt.switch(pt.eq(y[hidden], _HIDDEN), pt.logsumexp(each, 0), known[hidden])
        )

    signature = ",".join(["()"] * (1 + len(own))) + "->()"
    return pm.CustomDist.dist(eta, *own.values(), dist=distribution, logp=logp, signature=signature)


def _scalar(name: str, prior: Covariance | Dependence | Gamma, spec: ModelSpec) -> Tensor:
    if isinstance(prior, Covariance):
        return Variance(prior).register(name, prior.scale[0], prior.df[0], spec.noise)
    return pm.Gamma(name, prior.shape, prior.rate) if isinstance(prior, Gamma) else _dependence(name, prior)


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
    params = [_dependence(name(kind), one) for kind, one in group.dependence.items()] or [0.0]
    params.append(sd[:, None] * corr * sd)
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
