"""Both samplers against exact posteriors on real data."""

import numpy as np
import pytest
from scipy import stats

import spmlm_pymc as spmlm
from benchmarks import cases

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")


@pytest.mark.parametrize("case", cases.REFERENCE)
def test_gibbs(case):
    fit = spmlm.fit(cases.model(case), sampler="gibbs", draws=10_000, random_seed=0, progressbar=False)
    assert fit.summary().ess_bulk.min() > 15_000
    for name, draws, expected in cases.reference(case, fit.idata["posterior"]):
        errors = np.abs(np.quantile(draws, [0.025, 0.5, 0.975]) - expected) / (expected[2] - expected[0])
        assert np.all(errors < [0.08, 0.03, 0.08]), name


@pytest.mark.parametrize(
    "case", [case if case == "beijing_hsar" else pytest.param(case, marks=pytest.mark.slow) for case in cases.REFERENCE]
)
def test_nuts_at_its_defaults(case):
    fit = spmlm.fit(cases.model(case), sampler="nuts", random_seed=0, progressbar=False)
    ess = fit.summary().ess_bulk.min()
    assert ess > 400
    assert fit.idata["sample_stats"]["diverging"].mean() < 0.005
    # Few draws fall in the tails, so judge the share below each exact quantile by its Monte Carlo error.
    chances = np.array([0.025, 0.5, 0.975])
    errors = np.sqrt(chances * (1 - chances) * (1 / ess + 1 / 8000))
    for name, draws, expected in cases.reference(case, fit.idata["posterior"]):
        assert np.all(
            np.abs((draws.reshape(-1, 1) < expected).mean(axis=0) - chances) < stats.norm.isf(1e-5) * errors
        ), name


def test_the_tables_of_dong_et_al_2015():
    fit = spmlm.fit(cases.model("beijing_hsar"), draws=10_000, random_seed=0, progressbar=False)
    names = ["rho", "lambda_district_id", "sigma2_district_id[Intercept]", "sigma2_e"]
    found = [fit.summary().loc[names], fit.impacts().loc["LogDcbd"]]
    for table, published in zip(found, [[0.174, 0.760, 0.052, 0.574], [-0.363, -0.075, -0.439]], strict=True):
        # The paper's chain is worth about 30 independent draws, which leaves its means an error of 0.18 sd.
        assert np.all(np.abs(table["mean"] - published) < 2 * 0.18 * table.sd)
