"""Simulation-based calibration (Talts et al. 2018): a truth drawn from the prior has a uniform rank among the draws."""

import numpy as np
import pandas as pd
from scipy import stats

import spmlm_pymc as spmlm


def ranks(scenario, n_sets, seed=0, kept=49, thin=8):
    """The truth's rank from 0 to `kept`, for each data set and quantity."""
    rng, found = np.random.default_rng(seed), []
    while len(found) < n_sets:
        truth, y = scenario.simulate(rng)
        if np.ptp(y) == 0:  # refused as input; a choice that depends only on the data leaves the ranks uniform
            continue
        options = {"draws": kept * thin, "chains": 1, "tune": 300, "threads": 1, "progressbar": False}
        fit = spmlm.fit(scenario.model(y), sampler="gibbs", random_seed=rng, **options)
        row = {"method": fit.info["method"].split(",")[0]}
        for name, value in truth.items():
            below = (fit._posterior[name].to_numpy()[0, ::thin] < value).sum(axis=0)
            places = {"theta": [(0, 0), (5, -1), (-4, 0)], "corr": [(0, 1)]}  # no rows, many rows, and the island
            for place in places.get(name.split("_")[0], np.ndindex(below.shape)):
                row[f"{name}{list(place) or ''}"] = below[place]
        found.append(row)
    return pd.DataFrame(found)


def p_values(table, kept=49):
    """For each quantity, a χ² test of uniformity over ten bins."""
    numbers = table.drop(columns="method")
    return numbers.apply(lambda column: stats.chisquare(np.bincount(column * 10 // (kept + 1), minlength=10)).pvalue)
