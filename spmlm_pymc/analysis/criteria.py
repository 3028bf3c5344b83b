"""How well a model predicts its own rows: PSIS-LOO, WAIC, DIC and CPO."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.likelihood import Likelihood
from spmlm_pymc.analysis.linear import Parameters, over_chunks
from spmlm_pymc.analysis.psis import highest_k, leave_one_out
from spmlm_pymc.spec import ModelSpec


@dataclass(frozen=True, eq=False)
class Criteria:
    pointwise: pd.DataFrame  # by the rows' index
    mean_deviance: float
    deviance_at_mean: float
    highest_k: float


def criteria(spec: ModelSpec, posterior: xr.Dataset) -> Criteria:
    """One pass over chunks of rows."""
    likelihood, parameters = Likelihood(spec), Parameters.of(spec, posterior)

    def score(chunk: slice) -> tuple[Array, float]:
        density, joint = likelihood.terms(parameters, chunk)
        elpd, k, log_cpo = leave_one_out(density)
        top = density.max(axis=1)
        lppd = top + np.log(np.exp(density - top[:, None]).mean(axis=1))
        p_waic = density.var(axis=1, ddof=len(parameters) > 1)
        return np.column_stack([elpd, lppd - elpd, k, lppd - p_waic, p_waic, np.exp(log_cpo), log_cpo]), joint.mean()

    parts, joints = zip(*over_chunks(score, len(spec.rows), len(parameters)), strict=True)
    columns = ["elpd_loo", "p_loo", "pareto_k", "elpd_waic", "p_waic", "cpo", "log_cpo"]
    mean = parameters.mean()
    return Criteria(
        pd.DataFrame(np.vstack(parts), spec.rows.index, columns),
        -2 * (sum(joints) + np.mean(likelihood.jacobian(parameters))),
        -2 * (likelihood.terms(mean)[1] + likelihood.jacobian(mean)).item(),
        highest_k(len(parameters)),
    )


def common_order(specs: Mapping[Any, ModelSpec]) -> dict[Any, Array]:
    """For each model, where it has each of the first one's rows. Models of other rows or outcomes are refused."""
    first_name, first = next(iter(specs.items()))
    return {name: _order(first, spec, f"{first_name!r} and {name!r}") for name, spec in specs.items()}


def _order(first: ModelSpec, other: ModelSpec, both: str) -> Array:
    ours, theirs = first.rows.index, other.rows.index
    order = np.arange(len(ours))
    if not ours.equals(theirs):
        lone = ours.to_flat_index().symmetric_difference(theirs.to_flat_index(), sort=False)
        if len(lone) or len(ours) != len(theirs):
            which = f", of which {len(lone):,} are in only one ({examples(lone)})" if len(lone) else ""
            raise InputError(
                f"{both} were fitted to different rows: {len(ours):,} and {len(theirs):,}{which}. Fit every model to "
                "the same table, after dropping the rows that lack a value in any of their columns."
            )
        if ours.has_duplicates:
            raise InputError(
                f"{both} have their rows in different orders, under an index that repeats, so the rows cannot be "
                "paired. Call reset_index(drop=True) once, and fit both to that table."
            )
        order = theirs.to_flat_index().get_indexer(ours.to_flat_index())
    if first.family.discrete != other.family.discrete:
        raise InputError(
            f"{both} treat the outcome differently: one gives it a density ({first.family.name}, {other.family.name}) "
            "and the other a probability, and the two have no common scale. Compare each kind among itself."
        )
    y, other_y = (np.nan_to_num(spec.rows.y, nan=-1) for spec in (first, other))
    if np.isnan(first.rows.y).any() and first.family.suppressed != other.family.suppressed:
        raise InputError(f"{both} read the missing counts differently. Give both the same suppressed=.")
    if (differs := np.abs(y - other_y[order]) > 1e-6 * y.std()).any():
        raise InputError(
            f"{both} have different outcomes ({first.encoder.formula.outcome!r} and {other.encoder.formula.outcome!r}) "
            f"in {differs.sum():,} of the {len(y):,} rows ({examples(ours[differs])}). "
            "Fit the same outcome, on the same scale, to rows under the same index."
        )
    return order


def comparison(found: Mapping[Any, Criteria], orders: Mapping[Any, Array]) -> pd.DataFrame:
    """A row for each model, best first."""
    ranked = sorted(found, key=lambda name: -found[name].pointwise["elpd_loo"].sum())
    aligned = [found[name].pointwise.iloc[orders[name]] for name in ranked]
    rows = [_totals(found[name], own, aligned[0]) for name, own in zip(ranked, aligned, strict=True)]
    table = pd.DataFrame(rows, pd.Index(ranked, name="model", tupleize_cols=False))
    if len(doubtful := table["high_k"][table["high_k"] > 0]):
        counts = ", ".join(f"{name!r}: {count:,}" for name, count in doubtful.items())
        warn(
            f"Pareto k is too high in some of the {len(aligned[0]):,} rows ({counts}), so elpd_loo, waic and lpml may "
            "be too hopeful there. Such rows sway the fit: outliers, or rows nearly alone in their area. "
            "Fit.pointwise() shows which they are."
        )
    return table


def _totals(found: Criteria, own: pd.DataFrame, best: pd.DataFrame) -> dict[str, float]:
    sums, gaps = own.sum(skipna=False), own["elpd_loo"].to_numpy() - best["elpd_loo"].to_numpy()
    p_d = found.mean_deviance - found.deviance_at_mean
    return {
        "elpd_loo": sums["elpd_loo"],
        "se": _standard_error(own["elpd_loo"].to_numpy()),
        "p_loo": sums["p_loo"],
        "elpd_diff": gaps.sum(),
        "dse": _standard_error(gaps),
        "high_k": int((own["pareto_k"] > found.highest_k).sum()),
        "waic": -2 * sums["elpd_waic"],
        "p_waic": sums["p_waic"],
        "dic": found.mean_deviance + p_d,
        "p_d": p_d,
        "lpml": sums["log_cpo"],
        "log_pbf": (own["log_cpo"].to_numpy() - best["log_cpo"].to_numpy()).sum(),
    }


def _standard_error(terms: Array) -> float:
    """That of their sum."""
    return np.sqrt(len(terms) * terms.var(ddof=1))
