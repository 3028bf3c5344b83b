"""Both samplers against exact posteriors on real data. The data of `cases.BUNDLED` is in every installation."""

import numpy as np
import pytest
from scipy import special, stats

import spmlm_pymc as spmlm
from benchmarks import cases
from tests import exact, references

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
QUIET = {"random_seed": 0, "progressbar": False}


def draws_of(fit, key):
    """The (chain, draw) draws of a value such as "theta_state[Ohio,decade]"."""
    name, _, labels = key.removesuffix("]").partition("[")
    draws = fit.idata["posterior"][name]
    for dim, label in zip(draws.dims[2:], labels.split(",") if labels else [], strict=True):
        draws = draws.isel({dim: list(draws[dim].values.astype(str)).index(label)})
    return draws.values


def gap(fit, case):
    """The largest error in the share of the draws below an exact quantile, in Monte Carlo errors.

    It covers every parameter, and three of the effects.
    """
    truth = references.posterior(case)
    assert truth.ess > (500 if case in cases.BUNDLED else 5000)
    effects = truth.draws.filter(like="theta").columns
    keys = [*truth.draws.columns.difference(effects), *effects[[0, len(effects) // 2, -1]]]
    pairs = [(draws_of(fit, key), truth.draws[key].to_numpy()) for key in keys]
    return np.abs([exact.quantile_error(*pair, truth.weights, p) for pair in pairs for p in exact.CHANCES]).max()


@pytest.mark.parametrize("case", references.ALL)
def test_gibbs(case):
    fit = spmlm.fit(cases.model(case), sampler="gibbs", draws=2500 if case in cases.BUNDLED else 10_000, **QUIET)
    assert fit.summary().ess_bulk.min() > (2500 if case in cases.BUNDLED else 15_000)
    assert gap(fit, case) < 4.5


@pytest.mark.slow
@pytest.mark.parametrize("case", ["us_hsar", *cases.REFERENCE])
def test_nuts_at_its_defaults(case):
    fit = spmlm.fit(cases.model(case), sampler="nuts", **QUIET)
    assert fit.summary().ess_bulk.min() > 400
    assert fit.idata["sample_stats"]["diverging"].mean() < 0.005
    assert gap(fit, case) < 4.5


def test_a_slightly_different_prior_is_noticed():
    fit = spmlm.fit(cases.model("us_hsar", spmlm.Priors("conjugate", lam=(2, 1))), draws=2500, **QUIET)
    assert gap(fit, "us_hsar") > 4.5


def test_the_reference_program_agrees_with_quadrature():
    """Under independent effects, y is normal given the two variances, and a grid covers those."""
    rows, states, _ = cases.us_states()
    rows, adjacency = rows[:40], references.adjacency(states)[:8].iloc[:, :8]
    problem = exact.Problem(rows.log_relative, rows[[]], rows.state, adjacency, "IID")
    found = problem.posterior(3000, np.random.default_rng(0))

    same = rows.state.to_numpy(str)[:, None] == rows.state.to_numpy(str)
    within, among = np.meshgrid(np.geomspace(0.005, 0.2, 30), np.geomspace(0.001, 5, 40))
    total = 1000 + among[..., None, None] * same + within[..., None, None] * np.eye(40)
    y, prior = rows.log_relative.to_numpy(), stats.invgamma(0.01, scale=0.01)
    log_density = -(np.linalg.slogdet(total)[1] + np.linalg.solve(total, y) @ y) / 2
    weights = special.softmax(log_density + sum(prior.logpdf(one) + np.log(one) for one in (within, among)))
    for name, grid in {"sigma2_e": within, "sigma2_state[Intercept]": among}.items():
        logs, mean = np.log(found.draws[name]), np.sum(weights * np.log(grid))
        assert found.weights @ logs == pytest.approx(mean, abs=4.5 * np.linalg.norm(found.weights * (logs - mean)))


def test_the_tables_of_dong_et_al_2015():
    fit = spmlm.fit(cases.model("beijing_hsar"), draws=10_000, **QUIET)
    names = ["rho", "lambda_district_id", "sigma2_district_id[Intercept]", "sigma2_e"]
    found = [fit.summary().loc[names], fit.impacts().loc["LogDcbd"]]
    for table, published in zip(found, [[0.174, 0.760, 0.052, 0.574], [-0.363, -0.075, -0.439]], strict=True):
        # The paper's chain is worth about 30 independent draws, which leaves its means an error of 0.18 sd.
        assert np.all(np.abs(table["mean"] - published) < 2 * 0.18 * table.sd)
