"""How well a model predicts its own rows: PSIS-LOO, WAIC, DIC and CPO."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spmlm_pymc._types import Array
from spmlm_pymc.analysis.criteria.exponentials import moments
from spmlm_pymc.analysis.criteria.likelihood import likelihood_of
from spmlm_pymc.analysis.criteria.loo.folds import score_rows
from spmlm_pymc.analysis.criteria.loo.outcomes import Outcome
from spmlm_pymc.analysis.criteria.psis import leave_one_out
from spmlm_pymc.analysis.linear import over_chunks


@dataclass(frozen=True, eq=False)
class Criteria:
    pointwise: pd.DataFrame  # by the rows' index
    mean_deviance: float
    deviance_at_mean: float


def criteria(outcome: Outcome, *, integrate: bool, keep: Array | None = None) -> Criteria:
    """One pass over chunks of rows. `keep` receives the (S, rows) densities that LOO used."""
    spec, parameters, likelihood = outcome.spec, outcome.parameters, likelihood_of(outcome.spec)

    def score(chunk: slice) -> tuple[Array, float]:
        density, joint = likelihood.terms(parameters, chunk)
        lppd, p_waic = moments(density)
        elpd, k, log_cpo = score_rows(outcome, density, chunk) if integrate else leave_one_out(density)
        if keep is not None:
            keep[:, chunk] = density.T
        return np.column_stack([elpd, lppd - elpd, k, lppd - p_waic, p_waic, np.exp(log_cpo), log_cpo]), joint.mean()

    parts, joints = zip(*over_chunks(score, len(spec.rows), len(parameters)), strict=True)
    columns = ["elpd_loo", "p_loo", "pareto_k", "elpd_waic", "p_waic", "cpo", "log_cpo"]
    mean, rest = parameters.mean(), likelihood.joint_rest
    return Criteria(
        pd.DataFrame(np.vstack(parts), spec.rows.index, columns).assign(refitted=False),
        -2 * (sum(joints) + np.mean(rest(parameters))),
        -2 * (likelihood.terms(mean)[1] + rest(mean)).item(),
    )
