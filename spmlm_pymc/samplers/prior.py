"""Exact and independent draws from the prior: first the hyperparameters, and then the latent field given those."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from spmlm_pymc._stopping import stop_if_asked
from spmlm_pymc._types import Array
from spmlm_pymc.latent import Hyper, LatentField
from spmlm_pymc.samplers.settings import Draws, Settings, labelled
from spmlm_pymc.spec import MISSING, Group, ModelSpec, own_at

_AT_ONCE = 2**22  # numbers


def sample_prior(spec: ModelSpec, settings: Settings) -> Draws:
    settings.require_room(spec, copies=3)
    n, rng, field = settings.chains * settings.draws, np.random.default_rng(settings.seed), LatentField(spec)
    values, x = {name: prior.sample(n, rng) for name, prior in spec.hyperpriors.items()}, np.zeros((n, field.size))
    for group in spec.groups:
        kinds, roots = values.pop(group.variable("sigma2"))
        values |= {group.variable(kind): one for kind, one in kinds.items()}
        gamma = x[:, field.spans[group.variable("gamma")]] = group.gamma.sample(n, {}, rng)
        x[:, field.spans[group.latent]] = _effects(group, values, roots, gamma, rng).reshape(n, -1)
    x[:, field.spans["beta"]] = field.centred(spec.beta.sample(n, values, rng), values)

    found, shape = field.unpack(x, Hyper(n, values, {}, {})), (settings.chains, settings.draws)
    if MISSING in found:
        found[MISSING] = _missing_outcomes(spec, found, rng)
    draws = labelled(spec, {name: one.reshape(*shape, *one.shape[1:]) for name, one in found.items()})
    stats = xr.Dataset({"diverging": (("chain", "draw"), np.zeros(shape, bool))}, draws[["chain", "draw"]].coords)
    return Draws(draws, stats, "prior", "exact and independent draws, without the outcomes")


def _missing_outcomes(spec: ModelSpec, values: Mapping[str, Array], rng: np.random.Generator) -> Array:
    rows, dependence, found = spec.linked, spec.dependence, np.empty_like(values[MISSING])
    delta, (rho, rho_e) = rows.indicators(spec.sizes), dependence.rhos(values, np.zeros(len(found)))
    for i in range(len(found)):
        stop_if_asked()
        theta = np.concatenate([[], *(values[group.variable("theta")][i].ravel() for group in spec.groups)])
        own = own_at({name: values[name][i : i + 1] for name in spec.family_priors}, rows.Z)
        noise = spec.family.draw(rng, np.zeros((len(rows), 1)), np.ones(1), own)[:, 0]
        eta = rows.X @ values["beta"][i] + delta @ theta + rows.offset
        found[i] = dependence.outcomes(eta, noise, rho[i], rho_e[i])[dependence.missing]
    return found


def _effects(group: Group, values: Mapping[str, Array], roots: Array, gamma: Array, rng: np.random.Generator) -> Array:
    """(draws, size, P) of u, given each draw's (P, P) root of the terms' covariance and its γ."""
    structure, h, (n, n_terms, _) = group.structure, group.parameters_in(values), roots.shape
    u = np.empty((n, structure.size, n_terms))
    step = max(1, _AT_ONCE // (n_terms * max(structure.n_weights, structure.size)))
    for start in range(0, n, step):
        stop_if_asked()
        some = slice(start, start + step)
        weights = structure.weights({name: one[some] for name, one in h.items()})
        weights = np.broadcast_to(weights, (len(roots[some]), structure.n_weights))
        unit = structure.cholesky.solve(np.repeat(weights, n_terms, axis=0), rng).x
        u[some] = (roots[some] @ unit.reshape(-1, n_terms, structure.size)).mT
    for i in range(n if gamma.size else 0):
        u[i, :, 0] += structure.response({name: one[i] for name, one in h.items()}) @ gamma[i]
    return u
