"""Exact refits, for the few folds that importance sampling cannot leave out."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from spmlm_pymc._types import Array
from spmlm_pymc.samplers.evidence import Estimate, log_evidence
from spmlm_pymc.spec import ModelSpec

_MOST_REFITS = 20
_SIZE = 4000  # effects that all the refits together may have, counting one for every few rows


def refit_worst(
    spec: ModelSpec, codes: Array, table: pd.DataFrame, limit: float, whole: Callable[[], Estimate]
) -> None:
    """Mend the table where k is highest, until at most 1% of the folds keep a high one. Large models get few refits.

    log p(y_B | y₋B) = log p(y) − log p(y₋B), under the same priors. `whole` gives the first. Linked rows cannot be
    dropped in this way, since that would change the model of their neighbours.
    """
    k = table["pareto_k"].to_numpy()
    size = spec.loading.shape[1] + len(spec.rows) / (200 if spec.is_gaussian else 10)
    count = min(np.sum(k > limit) - len(k) // 100, int(np.clip(_SIZE // size, 1, _MOST_REFITS)))
    for code in np.argsort(-k, kind="stable")[: 0 if spec.dependence else max(count, 0)]:
        elpd = whole().value - log_evidence(spec.with_rows(codes != code), seed=1 + int(code)).value
        fitted = table["p_loo"].iloc[code] + table["elpd_loo"].iloc[code]
        mended = {"elpd_loo": elpd, "p_loo": fitted - elpd, "pareto_k": 0.0, "cpo": np.exp(elpd), "log_cpo": elpd}
        for name, value in {**mended, "refitted": True}.items():
            if name in table:
                table.iloc[code, table.columns.get_loc(name)] = value
