"""The tables of parameters and effects."""

import numpy as np
import pandas as pd
import xarray as xr

from spmlm_pymc._messages import examples, warn
from spmlm_pymc.analysis.diagnostics.convergence import diagnose
from spmlm_pymc.analysis.estimates.derived import ratio_coefficients, variance_shares
from spmlm_pymc.analysis.intervals import STATISTICS, describe, median_last, note_unstable, statistics
from spmlm_pymc.analysis.posterior import effect_draws, scalars
from spmlm_pymc.spec import Group, ModelSpec

_LARGEST = 300  # of a coefficient whose exponential, and the square of that, is finite


def summary(spec: ModelSpec, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
    draws = dict([*scalars(spec, posterior), *variance_shares(spec, posterior)])
    n_plain, slopes = len(draws), {name: draws[f"beta[{name}]"] for name in ratio_coefficients(spec)}
    if huge := [name for name, beta in slopes.items() if np.abs(beta).max() > _LARGEST]:
        warn(
            f"There is no {spec.family.ratio} for {examples(huge)}, as the ratio for one unit is too far from 1 to "
            "write down. Put the column in other units, or use contrast to compare two of its values."
        )
    draws |= {f"{spec.family.ratio}[{name}]": np.exp(beta) for name, beta in slopes.items() if name not in huge}
    values = np.array([one.ravel() for one in draws.values()])
    table = pd.DataFrame(statistics(values, prob), pd.Index(draws, name="parameter"), STATISTICS)
    table.loc[table.index[:n_plain], "unstable"] = 0  # A variance of few groups always has a long tail.
    return note_unstable(table.join(diagnose(draws)), "rows", "The data say little about the size of that ratio.")


def effects(spec: ModelSpec, posterior: xr.Dataset, group: Group, term: str, total: bool, prob: float) -> pd.DataFrame:
    draws = effect_draws(spec, posterior, group, term, total=total)
    return median_last(describe(draws, group.labels, prob).assign(rows=spec.products.counts[group.name]))
