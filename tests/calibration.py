"""Simulation-based calibration (Talts et al. 2018): a truth drawn from the prior has a uniform rank among the draws."""

from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

import spmlm_pymc as spmlm
from spmlm_pymc._compat import group_of
from spmlm_pymc.backend import spec_of
from spmlm_pymc.fitting.sampling import read_options
from spmlm_pymc.samplers import nuts
from spmlm_pymc.samplers.standardised import search

KEPT, THIN = 49, 8
OPTIONS = {"draws": KEPT * THIN, "chains": 1, "tune": 300, "threads": 1, "progressbar": False}


def gibbs_sampler(scenario):
    return lambda model, rng: spmlm.fit(model, sampler="gibbs", random_seed=rng, **OPTIONS)._posterior


def interpolated_sampler(scenario):
    """Gibbs with interpolated factors, which it would never choose for so few rows, since they serve them badly."""

    def sample(model, rng):
        with mock.patch.object(search, "_FORCED", True):
            fit = spmlm.fit(model, sampler="gibbs", random_seed=rng, **OPTIONS)
        assert "interpolated" in fit.info["method"]
        return fit._posterior

    return sample


def nuts_sampler(scenario):
    """One compiled model serves every data set. Its transforms suit only the first, which costs speed alone."""
    import nutpie
    import pytensor

    first = next(data_sets(scenario, np.random.default_rng(0)))[1]
    outcome = first[spec_of(first).observed]
    shared = first.rvs_to_values[outcome] = pytensor.shared(first.rvs_to_values[outcome].eval(), "outcome")
    compiled = nutpie.compile_pymc_model(first)

    def sample(model, rng):
        settings = read_options({**OPTIONS, "random_seed": rng, "target_accept": 0.95})[1]
        y = spec_of(model).rows.y.astype(shared.dtype)
        return group_of(nuts.run(compiled.with_data(outcome=y), settings), "posterior")

    return sample


def data_sets(scenario, rng):
    """Truths and their models. Leaving out data that is refused as input keeps the ranks uniform."""
    while True:
        try:
            truth, y = scenario.simulate(rng)
        except ValueError as error:  # counts beyond any integer
            if "too large" not in str(error):
                raise
            continue
        if np.ptp(y) > 0 and (scenario.family != "binomial" or np.any(y < scenario.data.n)):
            yield truth, scenario.model(y)


def ranks(scenario, n_sets, seed=0, sampler=gibbs_sampler):
    """The truth's rank from 0 to KEPT, for each data set and quantity."""
    rng, found, sample = np.random.default_rng(seed), [], sampler(scenario)
    for _, (truth, model) in zip(range(n_sets), data_sets(scenario, rng), strict=False):
        posterior, row = sample(model, rng), {}
        for name, value in truth.items():
            below = (posterior[name].to_numpy()[0, ::THIN] < value).sum(axis=0)
            places = {"theta": [(0, 0), (min(5, len(np.atleast_1d(below)) - 1), -1), (-4, 0)], "corr": [(0, 1)]}
            places["y"] = [(0,), (-1,)]
            for place in places.get(name.split("_")[0], np.ndindex(below.shape)):  # no rows, many rows, and the island
                row[f"{name}{list(place) or ''}"] = below[place]
        found.append(row)
    return pd.DataFrame(found)


def p_values(table):
    """For each quantity, a χ² test of uniformity over ten bins."""
    return table.apply(lambda column: stats.chisquare(np.bincount(column * 10 // (KEPT + 1), minlength=10)).pvalue)
