"""From cross-products to a ModelSpec: check the columns, and scale the priors to them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError
from spmlm_pymc.linalg import Resolvent
from spmlm_pymc.spec import defaults
from spmlm_pymc.spec.densities import Cutpoints, LinearNormal
from spmlm_pymc.spec.encoding import Encoder
from spmlm_pymc.spec.families import Scales
from spmlm_pymc.spec.links import links_of
from spmlm_pymc.spec.model import Group, ModelSpec
from spmlm_pymc.spec.priors import Priors, check_use, override
from spmlm_pymc.spec.rows import CrossProducts, Rows
from spmlm_pymc.spec.scales import inverse_gram, residual_variance, term_scales

# The samplers fit a distribution to P(P + 1)/2 variances and correlations, at a cost that grows as its fourth power.
_FIELDS = {"lambda": "lam", "phi": "phi"}  # of Priors, for each dependence parameter


def assemble(
    encoder: Encoder,
    products: CrossProducts,
    priors: Priors,
    table: pd.DataFrame | None = None,
    rows: Rows | None = None,
    resolvents: Mapping[str, Resolvent] | None = None,
) -> ModelSpec:
    names, family, n = encoder.coefficients, encoder.family, products.n
    k = len(names)
    if not k:
        raise InputError("The formula has no fixed coefficient. Keep the intercept, or add a covariate.")
    inverse = inverse_gram(products.dense[:k, :k], products.centre[:k], n, names)
    if family.discrete and rows is not None:
        level, scale = family.linearise(family.filled(rows.y), rows.offset, rows.trials)[0], 1.0
    else:
        level, scale = products.centre[k], float(np.sqrt(products.dense[k, k] / n))

    groups: list[Group] = []
    drift = 0.0
    for name in encoder.structures:
        group, moves = _group(name, encoder, products, groups[-1].span.stop if groups else 0, priors, scale)
        groups.append(group)
        drift += moves

    weak = defaults.weak_normal(inverse, n, scale)
    if encoder.has_intercept:
        weak = defaults.about_centre(weak, products.centre[:k], level, products.centre[k + 1], drift)
    if rows is not None and encoder.isolates == "intercept" and rows.lagged.any():
        weak = _about_mean_lag(weak, rows)
    beta = defaults.coefficient_prior(priors, "beta", names, weak)

    own = family.priors(priors, Scales(scale, weak, None if rows is None else rows.y))
    if isinstance(cutpoints := own.get("cutpoints"), Cutpoints):
        beta = cutpoints.with_intercept(beta)

    links, noise = links_of(resolvents or {}, priors), 1.0
    if "sigma2_e" in own:
        noise = residual_variance(products, inverse, {group.name: (group.span, len(group.terms)) for group in groups})

    spec = ModelSpec(encoder, priors, tuple(groups), links, beta, own, products, level, scale, noise, table, rows)
    _check_overrides(spec)
    return spec


def _group(
    name: str, encoder: Encoder, products: CrossProducts, start: int, priors: Priors, scale: float
) -> tuple[Group, float]:
    """The group, and how far its covariates may move the level of θ."""
    structure, terms = encoder.structures[name], tuple(encoder.design.terms[name])
    span = slice(start, start + len(structure.ids) * len(terms))
    mean, spread = term_scales(products.within(span, len(terms)).sum(axis=0) / products.n, products.n, terms, name)
    covariance = defaults.effect_prior(priors, name, encoder.design.blocks[name], mean, spread, scale)
    dependence = {
        kind: defaults.dependence_prior(
            override(priors, _FIELDS[kind], name), ends, partial(structure.admits, kind=kind), f"the {kind} of {name!r}"
        )
        for kind, ends in structure.ranges.items()
    }
    gamma, drift = defaults.covariate_prior(priors, structure.design, scale / spread[0])
    return Group(name, structure, terms, span, mean, spread, covariance, dependence, gamma), drift


def _about_mean_lag(weak: LinearNormal, rows: Rows) -> LinearNormal:
    """The isolates' coefficient stands in for the lag that they lack, so its prior is centred there."""
    lag_slope = weak.lag_slope.copy()
    lag_slope[-1] = -rows.lagged[rows.X[:, -1] == 0].mean()
    return replace(weak, lag_slope=lag_slope)


def _check_overrides(spec: ModelSpec) -> None:
    groups = [group.name for group in spec.groups]
    own = {name: [name] for name in (*spec.own, *spec.links)}
    check_use(
        spec.priors,
        {
            **own,
            "beta": spec.coefficients[spec.reported],
            "gamma": [name for group in spec.groups for name in group.structure.design],
            "sigma_e": own.get("sigma2_e", []),
            "sigma": groups,
            "sigma2": groups,
            "lkj": [group.name for group in spec.groups if group.covariance.pairs],
            **{field: [one.name for one in spec.groups if kind in one.dependence] for kind, field in _FIELDS.items()},
        },
    )
