"""A specification as PyMC variables, linked only as the model's equations link them.

The free variables are the posterior's own, so draws from either sampler fit them.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from spmlm_pymc._law import sparse_times
from spmlm_pymc._types import Tensor
from spmlm_pymc.backend.coefficients import Normal, OrderedNormal, Spread
from spmlm_pymc.backend.linked import in_order
from spmlm_pymc.backend.outcome import add_outcome, likelihood_of_products
from spmlm_pymc.backend.pilot import Pilot
from spmlm_pymc.distributions._field import Field
from spmlm_pymc.mappers import Projector
from spmlm_pymc.priors import Hyperprior
from spmlm_pymc.priors.spread import LogSpread
from spmlm_pymc.spec import Group, ModelSpec, Rows

DESIGN, PREDICTOR = "X", "mu"


def add_variables(spec: ModelSpec) -> list[tuple[Tensor, Tensor]]:
    """Add the variables to the current model.

    The result is for samplers: it pairs some variables with a shift of their transformed values, under which they
    depend little on the others. A shift may read the variables that come before it.
    """
    model, pilot = pm.modelcontext(None), Pilot(spec)
    model.add_coords({dim: labels for dims in spec.variables.values() for dim, labels in dims.items()})
    rhos = {name: prior.variable(name) for name, prior in spec.dependence.priors.items()}
    own = {name: _own(name, prior) for name, prior in spec.family_priors.items() if prior is not spec.cutpoints}
    thetas = {group: _effects(spec, group, pilot) for group in spec.groups}

    # How far the effects and ρ move the conditional mean of β.
    moved = rhos.get("rho", pt.zeros(())) * pilot.lag_slope
    for group, theta in thetas.items():
        moved -= pt.dot(pilot.response(group), theta.ravel())
    beta, k, shifts = pt.zeros(0), spec.reported, []
    if "beta" in spec.variables:
        prior = spec.beta.of(k)
        beta = Normal(prior, pilot.transform).register("beta", *map(rhos.get, prior.shifts), dims=("coefficient",))
        shifts += [(beta, pt.dot(pilot.transform.inverse, moved[k]))] * bool(thetas or "rho" in rhos)
    if cuts := spec.cutpoints:
        law = OrderedNormal(cuts, -pilot.base[0], pilot.intercept_sd)
        shift = (cuts.centre * beta).sum() if cuts.centre.any() else 0.0
        own["cutpoints"] = law.register("cutpoints", shift, dims=("cutpoint",))
        intercept = moved[0] + (pilot.intercept_response * (beta - pilot.base[k] - moved[k])).sum()
        shifts.append((own["cutpoints"], -intercept / pilot.intercept_sd * np.eye(1, len(cuts.names))[0]))

    if spec.in_memory:
        model.add_coord("row", length=len(spec.rows))
        eta = _linear_predictor(spec, beta, thetas)
        if len(missing := spec.dependence.missing):
            rows = spec.linked[missing]
            eta = in_order(spec.dependence, eta, _with_effects(pt.dot(rows.X, beta), rows, thetas))
        add_outcome(spec, eta, own, rhos)
    else:
        pm.Potential(spec.observed, likelihood_of_products(spec, beta, list(thetas.values()), own["sigma2_e"]))
    return shifts


def _linear_predictor(spec: ModelSpec, beta: Tensor, thetas: dict[Group, Tensor]) -> Tensor:
    """Xβ + Σ Aθ + offset. It and X get their names, unless the outcome or a group has taken those."""
    rows, taken = spec.rows, {spec.observed, *pm.modelcontext(None).coords}
    eta = pt.zeros(len(rows))
    if "beta" in spec.variables:
        X = np.ascontiguousarray(rows.X[:, spec.reported])
        X = X if DESIGN in taken else pm.Data(DESIGN, X, dims=("row", "coefficient"))
        eta = pt.specify_shape(pt.dot(X, beta), len(rows))
    eta = _with_effects(eta, rows, thetas)
    return eta if PREDICTOR in taken else pm.Deterministic(PREDICTOR, eta, dims=("row",))


def _with_effects(eta: Tensor, rows: Rows, thetas: dict[Group, Tensor]) -> Tensor:
    if rows.offset.any():
        eta += np.array(rows.offset)
    for group, theta in thetas.items():
        for p, term in enumerate(group.terms):
            effect = _projected(rows.projectors[group.name], theta[:, p])
            eta += effect if term == "Intercept" else effect * np.ascontiguousarray(rows.values[group.name][:, p])
    return eta


def _own(name: str, prior: Hyperprior) -> Tensor:
    """One of the family's own parameters."""
    if isinstance(prior, LogSpread):
        return Spread(prior).register(name, dims=tuple(prior.dims))
    return prior.variable(name)


def _projected(projector: Projector, effects: Tensor) -> Tensor:
    if projector.weights is None:
        return effects[projector.codes]
    places, weights = projector.places.T.copy(), projector.weights.T.copy()
    return (effects[places.ravel()].reshape(places.shape) * weights).sum(axis=0)


def _effects(spec: ModelSpec, group: Group, pilot: Pilot) -> Tensor:
    structure, name, n_terms = group.structure, group.variable, len(group.terms)

    def dims(variable: str) -> dict[str, tuple[str, ...]]:
        return {"dims": tuple(spec.variables[variable])}

    def add(kind: str, variable: Tensor, derived: bool = False) -> Tensor:
        if derived:
            return pm.Deterministic(name(kind), variable, **dims(name(kind)))
        return pm.modelcontext(None).register_rv(variable, name(kind), **dims(name(kind)))

    variances, corr = group.covariance.variables(add)
    sd = pt.sqrt(variances)
    params = [prior.variable(name(kind)) for kind, prior in group.dependence.items()]
    params.append(sd[:, None] * corr * sd)
    if name("gamma") in spec.variables:
        params.append(add("gamma", Normal(group.gamma, pilot.covariate_transform(group)).dist()))

    transform = pilot.effect_transform(group)
    latent = Field(structure, n_terms).register(
        group.latent, *params, default_transform=transform, **dims(group.latent)
    )
    if structure.loading is None:
        return latent
    theta = pt.stack([sparse_times(structure.loading, latent[:, p]) for p in range(n_terms)], axis=1)
    return add("theta", theta, derived=True)
