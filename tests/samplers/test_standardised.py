"""The sampler of every family but the Gaussian, against answers that need no Markov chain."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import spmlm_pymc as spmlm
from spmlm_pymc.samplers import gibbs
from spmlm_pymc.samplers.standardised import approximation
from tests import dense

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
QUIET = {"random_seed": 0, "progressbar": False}


def assert_matches_weighted_draws_from_the_prior(scenario, draws=500, seed=0):
    rng, (n_hypers, n) = np.random.default_rng(4), (3000, 60)
    _, y = scenario.simulate(rng)
    fit = spmlm.fit(scenario.model(y), draws=draws, random_seed=seed, progressbar=False)

    # So few rows leave the posterior near the prior. Each draw of the hyperparameters gets many of β and θ.
    hypers = [scenario.draw_parameters(rng) for _ in range(n_hypers)]
    truths = {name: np.repeat([one[name] for one in hypers], n, axis=0) for name in hypers[0]}
    k = truths["beta"].shape[1]
    truths["beta"] = rng.normal([0.3, -0.2], [1, 0.5], (n_hypers * n, 2))[:, -k:]
    eta = truths["beta"] @ scenario.X.T[-k:] + scenario.data.off.to_numpy()
    for group in scenario.kinds:
        values, vectors = np.linalg.eigh([scenario.effect_law(group, one)[1] for one in hypers])
        theta = rng.normal(size=(n_hypers, n, values.shape[1])) * np.sqrt(values.clip(0))[:, None] @ vectors.mT
        truths[f"theta_{group}"] = theta.reshape(n_hypers * n, -1)
        eta = eta + truths[f"theta_{group}"] @ scenario.delta(group).T
    with np.errstate(all="ignore"):  # a few draws from the prior give counts beyond any number
        law = scenario.law_given(eta, {name: values[:, None] for name, values in truths.items()})
        each = law.logpdf(y) if scenario.family == "student_t" else law.logpmf(y)
        if scenario.suppressed:
            within = special.logsumexp([law.logpmf(np.array(count)) for count in range(1, 5)], axis=0)
            each = np.where((y >= 1) & (y <= 4), within, each)
    weights = special.softmax(np.nan_to_num(each.sum(axis=1), nan=-np.inf))
    noise = np.sum(weights.reshape(n_hypers, n).sum(axis=1) ** 2) + 1 / fit.summary().ess_bulk.min()
    assert noise < 1 / 200
    for name, values in truths.items():
        drawn = fit._posterior[name].to_numpy().reshape(4 * draws, -1)
        varies = drawn.std(axis=0) > 1e-9
        for chance in (0.1, 0.5, 0.9):
            below = weights @ (values.reshape(len(weights), -1) < np.quantile(drawn, chance, axis=0))
            assert np.all(np.abs(below - chance)[varies] < 4.5 * np.sqrt(chance * (1 - chance) * noise)), name
    return fit


@pytest.mark.parametrize(
    "scenario",
    [
        dense.Scenario({}, family="bernoulli", n_rows=30),
        dense.Scenario({"g": "BYM2"}, family="bernoulli", n_rows=20, wishart=True),
        dense.Scenario({"g": "Membership", "h": "AR1"}, family="binomial", n_rows=10, wishart=True, suppressed=True),
        dense.Scenario({"g": "ICAR"}, family="poisson", n_rows=10),
        dense.Scenario({"g": "RW2"}, family="negative_binomial", n_rows=10, suppressed=True),
        dense.Scenario({"g": "SAR"}, family="zero_inflated_poisson", n_rows=10),
        dense.Scenario({"g": "ProperCAR"}, family="ordinal", n_rows=7),
        dense.Scenario({"g": "IID"}, family="student_t", n_rows=3),
    ],
    ids=str,
)
def test_it_agrees_with_weighted_draws_from_the_prior(scenario):
    assert_matches_weighted_draws_from_the_prior(scenario)


@pytest.mark.slow
def test_it_agrees_where_a_far_row_has_a_random_slope():
    """That row is a wall which no Gaussian approximation follows, so the chains mix slowly and need more draws."""
    scenario = dense.Scenario({"g": "Leroux"}, family="bernoulli", n_rows=6, slopes=1, skewed=True)
    assert_matches_weighted_draws_from_the_prior(scenario, draws=2000)


def test_a_poor_approximation_and_a_poor_proposal_cost_no_exactness(monkeypatch):
    def spoilt(self, cells, nodes):
        first = approximation.GaussianApproximation.first(cells, nodes.centre)
        return first._replace(terms=first.terms * [[4.0], [-2.0]])

    monkeypatch.setattr(approximation.GaussianApproximation, "settled", spoilt)
    monkeypatch.setattr(gibbs, "tune", lambda target, workers, rng, fitted, budget: gibbs.Plan(fitted.moved(3.0)))
    assert_matches_weighted_draws_from_the_prior(dense.Scenario({"g": "ICAR"}, family="poisson", n_rows=10))


def test_merged_rows_give_the_posterior_of_their_counts():
    rng, areas = np.random.default_rng(0), dense.areas_of(dense.grid(3, 3))
    people = pd.DataFrame({"g": rng.choice(areas.ids, 400), "x": rng.integers(2, size=400), "y": rng.random(400) < 0.4})
    counts = people.groupby(["g", "x"], as_index=False).y.agg(["sum", "size"]).rename(columns={"sum": "y"})
    priors = spmlm.Priors(beta=(0, 2))
    each = spmlm.fit(spmlm.spatial_logit("y ~ x + (1 | g)", people, areas, priors=priors), **QUIET)
    merged = spmlm.fit(spmlm.spatial_logit("y ~ x + (1 | g)", counts, areas, trials="size", priors=priors), **QUIET)
    for name in ("beta", "sigma2_g"):
        dense.assert_agree(each._posterior[name][..., -1].to_numpy(), merged._posterior[name][..., -1].to_numpy(), name)


def test_complete_separation_gives_a_note_and_the_finite_posterior_of_quadrature():
    x = np.linspace(-1, 1, 40)
    with pytest.warns(spmlm.DataWarning, match="separat"):
        model = spmlm.multilevel("y ~ x", pd.DataFrame({"x": x, "y": x > 0}), family="bernoulli")
    fit = spmlm.fit(model, **QUIET)
    a, b = np.meshgrid(np.linspace(-10, 10, 201), np.linspace(-5, 40, 451))
    log_density = special.log_expit(np.sign(x) * (a[..., None] + b[..., None] * x)).sum(axis=-1)
    weights = special.softmax(log_density - (a / 2.5) ** 2 / 2 - (b * x.std() / 2.5) ** 2 / 2)
    slope = fit.summary().loc["beta[x]"]
    assert slope["mean"] == pytest.approx(np.sum(weights * b), abs=4 * slope.sd / np.sqrt(slope.ess_bulk))
    assert fit.summary().loc["odds_ratio[x]", "lower"] == pytest.approx(np.exp(slope.lower), rel=1e-3)


def many_small_areas(n_areas, each, sd):
    rng = np.random.default_rng(1)
    home, x = np.repeat(np.arange(n_areas), each), rng.normal(size=n_areas * each)
    y = rng.random(len(x)) < special.expit(x + sd * rng.normal(size=n_areas)[home])
    return pd.DataFrame({"y": 1 * y, "x": x, "g": home})


def test_a_row_with_a_likelihood_of_one_changes_nothing():
    rows, priors = many_small_areas(400, 3, 1.5), spmlm.Priors(beta=(0, 5), sigma=2)
    far = pd.concat([rows, pd.DataFrame({"y": [1], "x": [400.0], "g": [0]})])
    first, second = (
        spmlm.fit(spmlm.mlm("y ~ x + (1 | g)", one, family="bernoulli", priors=priors), **QUIET) for one in (rows, far)
    )
    for name in ("beta", "sigma2_g"):
        dense.assert_agree(first._posterior[name][..., -1].to_numpy(), second._posterior[name][..., -1].to_numpy())


def test_the_variance_of_many_pairs_has_the_posterior_of_quadrature():
    """The approximation is at its worst here, and the chains start far from the answer."""
    rows = many_small_areas(300, 2, 3)
    priors = spmlm.Priors(beta=(0, 1e-6), sigma=3)
    fit = spmlm.fit(spmlm.mlm("y ~ offset(x) + (1 | g)", rows, family="bernoulli", priors=priors), **QUIET)
    sds, u = np.linspace(1, 7, 300), np.linspace(-30, 30, 601)
    each = special.expit((2 * rows.y.to_numpy()[:, None] - 1) * (rows.x.to_numpy()[:, None] + u))
    marginal = each.reshape(300, 2, -1).prod(axis=1) @ (np.exp(-((u[:, None] / sds) ** 2) / 2) / sds)
    weights = special.softmax(np.log(marginal).sum(axis=0) - 2 * np.log1p((sds / 3) ** 2 / 3))
    variance = fit.summary().loc["sigma2_g[Intercept]"]
    assert variance.ess_bulk > 1000
    assert variance["mean"] == pytest.approx(weights @ sds**2, abs=4 * variance.sd / np.sqrt(variance.ess_bulk))


def test_rare_events_out_of_whole_populations_mix_and_recover_the_truth():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"g": range(1000), "y": rng.binomial(2000, special.expit(rng.normal(-8, 1.5, 1000)))})
    table = spmlm.fit(spmlm.mlm("y | trials(2000) ~ (1 | g)", rows, family="binomial"), **QUIET).summary().head(2)
    assert table.ess_bulk.min() > 1000
    assert np.all(np.abs(table["mean"] - [-8, 2.25]) < 3.5 * table.sd)


@pytest.mark.parametrize("cases_an_area", [0.3, 7000, 1e7])
def test_bym2_mixes_whatever_the_size_of_the_counts(cases_an_area):
    rng, areas = np.random.default_rng(1), dense.areas_of(dense.grid(8, 8))
    risk = 0.4 * np.sin(3 * (np.arange(64) // 8) / 7) + rng.normal(0, 0.05, 64)
    rows = pd.DataFrame({"g": areas.ids, "e": rng.gamma(2, cases_an_area / 2, 64)})
    rows["y"] = rng.poisson(rows.e * np.exp(risk))
    model = spmlm.multilevel("y ~ (1 | g)", rows, effects={"g": spmlm.BYM2(areas)}, family="poisson", exposure="e")
    assert spmlm.fit(model, **QUIET).summary().ess_bulk.min() > 1000


def test_it_compiles_nothing_with_pytensor():
    scenario = dense.Scenario({"g": "Leroux"}, family="ordinal")
    model = scenario.model(scenario.simulate(np.random.default_rng(0))[1])
    assert spmlm.fit(model, draws=1, chains=3, tune=0, **QUIET).info["sampler"] == "gibbs"
    assert not model._is_built
