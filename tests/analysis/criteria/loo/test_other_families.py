"""Leaving out and the evidence for outcomes that are not Gaussian, against brute force."""

from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from scipy import special

import spmlm_pymc as spmlm
from benchmarks import cases
from spmlm_pymc._limits import serial_blas
from spmlm_pymc.analysis.criteria.psis import highest_k
from spmlm_pymc.samplers.evidence import log_evidence
from tests.analysis.criteria.loo.truths import (
    SURE,
    Sampled,
    monte_carlo_error,
    normal_evidence,
    outcome_law,
    pinned,
    predictor_law,
)
from tests.analysis.worlds import sampled
from tests.dense import FAMILIES, Scenario, grid

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
OWN = {
    "negative_binomial": ({"alpha": (SURE, 5 * SURE)}, {"alpha": 5.0}),
    "zero_inflated_poisson": ({"zero_share": (0.2 * SURE, 0.8 * SURE)}, {"zero_share": 0.2}),
    "student_t": ({"nu": (8 * SURE, SURE)}, {"nu": 8.0}),
}


def log_density(scenario, truth, y):
    def of(eta):
        with np.errstate(all="ignore"):  # a far draw gives counts beyond any number
            law = scenario.law_given(eta, truth)
            return np.fmax(law.logpdf(y) if scenario.family == "student_t" else law.logpmf(y), -1e100)

    return of


@pytest.mark.parametrize(
    "scenario",
    [
        *(Scenario({"g": kind}, family="poisson", n_rows=15) for kind in ("Leroux", "ICAR", "BYM2", "SAR")),
        Scenario({"g": "BYM2"}, family="poisson", n_rows=15, counts="huge", adjacency=grid(4, 4)),
        Scenario({"g": "ProperCAR"}, family="binomial", n_rows=24, slopes=1),
        Scenario({"g": "Membership", "h": "RW1"}, family="negative_binomial", n_rows=20),
        Scenario({"g": "IID"}, family="student_t", n_rows=15),
        Scenario({"g": "Leroux"}, family="zero_inflated_poisson", n_rows=20),
    ],
    ids=str,
)
@serial_blas()
def test_rows_areas_and_evidence_match_refits_where_the_hyperparameters_are_known(scenario):
    given, own = OWN.get(scenario.family, ({}, {}))
    priors, truth = pinned(scenario, **given)
    rng, law = np.random.default_rng(0), predictor_law(scenario, truth)
    y = scenario.law_given(rng.multivariate_normal(*law), truth | own).rvs(random_state=rng)
    fit, brute = sampled(scenario.model(y, priors), draws=500), Sampled(law, log_density(scenario, truth | own, y))
    whole, error = brute.evidence(np.ones(len(y)))
    for group in (None, "g"):
        found, density = fit.pointwise(leave_out=group), fit.log_likelihood(integrated=True, leave_out=group)
        labels = scenario.data[group] if group else scenario.data.index
        rest, errors = np.transpose([brute.evidence(np.asarray(labels != label) * 1.0) for label in found.index])
        assert found.pareto_k.max() <= highest_k(2000)
        tolerance = 4.5 * np.sqrt(
            np.where(found.refitted, 0.03, monte_carlo_error(density)) ** 2 + errors**2 + error**2
        )
        assert (np.abs(found.elpd_loo - (whole - rest)) < tolerance).all()
    table = spmlm.compare({"a": fit}).loc["a"]
    assert table.log_evidence == pytest.approx(whole, abs=4.5 * np.hypot(error, table.evidence_se))
    assert table.evidence_se < 0.04


@pytest.mark.parametrize(
    "scenario",
    [
        *(Scenario({"g": "Leroux"}, family=family, n_rows=4) for family in FAMILIES),
        Scenario({"g": "ICAR"}, family="poisson", slopes=2, n_rows=5),
        Scenario({"g": "SAR"}, family="bernoulli", slopes=2, wishart=True, covariates=True, n_rows=5),
        Scenario({}, family="poisson", n_rows=5),
    ],
    ids=str,
)
@pytest.mark.long
def test_the_evidence_is_the_likelihood_s_mean_over_the_prior(scenario):
    """This holds the constant of every prior."""
    rng, logs = np.random.default_rng(3), []
    while np.ptp(y := scenario.simulate(rng)[1]) == 0 or y.max() > 8:
        pass
    for _ in range(2500):
        truth = scenario.draw_parameters(rng)
        if scenario.family == "gaussian":
            logs.append(normal_evidence(outcome_law(scenario, truth), y, np.arange(len(y))))
            continue
        mean, covariance = predictor_law(scenario, truth)
        if scenario.family == "ordinal":  # which has no intercept
            mean, covariance = mean - 0.3, covariance - 1
        eta = rng.multivariate_normal(mean, covariance, 100, check_valid="ignore")
        with np.errstate(all="ignore"):
            each = log_density(scenario, truth, y)(eta)
        logs.append(special.logsumexp(np.nan_to_num(each.sum(axis=1), nan=-np.inf)) - np.log(100))
    expected = special.logsumexp(logs) - np.log(len(logs))
    found, error = log_evidence(scenario.model(y)._spec), np.exp(logs - expected).std() / np.sqrt(len(logs))
    assert found.value == pytest.approx(expected, abs=4 * np.hypot(error, found.error))
    assert np.hypot(error, found.error) < 0.08


@pytest.mark.parametrize("case", ["scotland", "glasgow", "new_york"])
def test_with_one_row_an_area_few_rows_keep_a_high_k(case):
    fit = sampled(cases.COUNTS[case](), draws=1000)
    found = fit.pointwise()
    assert (found.refitted | (found.pareto_k > 0.7)).sum() <= max(1, len(found) // 100)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
def test_arviz_takes_the_same_integrated_densities():
    scenario = Scenario({"g": "Leroux"}, family="poisson", n_rows=15)
    whole = sampled(scenario.model(scenario.simulate(np.random.default_rng(0))[1]), draws=2000)._inference
    # The versions of ArviZ differ on repeated draws, which thinning removes, and on other lengths of the tail.
    thin = {name: getattr(whole, name).isel(draw=slice(None, None, 20)) for name in ("posterior", "stats")}
    fit = spmlm.Fit(replace(whole, **thin))
    for group in (None, "g"):
        fit.log_likelihood(integrated=True, leave_out=group)
        loo = az.loo(fit.idata, reff=1.0)
        ours = spmlm.compare({"a": fit}, leave_out=group, evidence=False).elpd_loo["a"]
        assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(ours, abs=1e-6)


def test_the_evidence_is_missing_with_its_reason_after_adapt_or_an_addition():
    sales = spmlm.datasets.simulated_sales(n_areas=20, rows_per_area=5)
    model = spmlm.mlcar(sales.formula, sales.data, sales.areas)
    plain, adapted = sampled(model), spmlm.adapt(model, draws=100, random_seed=0, progressbar=False)
    added = spmlm.Fit(replace(plain._inference, info=plain.info | {"added": ["mine"]}))
    with pytest.warns(spmlm.DataWarning) as caught:
        table = spmlm.compare({"plain": plain, "adapted": adapted, "added": added})
    assert table.log_evidence.isna().to_dict() == {"plain": False, "adapted": True, "added": True}
    said = " ".join(str(one.message) for one in caught)
    assert "W was learned" in said
    assert "'mine'" in said


def test_leaving_out_areas_finds_the_spatial_prior_where_rows_cannot():
    us = spmlm.datasets.us_income()
    fits = {one.__name__: sampled(one(us.formula, us.data, us.areas)) for one in (spmlm.mlm, spmlm.mlcar)}
    by_row, by_state = (spmlm.compare(fits, leave_out=group) for group in (None, "state"))
    assert by_row.elpd_diff.min() > -4
    assert by_state.elpd_diff["mlm"] == pytest.approx(-24, abs=3)  # as refitting without each state gives
    assert fits["mlcar"].pointwise(leave_out="area").index.sort_values().equals(us.areas.ids.sort_values())
    with pytest.raises(spmlm.InputError, match="Choose among 'state'"):
        spmlm.compare(fits, leave_out="county")
