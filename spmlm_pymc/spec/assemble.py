"""From cross-products to a ModelSpec: check the columns, and scale the priors to them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError
from spmlm_pymc.priors import LinearNormal, Parameter, Priors
from spmlm_pymc.priors.choices import check_use
from spmlm_pymc.spec import defaults
from spmlm_pymc.spec.dependence import RowDependence
from spmlm_pymc.spec.encoding import Encoder
from spmlm_pymc.spec.families import Scales
from spmlm_pymc.spec.group import Group
from spmlm_pymc.spec.model import ModelSpec
from spmlm_pymc.spec.rows import CrossProducts, Rows
from spmlm_pymc.spec.scales import inverse_gram, residual_variance, term_scales
from spmlm_pymc.spec.spread import SPREAD, spread_prior


def assemble(
    encoder: Encoder,
    products: CrossProducts,
    priors: Priors,
    table: pd.DataFrame | None = None,
    rows: Rows | None = None,
    dependence: RowDependence | None = None,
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
    for name in encoder.components:
        group, moves = _group(name, encoder, products, groups[-1].span.stop if groups else 0, priors, scale)
        groups.append(group)
        drift += moves

    weak = defaults.weak_normal(inverse, n, scale, encoder.edition >= 3 and defaults.related_columns(encoder.sources))
    if encoder.constant.any():
        weak = defaults.about_centre(weak, encoder.constant, products.centre, level, drift)
    if rows is not None and encoder.isolates == "intercept" and rows.lagged.any():
        weak = _about_mean_lag(weak, rows)

    noise = 1.0
    if not family.discrete and "se" not in encoder.roles:
        nested = {one.name: (one.span, len(one.terms)) for one in groups if products.partitions(one.name)}
        noise = residual_variance(products, inverse, nested)
    parameters = family.parameters(Scales(scale, noise, weak, None if rows is None else rows.y))
    own = {parameter.name: parameter.prior(priors) for parameter in parameters}
    if encoder.spread and rows is not None:
        own = {SPREAD: spread_prior(own.pop("sigma2_e"), rows.Z, encoder.spread.coefficients), **own}

    beta = defaults.coefficient_prior(priors, "beta", names, weak)
    dependence = RowDependence(n) if dependence is None else dependence
    spec = ModelSpec(encoder, priors, tuple(groups), dependence, beta, own, products, level, scale, noise, table, rows)
    _check_overrides(spec, parameters)
    return replace(spec, beta=spec.cutpoints.with_intercept(beta)) if spec.cutpoints else spec


def _group(
    name: str, encoder: Encoder, products: CrossProducts, start: int, priors: Priors, scale: float
) -> tuple[Group, float]:
    """The group, and how far its covariates may move the level of θ."""
    component, design, current = encoder.components[name], encoder.design, encoder.edition >= 3
    structure = component.structure
    terms, blocks = tuple(design.terms[name]), design.blocks[name]
    span = slice(start, start + encoder.sizes[name] * len(terms))
    moments = products.within(span, len(terms)).sum(axis=0) / products.n
    scales = term_scales(moments, products.n, terms, design.random_sources[name], blocks, name)
    covariance = defaults.effect_prior(priors, name, blocks, scales, scale, centred=current)
    chosen = {parameter.name: parameter.prior(priors, name) for parameter in structure.parameters}
    gamma, drift = defaults.covariate_prior(priors, structure.design, scale / scales.spread[0], related=current)
    return Group(name, component, terms, span, scales.mean, scales.spread, covariance, chosen, gamma), drift


def _about_mean_lag(weak: LinearNormal, rows: Rows) -> LinearNormal:
    """The isolates' coefficient stands in for the lag that they lack, so its prior is centred there."""
    slopes = weak.shifts.get("rho", 0 * weak.sd).copy()
    slopes[-1] = rows.lagged[rows.X[:, -1] == 0].mean()
    return replace(weak, shifts={"rho": slopes})


def _check_overrides(spec: ModelSpec, of_family: Sequence[Parameter]) -> None:
    """Refuse a keyword of `Priors` that nothing in this model takes."""
    users: dict[str, list[str]] = defaultdict(list, {name: [name] for name in spec.dependence.priors})
    users["beta"] += spec.coefficients[spec.reported]
    for parameter in of_family:
        users |= {keyword: [parameter.name] for keyword in parameter.keywords}
    for group in spec.groups:
        users["gamma"] += list(group.structure.design)
        of_structure = [keyword for parameter in group.structure.parameters for keyword in parameter.keywords]
        for keyword in ("sigma", "sigma2", *["lkj"] * bool(group.covariance.pairs), *of_structure):
            users[keyword].append(group.name)
    check_use(spec.priors, users)
