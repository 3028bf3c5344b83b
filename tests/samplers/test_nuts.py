"""NUTS and the step method against the Gibbs sampler, with which they share no algebra."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import spmlm_pymc as spmlm
from benchmarks import cases
from tests import dense
from tests.analysis.worlds import kernel, table, town

QUIET = {"random_seed": 0, "progressbar": False}
slow = pytest.mark.slow


def simulated(scenario):
    rng = np.random.default_rng(0)
    truth = scenario.draw_parameters(rng)
    truth |= {name: 0 * value + 0.3 for name, value in truth.items() if name.startswith("sigma2")}
    truth = scenario.with_effects(truth, rng)
    return truth, scenario.model(scenario.outcome_law(truth).rvs(random_state=rng).ravel())


def assert_same_posterior(first, second):
    for name, values in second.items():
        assert first[name].dims == values.dims
        assert all(first[name][dim].equals(values[dim]) for dim in values.dims[2:])
        ours, theirs = (one.to_numpy().reshape(*one.shape[:2], -1) for one in (first[name], values))
        for column in {1} if name.startswith("corr") else {0, ours.shape[2] - 1}:
            dense.assert_agree(ours[..., column], theirs[..., column], name)


@slow
@pytest.mark.parametrize(
    "scenario",
    [
        dense.Scenario({"g": "SAR"}, slopes=1, lag=True, covariates=True, durbin=True, n_rows=300),
        dense.Scenario({"g": "BYM2", "h": "AR1"}, n_rows=200),
        dense.Scenario({"g": "Membership", "h": "ProperCAR"}, slopes=1, bar="||", n_rows=200),
        dense.Scenario({"g": "Leroux", "h": "ICAR"}, slopes=2, wishart=True, n_rows=200),
        dense.Scenario({"g": "ICAR", "h": "AR1"}, slopes=1, family="bernoulli", n_rows=300),
        dense.Scenario({"g": "SAR", "h": "BYM2"}, covariates=True, family="binomial", n_rows=150),
        dense.Scenario({"g:t": "ICAR×RW1", "g": "Leroux", "t": "RW1"}, n_rows=300),
        dense.Scenario({"g:t": "Leroux×AR1", "h": "RW2"}, family="binomial", n_rows=300),
    ],
    ids=str,
)
def test_the_samplers_agree(scenario):
    _, model = simulated(scenario)
    gibbs, nuts = (spmlm.fit(model, sampler=sampler, **QUIET) for sampler in ("gibbs", "nuts"))
    assert nuts.idata["sample_stats"]["diverging"].mean() < 0.005
    assert_same_posterior(nuts._posterior, gibbs._posterior)


@slow
@pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
@pytest.mark.parametrize("reach", [{"error": 300}, {"lag": 170, "error": 300}], ids="-".join)
def test_the_samplers_agree_under_spatial_errors(reach):
    data = table(150)
    model = spmlm.mlcar("y ~ x + lag(x) + (1 | area)", data, town(), **{k: kernel(data, v) for k, v in reach.items()})
    assert_same_posterior(*(spmlm.fit(model, sampler=name, **QUIET)._posterior for name in ("nuts", "gibbs")))


@pytest.mark.long
def test_an_addition_goes_to_nuts_and_changes_the_posterior_as_it_should(capsys, one_compilation):
    _, model = simulated(dense.Scenario({"g": "IID"}))
    before = spmlm.fit(model, draws=10_000, **QUIET)._posterior["beta"][..., 1].to_numpy().ravel()
    with model:
        pm.Potential("tilt", model["beta"][1] / before.std())
        pm.Deterministic("double", 2 * model["beta"], dims="coefficient")
    with pytest.raises(spmlm.InputError, match="you have added 'tilt' to it"):
        spmlm.fit(model, sampler="gibbs")
    with pytest.raises(spmlm.InputError, match="'tilt' involves"):
        spmlm.GaussianBlock(model)

    fit = spmlm.fit(model, draws=500, tune=500, random_seed=3, threads=1)
    assert "Compiling" in capsys.readouterr().err
    found = fit.summary()
    expected, slope = np.average(before, weights=np.exp(before / before.std())), found.loc["beta[x1]"]
    assert slope["mean"] == pytest.approx(expected, abs=4.5 * slope.sd * np.sqrt(1 / slope.ess_bulk + 1 / 8000))
    assert found.loc["double[x1]", "mean"] == pytest.approx(2 * slope["mean"])
    again = spmlm.fit(model, draws=500, tune=500, random_seed=3, threads=2, progressbar=False)
    assert again._posterior.equals(fit._posterior)


@pytest.mark.parametrize(
    "scenario",
    [
        dense.Scenario({"g": "ICAR"}, n_rows=100),
        pytest.param(
            dense.Scenario({"g": "SAR", "h": "BYM2"}, slopes=1, lag=True, covariates=True, n_rows=200),
            marks=[slow, pytest.mark.slowest],
        ),
    ],
    ids=str,
)
@pytest.mark.long
def test_the_step_method(scenario):
    _, model = simulated(scenario)
    with model:
        trace = pm.sample(1000, tune=300, chains=2, cores=2, step=spmlm.GaussianBlock(model), **QUIET)
    assert_same_posterior(trace["posterior"], spmlm.fit(model, **QUIET)._posterior)


@slow
@pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
def test_poisson_bym2_in_new_york_agrees_with_a_model_written_apart():
    import nutpie

    tracts, areas = cases.new_york_tracts()
    with np.errstate(divide="ignore"):
        tracts = tracts.assign(exposure=np.log(tracts.pop_2001))
    options = {"effects": {"GEOID10": spmlm.BYM2(areas)}, "family": "poisson", "offset": "exposure"}
    with pytest.raises(spmlm.InputError, match="log 0 in 11 rows"):
        spmlm.multilevel("events_2001 ~ (1 | GEOID10)", tracts, **options)
    tracts = tracts[tracts.pop_2001 > 0]
    priors = spmlm.Priors(beta=(-6, 2.5))
    fit = spmlm.fit(spmlm.multilevel("events_2001 ~ (1 | GEOID10)", tracts, priors=priors, **options), **QUIET)
    assert not fit._inference.complaints

    # After Morris et al. (2019): pairwise differences and a dense scaling. Each part is centred exactly.
    adjacency = sparse.csr_array(areas.graph.sparse).toarray()
    part, (a, b) = connected_components(adjacency)[1], np.nonzero(np.triu(adjacency))
    variances = np.diag(dense.covariance("ICAR", adjacency, None))
    typical = np.exp(pd.Series(np.log(variances)).groupby(part).transform("mean").to_numpy())
    members = np.array([part == one for one in np.unique(part)], dtype=float)
    sizes = members.sum(axis=1)
    with pm.Model() as other:
        raw = pm.Flat("raw", shape=len(areas))
        pm.Potential("differences", -((raw[a] - raw[b]) ** 2).sum() / 2)
        pm.Potential("sums", -((members @ raw) ** 2 / sizes).sum() / 2)
        phi = raw - (members @ raw / sizes * (sizes > 1))[part]
        share, sigma = pm.Uniform("share"), pm.HalfStudentT("sigma", 3, 1)
        mixed = (1 - share) ** 0.5 * pm.Normal("own", shape=len(areas)) + (share / typical) ** 0.5 * phi
        eta = pm.Normal("level", -6, 2.5) + sigma * mixed[areas.ids.get_indexer(tracts.GEOID10)]
        pm.Poisson("y", pm.math.exp(eta + tracts.exposure.to_numpy()), observed=tracts.events_2001)
    theirs = nutpie.sample(nutpie.compile_pymc_model(other), chains=4, seed=0, progress_bar=False)["posterior"]
    ours = fit._posterior
    dense.assert_agree(ours["lambda_GEOID10"].to_numpy(), theirs["share"].to_numpy())
    dense.assert_agree(ours["sigma2_GEOID10"].to_numpy()[..., 0], theirs["sigma"].to_numpy() ** 2)
    dense.assert_agree(ours["beta"].to_numpy()[..., 0], theirs["level"].to_numpy())
