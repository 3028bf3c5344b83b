"""The direct, indirect and total impacts of the columns of a design (LeSage and Pace 2009)."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.estimates.columns import covariates_of, is_category, reach_of
from spmlm_pymc.analysis.estimates.slopes import KINDS
from spmlm_pymc.analysis.intervals import INTERVAL, describe
from spmlm_pymc.analysis.linear import Parameters
from spmlm_pymc.analysis.posterior import dependence_draws, flat
from spmlm_pymc.analysis.prediction.scenarios import spills
from spmlm_pymc.formulas.lags import covariate_columns
from spmlm_pymc.spec import ModelSpec


def impacts(spec: ModelSpec, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
    """The name of the table's columns says what the impacts are on, and `attrs["on"]` says it for each term."""
    found = _of_rows(spec, posterior) if spills(spec) else {}
    on = dict.fromkeys(found, spec.encoder.formula.outcome)
    for group in spec.groups:
        if group.variable("gamma") in spec.variables:
            lam, gamma = dependence_draws(posterior, group), flat(posterior, group.variable("gamma"))
            for name, both in group.structure.impacts(lam, gamma).items():
                term = f"{name} ({group.name})" if name in found else name
                found[term], on[term] = both, f"the effects of {group.name}"
    if not found:
        raise InputError(
            "Impacts need covariates that act through a lag: lag= among rows, lag(x) in the formula, or covariates= in "
            "area_lag. In this model nothing spreads: see summary(), or slopes() for the effect of a whole column."
        )
    columns = [column for direct, total in found.values() for column in (direct, total - direct, total)]
    index = pd.MultiIndex.from_product([found, KINDS], names=["term", "kind"])
    table = describe(np.column_stack(columns), index, prob)[INTERVAL]
    table = table.rename_axis(columns=f"on {' or '.join(dict.fromkeys(on.values()))}")
    table.attrs["on"] = on
    _note_limits(spec, on)
    return table


def in_several_terms(spec: ModelSpec) -> list[str]:
    """The covariates whose impact is in no one row: several terms or a spline read them, or their slope varies."""
    found = []
    for name in covariates_of(spec) if spills(spec) else ():
        reach = reach_of(spec, name)
        terms = {re.sub(r"^lag\((.*)\)$", r"\1", one, flags=re.DOTALL) for one in reach.fixed}
        if is_category(spec, name):
            terms = {re.sub(r"\[.*?\]", "", one) for one in terms}
        if len(terms) > 1 or reach.effects:
            found.append(name)
    return found


def _note_limits(spec: ModelSpec, on: dict[str, str]) -> None:
    outcome = spec.encoder.formula.outcome
    if names := in_several_terms(spec):
        warn(
            f"Several terms read {examples(names)}. Each impact here is that of one term while the others stay fixed, "
            f"which no change of the column can do. slopes({names[0]!r}) gives the impacts of the column itself."
        )
    if spills(spec) and (of_areas := [term for term, target in on.items() if target != outcome]):
        warn(
            f"The impacts of {examples(of_areas)} are on {on[of_areas[0]]}, and not on {outcome}. "
            + "The lag among rows spreads them further, and that is left out." * bool(spec.dependence.lag)
        )


def _of_rows(spec: ModelSpec, posterior: xr.Dataset) -> dict[str, tuple[Array, Array]]:
    """The direct and total impacts of the rows' covariates, each together with its lag()."""
    drawn, design = Parameters.of(spec, posterior), spec.encoder.design
    places = covariate_columns(design.coefficients, design.n_lagged)
    places.pop("Intercept", None)
    if not places:
        return {}
    beta = np.column_stack([drawn.beta, np.zeros(len(drawn))])
    own, lagged = (beta[:, [-1 if i is None else i for i in side]] for side in zip(*places.values(), strict=True))
    direct, total = spec.dependence.of_covariates.impacts(drawn.rho, own, lagged)
    return {name: (direct[:, i], total[:, i]) for i, name in enumerate(places)}
