"""How well a model predicts its own rows: PSIS-LOO, WAIC, DIC and CPO."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spmlm_pymc._types import Array
from spmlm_pymc.analysis.leaving.folds import score_rows
from spmlm_pymc.analysis.leaving.outcomes import Outcome
from spmlm_pymc.analysis.likelihood import Likelihood
from spmlm_pymc.analysis.linear import over_chunks
from spmlm_pymc.analysis.psis import leave_one_out


@dataclass(frozen=True, eq=False)
class Criteria:
    pointwise: pd.DataFrame  # by the rows' index
    mean_deviance: float
    deviance_at_mean: float


def criteria(outcome: Outcome, *, integrate: bool, keep: Array | None = None) -> Criteria:
    """One pass over chunks of rows. `keep` receives the (S, rows) densities that LOO used."""
    spec, parameters, likelihood = outcome.spec, outcome.parameters, Likelihood(outcome.spec)

    def score(chunk: slice) -> tuple[Array, float]:
        density, joint = likelihood.terms(parameters, chunk)
        top = density.max(axis=1)
        lppd = top + np.log(np.exp(density - top[:, None]).mean(axis=1))
        p_waic = density.var(axis=1, ddof=len(parameters) > 1)
        elpd, k, log_cpo = score_rows(outcome, density, chunk) if integrate else leave_one_out(density)
        if keep is not None:
            keep[:, chunk] = density.T
        return np.column_stack([elpd, lppd - elpd, k, lppd - p_waic, p_waic, np.exp(log_cpo), log_cpo]), joint.mean()

    parts, joints = zip(*over_chunks(score, len(spec.rows), len(parameters)), strict=True)
    columns = ["elpd_loo", "p_loo", "pareto_k", "elpd_waic", "p_waic", "cpo", "log_cpo"]
    mean, jacobian = parameters.mean(), likelihood.precision.jacobian
    return Criteria(
        pd.DataFrame(np.vstack(parts), spec.rows.index, columns).assign(refitted=False),
        -2 * (sum(joints) + np.mean(jacobian(parameters))),
        -2 * (likelihood.terms(mean)[1] + jacobian(mean)).item(),
    )
