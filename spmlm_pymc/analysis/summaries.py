"""The tables of parameters, effects and impacts."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.convergence import diagnose
from spmlm_pymc.analysis.linear import Parameters
from spmlm_pymc.analysis.posterior import dependence_draws, describe, effect_draws, flat, scalars
from spmlm_pymc.formulas.lags import covariate_columns
from spmlm_pymc.spec import Group, ModelSpec


def summary(spec: ModelSpec, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
    draws = dict([*scalars(spec, posterior), *_variance_shares(spec, posterior)])
    if spec.family.ratio:
        slopes = spec.coefficients[spec.encoder.has_intercept :]
        draws |= {f"{spec.family.ratio}[{name}]": np.exp(draws[f"beta[{name}]"]) for name in slopes}
    columns = np.column_stack([values.ravel() for values in draws.values()])
    return describe(columns, pd.Index(draws, name="parameter"), prob).join(diagnose(draws))


def _variance_shares(spec: ModelSpec, posterior: xr.Dataset) -> Iterator[tuple[str, Array]]:
    """The variance partition coefficient of each group's intercept."""
    of_rows = spec.family.row_variance({name: posterior[name].to_numpy() for name in spec.own})
    if of_rows is None:
        return
    groups = [group for group in spec.groups if group.terms[0] == "Intercept"]
    variances = [posterior[group.variable("sigma2")].to_numpy()[..., 0] for group in groups]
    for group, variance in zip(groups, variances, strict=True):
        yield group.variable("vpc"), variance / sum(variances, of_rows)


def effects(spec: ModelSpec, posterior: xr.Dataset, group: Group, term: str, total: bool, prob: float) -> pd.DataFrame:
    draws = effect_draws(spec, posterior, group, term, total=total)
    return describe(draws, group.labels, prob).assign(rows=spec.products.counts[group.name])


def impacts(spec: ModelSpec, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
    found = _of_rows(spec, posterior) if spec.lag or spec.encoder.design.n_lagged else {}
    for group in spec.groups:
        if group.variable("gamma") in spec.variables:
            lam, gamma = dependence_draws(posterior, group), flat(posterior, group.variable("gamma"))
            for name, both in group.structure.impacts(lam, gamma).items():
                found[f"{name} ({group.name})" if name in found else name] = both
    if not found:
        raise InputError(
            "Impacts need covariates that act through a lag: lag= among rows, lag(x) in the formula, or covariates= in "
            "area_lag. In this model each coefficient is its own impact: see summary()."
        )
    columns = [column for direct, total in found.values() for column in (direct, total - direct, total)]
    index = pd.MultiIndex.from_product([found, ["direct", "indirect", "total"]], names=["term", "kind"])
    return describe(np.column_stack(columns), index, prob)


def _of_rows(spec: ModelSpec, posterior: xr.Dataset) -> dict[str, tuple[Array, Array]]:
    """The direct and total impacts of the rows' covariates, each together with its lag()."""
    drawn, design = Parameters.of(spec, posterior), spec.encoder.design
    places = covariate_columns(design.coefficients, design.n_lagged)
    places.pop("Intercept", None)
    if not places:
        return {}
    beta = np.column_stack([drawn.beta, np.zeros(len(drawn))])
    own, lagged = (beta[:, [-1 if i is None else i for i in side]] for side in zip(*places.values(), strict=True))
    direct, total = next(iter(spec.links.values())).resolvent.impacts(drawn.rho, own, lagged)
    return {name: (direct[:, i], total[:, i]) for i, name in enumerate(places)}
