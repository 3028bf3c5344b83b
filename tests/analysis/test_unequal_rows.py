"""Missing outcomes, sigma= and Student's t among linked rows: every figure against dense algebra, draw by draw."""

import warnings

import numpy as np
import pytensor
import pytest
from numpy.testing import assert_allclose
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import special, stats

import spmlm_pymc as spmlm
from spmlm_pymc.analysis.criteria.loo.choice import outcome_of
from spmlm_pymc.analysis.prediction.replicates import replicates
from spmlm_pymc.samplers.evidence import log_evidence
from tests.analysis.criteria.loo import truths
from tests.analysis.worlds import invented, sampled
from tests.dense import Scenario, assert_agree

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")

SMALL = {"n_rows": 18, "adjacency": 1 - np.eye(4)}
SPREAD = Scenario({"g": "Leroux"}, sigma=True, **SMALL)
GAPS = Scenario({"g": "ICAR"}, lag=True, missing=True, **SMALL)
ALL = Scenario({"g": "Leroux"}, slopes=1, lag=True, error=True, missing=True, sigma=True, **SMALL)
HEAVY = Scenario({"g": "IID"}, family="student_t", lag=True, error=True, sigma=True, missing=True, **SMALL)
NORMAL = pytest.mark.parametrize("scenario", [SPREAD, GAPS, ALL], ids=str)


def simulated(scenario):
    return scenario.simulate(np.random.default_rng(3))[1]


def at_truth(scenario, draws=1):
    """The outcomes, the parameters behind them, and a fit whose every draw is those parameters."""
    truth, y = scenario.simulate(np.random.default_rng(3))
    return y, truth, invented(scenario.model(y), draws, **truth)


def given_others(mean, covariance, y, known):
    """The mean and the variance of the other outcomes."""
    gain = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known][:, ~known]).T
    left = covariance[np.ix_(~known, ~known)] - gain @ covariance[known][:, ~known]
    return mean[~known] + gain @ (y - mean)[known], np.diag(left)


@NORMAL
def test_the_density_of_a_row_and_the_deviance(scenario):
    y, truth, fit = at_truth(scenario)
    law, rows = scenario.outcome_law(truth), np.arange(len(y))
    whole, kept = law.logpdf(y), scenario.observed
    exact = [whole - truths.normal_evidence((law.mean, law.cov), y, rows != i) for i in rows[kept]]
    assert_allclose(fit.log_likelihood()[0, 0], exact, atol=1e-8)
    found = fit._inference.criteria
    deviance = -2 * truths.normal_evidence((law.mean, law.cov), y, kept)
    assert_allclose([found.mean_deviance, found.deviance_at_mean], deviance)


@pytest.mark.parametrize("nu", [1.5, 4, 200])
def test_the_density_of_a_row_under_students_t(nu):
    truth, y = HEAVY.simulate(np.random.default_rng(3))
    y[1] += 30 * np.exp(truth["beta_sigma"][0])
    truth["nu"], steps = nu, np.sinh(np.linspace(-12, 12, 20_001)) / 10
    law, found = HEAVY.outcome_law(truth), invented(HEAVY.model(y), 1, **truth).log_likelihood()[0, 0]
    along = (law.logpdf(y + np.outer(steps, unit)) for unit in np.eye(len(y))[HEAVY.observed])
    exact = [law.logpdf(y) - special.logsumexp(one, b=np.gradient(steps)) for one in along]
    assert_allclose(found, exact, atol=0.01, rtol=1e-3)


@NORMAL
def test_leaving_out_an_area_integrates_out_its_effect_and_the_missing_outcomes_beside_it(scenario):
    y, truth, fit = at_truth(scenario)
    fold = (scenario.codes["g"] == 2) & scenario.observed
    found = outcome_of(fit._spec, fit._posterior).integrated(np.flatnonzero(fold[scenario.observed]), wide=True)
    _, noise = scenario.filters(truth)
    sharing = np.abs(np.linalg.inv(noise @ noise.T)[fold]).max(axis=0) > 1e-9
    known, law = scenario.observed | ~sharing, truths.outcome_law(scenario, truth)
    assert_allclose(found, truths.normal_evidence(law, y, known) - truths.normal_evidence(law, y, known & ~fold))


@pytest.mark.parametrize("scenario", [SPREAD, GAPS], ids=str)
@pytest.mark.slow
def test_loo_and_the_evidence_match_refits_by_draws_from_the_prior(scenario):
    rng, y, kept = np.random.default_rng(2), simulated(scenario), scenario.observed
    laws = [truths.outcome_law(scenario, scenario.draw_parameters(rng)) for _ in range(6000)]
    gaps = np.array([(y - mean)[kept] for mean, _ in laws])
    precisions = np.linalg.inv([one[np.ix_(kept, kept)] for _, one in laws])
    pulls, diagonals = np.einsum("sij,sj->si", precisions, gaps), np.einsum("sii->si", precisions)
    whole = (np.linalg.slogdet(precisions / (2 * np.pi))[1] - (gaps * pulls).sum(axis=1)) / 2
    others = whole[:, None] - (np.log(diagonals / (2 * np.pi)) - pulls**2 / diagonals) / 2
    error = special.softmax(whole).std() * np.sqrt(len(whole))

    fit = sampled(scenario.model(y), draws=1000)
    assert_allclose(fit.pointwise().elpd_loo, special.logsumexp(whole) - special.logsumexp(others, 0), atol=0.15)
    evidence = special.logsumexp(whole) - np.log(len(whole))
    assert log_evidence(fit._spec).value == pytest.approx(evidence, abs=4.5 * np.hypot(error, 0.02))


@pytest.mark.parametrize("scenario", [SPREAD, ALL, HEAVY], ids=str)
def test_the_density_that_nuts_sees(scenario):
    truth, y = scenario.simulate(np.random.default_rng(3))
    model = remove_value_transforms(scenario.model(y))
    values = [model.rvs_to_values[one] for one in model.free_RVs]
    parts = model.logp([model[name] for name in ("y", "y_missing", "beta_sigma") if name in model.named_vars])
    density = pytensor.function(values, parts, on_unused_input="ignore", mode="FAST_COMPILE")
    x2, (intercept, slope) = scenario.data.x2[scenario.observed].to_numpy(), truth["beta_sigma"]
    level = np.exp(intercept + slope * x2.mean())
    prior = np.log(2 * level) + stats.t(3, scale=0.7).logpdf(level) + stats.norm(0, 1 / x2.std()).logpdf(slope)
    found = density(*(truth[one.name] for one in model.free_RVs))
    assert found == pytest.approx(scenario.outcome_law(truth).logpdf(y) + prior)


@pytest.mark.parametrize("scenario", [GAPS, ALL], ids=str)
def test_predict_gives_the_missing_outcomes(scenario, tmp_path):
    y, truth, fit = at_truth(scenario, 2000)
    fit.save(tmp_path / "fit.nc")
    fit, law, gaps = spmlm.load(tmp_path / "fit.nc"), scenario.outcome_law(truth), scenario.data[~scenario.observed]
    mean, variance = given_others(law.mean, law.cov, y, scenario.observed)
    found = fit.predict(gaps)
    assert_allclose(found["mean"], mean)
    assert_allclose(found["new_sd"], np.sqrt(variance), rtol=0.05)
    assert_allclose(fit.predict(gaps[::-2], lag=scenario.W, given="fitted"), found[::-2])
    assert_allclose(fit.predict(gaps, original_scale="log")["mean"], np.exp(mean + variance / 2))
    order = np.argsort(~scenario.observed, kind="stable")
    as_new = fit.predict(gaps.set_axis(gaps.index + 99), lag=scenario.W[np.ix_(order, order)], given="fitted")
    assert_allclose(as_new, found, atol=1e-12)


@NORMAL
def test_estimates_count_every_row_with_its_own_variance(scenario):
    y, truth, fit = at_truth(scenario, 2000)
    law, weights = scenario.outcome_law(truth), {"lag": scenario.W} if scenario.lag else {}
    sd, total = np.sqrt(np.diag(law.cov)), fit.aggregate(by=[], new=True).iloc[0]
    assert_allclose(total[["mean", "size"]].to_numpy(float), [law.mean.mean(), len(y)])
    assert total["new_sd"] == pytest.approx(np.sqrt(law.cov.mean()), rel=0.05)
    assert_allclose(fit.aggregate(by=[], original_scale="log")["mean"], np.exp(law.mean + sd**2 / 2).mean())
    assert_allclose(fit.predict(scenario.data, **weights)["new_sd"], sd, rtol=0.05)
    drawn = replicates(fit._spec, fit._posterior, 1000, np.random.default_rng(0))
    assert_allclose(drawn.std(axis=0), sd[scenario.observed], rtol=0.1)


@pytest.mark.parametrize("scenario", [SPREAD, ALL], ids=str)
def test_residuals_and_the_variance_share_use_each_rows_spread(scenario):
    y, truth, fit = at_truth(scenario, 4)
    spread, noise = scenario.filters(truth)
    innovations = np.linalg.solve(noise, y - spread @ scenario.predictor(truth))
    assert_allclose(fit.residuals(pearson=True), innovations[scenario.observed])
    rows = scenario.data[scenario.observed]
    between = truth["theta_g"][scenario.codes["g"][scenario.observed], 0].var()
    within = np.exp(2 * (truth["beta_sigma"][0] + truth["beta_sigma"][1] * rows.x2)).mean()
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # the draws do not vary
        assert fit.summary()["mean"]["vpc_g"] == pytest.approx(between / (between + within))


def test_a_column_that_moves_the_spread_moves_the_mean_on_the_original_scale():
    _, truth, fit = at_truth(SPREAD)
    (intercept, slope), eta, x2 = truth["beta_sigma"], SPREAD.predictor(truth), SPREAD.data.x2.to_numpy()

    def means(x2):
        return np.exp(eta + np.exp(2 * (intercept + slope * x2)) / 2)

    found = fit.contrast({"x2": 1.0}, {"x2": -1.0}, original_scale="log")["mean"]
    assert_allclose(found, means(1.0).mean() - means(-1.0).mean())
    expected = (means(x2 + 1e-6) - means(x2 - 1e-6)).mean() / 2e-6
    assert_allclose(fit.slopes("x2", original_scale="log")["mean"], expected, rtol=1e-3)
    assert fit.slopes().index.unique("column").tolist() == ["x1"]


def test_the_units_and_the_origin_of_a_column_of_sigma_do_not_matter():
    data = SPREAD.data.assign(y=simulated(SPREAD))
    fits = [sampled(spmlm.mlm("y ~ x1", one, sigma="x2")) for one in (data, data.assign(x2=2000 + 50 * data.x2))]
    assert_allclose(*(fit.residuals(pearson=True) for fit in fits), atol=1e-4)


def test_a_row_whose_fixed_effect_nothing_tells_is_dropped_and_the_notes_name_the_harm():
    data = GAPS.data.assign(y=np.where(GAPS.observed, simulated(GAPS), np.nan), kind=["rare"] + ["a", "b"] * 8 + ["a"])
    data.loc[1, "x1"] = np.nan
    with warnings.catch_warnings(record=True, action="always") as notes:
        spec = spmlm.sar("scale(y) ~ x1 + kind", data, lag=GAPS.W)._spec
    assert (len(spec.rows), spec.dependence.size) == (11, 16)
    assert sum("pulls rho" in str(note.message) for note in notes) == 2
    with pytest.raises(spmlm.InputError, match="missing values"):
        spmlm.sar("y ~ x2", data, lag=GAPS.W, missing="raise")


@pytest.mark.parametrize("scenario", [ALL, HEAVY], ids=str)
@pytest.mark.long
def test_the_report_the_table_and_the_prior_take_them(scenario, tmp_path):
    model = scenario.model(simulated(scenario))
    prior, fit = sampled(model, prior_only=True, draws=5), invented(model, 50, nu=5.0)
    fit._inference.info.update(prior._inference.info, prior_only=False)
    spmlm.report({"model": fit}, tmp_path / "report.html")
    assert "6 more rows without an outcome" in (tmp_path / "report.html").read_text()
    assert any("(residual): x2" in str(label) for label in spmlm.table(fit).index)
    assert np.isfinite(prior.idata.posterior["y_missing"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": 1.0}, "use se="),
        ({"sigma": "x2 + (1 | g)"}, "fixed terms alone"),
        ({"sigma": "y"}, "reads the outcome"),
        ({"sigma": "x2 + I(2 * x2)"}, "In sigma="),
        ({"sigma": "x2", "se": "n"}, "Keep one"),
        ({"sigma": "x2", "family": "poisson"}, "follows from its mean"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(spmlm.InputError, match=message):
        spmlm.mlm("y ~ x1", SPREAD.data.assign(y=simulated(SPREAD)), **options)


def test_what_students_t_cannot_do_among_linked_rows_is_refused():
    _, truth, fit = at_truth(HEAVY)
    with pytest.raises(spmlm.InputError, match='needs sampler="nuts"'):
        spmlm.fit(fit.model, sampler="gibbs")
    with pytest.raises(spmlm.InputError, match="no closed form"):
        fit.pointwise(leave_out="g")
    with pytest.raises(spmlm.InputError, match="their outcomes empty"):
        fit.predict(HEAVY.data[:1].set_axis([99]), lag=np.ones((13, 13)), given="fitted")
    assert_allclose(fit.predict(HEAVY.data[~HEAVY.observed])["mean"], truth["y_missing"])


@pytest.mark.slow
def test_both_samplers_agree():
    scenario = Scenario({"g": "IID"}, lag=True, within=True, missing=True, sigma=True, n_rows=90)
    truth = scenario.simulate(np.random.default_rng(3))[0] | {"beta_sigma": [-0.5, 0.4]}  # A steep one slows NUTS.
    model = scenario.model(scenario.outcome_law(truth).rvs(random_state=1).ravel())
    gibbs, nuts = (sampled(model, sampler=one, draws=1000, tune=1000)._posterior for one in ("gibbs", "nuts"))
    for name in ("rho", "beta", "beta_sigma", "y_missing"):
        assert_agree(*(one[name].to_numpy().reshape(4, 1000, -1)[..., -1] for one in (gibbs, nuts)), name)
