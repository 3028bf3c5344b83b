"""The outcome as a PyMC variable, given the linear predictor."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from spmlm_pymc._law import sparse_times
from spmlm_pymc._types import Tensor
from spmlm_pymc.backend.linked import linked_outcome
from spmlm_pymc.spec import SPREAD, ModelSpec, Own

_HIDDEN = -1  # what PyMC is given for a suppressed count


def add_outcome(spec: ModelSpec, eta: Tensor, own: Own, rhos: Mapping[str, Tensor]) -> None:
    """Add the observed variable to the current model. `own` holds the family's parameters, and `rhos` ρ and ρₑ."""
    rows, own = spec.rows, dict(own)
    if SPREAD in own:
        own["sigma2_e"] = pt.exp(2 * pt.dot(spec.linked.Z, own.pop(SPREAD)))
    if spec.dependence:
        outcome = linked_outcome(spec, eta, own, rhos)
    elif spec.family.hidden(rows.y).any():
        outcome = _with_suppressed(spec, eta, own)
    else:
        outcome = spec.family.likelihood(eta, rows.trials, own)
    observed = np.nan_to_num(rows.y, nan=_HIDDEN).astype(outcome.dtype)
    pm.modelcontext(None).register_rv(outcome, spec.observed, observed=observed, dims=("row",))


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


def likelihood_of_products(spec: ModelSpec, beta: Tensor, thetas: list[Tensor], variance: Tensor) -> Tensor:
    """The Gaussian log-likelihood, from the cross-products alone."""
    products = spec.products
    dense = pt.concatenate([beta, [-1.0, 0.0]])
    dense += pt.dot(products.centre, dense) * np.append(spec.encoder.constant, [0, 0])
    squares = pt.dot(dense, pt.dot(products.dense, dense))
    if thetas:
        theta = pt.concatenate([one.ravel() for one in thetas])
        squares += pt.dot(theta, sparse_times(products.effects, theta) + 2 * pt.dot(products.mixed, dense))
    return -(squares / variance + products.n * pt.log(2 * np.pi * variance)) / 2
