"""Several fits of the same rows, side by side."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from spmlm_pymc._messages import InputError
from spmlm_pymc.analysis.criteria import ranking
from spmlm_pymc.results.fit import Fit, inference_of


def compare(fits: Mapping[Any, Fit], *, leave_out: str | None = None, evidence: bool = True) -> pd.DataFrame:
    """Rank fits of the same rows by how well they predict a row, or a whole area, that was left out.

    Parameters
    ----------
    fits
        The fits by name. Their rows are paired by index, and must have the same outcome. Where their formulas
        transform it differently, as log(price) and price do, all scores are for the column itself, with the Jacobian.
    leave_out
        A group, or another column that a model reads. All rows with one value of it are then left out together. This
        is the test of a spatial prior where areas have many rows.
    evidence
        False leaves out the last three columns, which cost about one more fit for each model.

    Returns
    -------
    DataFrame
        By name, best first. A fit from `adapt` comes last, without scores of prediction, since its W saw every row.

        - `elpd_loo`, `se`, `p_loo`: PSIS-LOO, which is higher for a better model.
        - `elpd_diff`, `dse`: this model's `elpd_loo` less the best one's, and the standard error of that.
        - `high_k`: the number of rows or areas whose Pareto k is too high for the estimate to be trusted.
        - `waic`, `p_waic`, `dic`, `p_d`: on the deviance scale, so lower for a better model. Only for rows.
        - `lpml`, `log_pbf`: the log pseudo marginal likelihood, and the log pseudo Bayes factor against the best.
        - `log_evidence`, `evidence_se`, `log_bf`: log p(y), its Monte Carlo error, and the log Bayes factor against the
          first model that has one. Vague priors sway them. Where they are missing, a note gives the reason.

    Examples
    --------
    >>> import spmlm_pymc as spmlm
    >>> us = spmlm.datasets.us_income()
    >>> formulas = {"levels": "log_relative ~ (1 | state)", "trends": "log_relative ~ decade + (1 + decade | state)"}
    >>> models = {name: spmlm.mlcar(formula, us.data, us.areas) for name, formula in formulas.items()}
    >>> compare(spmlm.fit_many(models, random_seed=1, progressbar=False)).index[0]
    'trends'
    """
    if not isinstance(fits, Mapping) or not fits:
        raise InputError('compare takes a dict of fits by name, as in compare({"plain": plain, "spatial": spatial}).')
    for name, one in fits.items():
        if not isinstance(one, Fit):
            raise InputError(f"{name!r} is a {type(one).__name__}, not a fit. Pass what spmlm.fit(model) returns.")
    return ranking.compare({name: inference_of(one) for name, one in fits.items()}, leave_out, evidence)
