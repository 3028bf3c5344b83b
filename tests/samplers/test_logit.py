import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import spmlm_pymc as spmlm
from spmlm_pymc.fitting.sampling import read_options
from spmlm_pymc.samplers import gibbs
from tests import dense

QUIET = {"random_seed": 0, "progressbar": False}


@pytest.fixture(params=["corrected Laplace", "Pólya-Gamma"])
def method(request, monkeypatch):
    if request.param == "Pólya-Gamma":
        monkeypatch.setattr(gibbs, "_MOST_CORRECTED_STEPS", 0)
    return request.param


@pytest.mark.parametrize(
    "scenario",
    [
        dense.Scenario({}, family="bernoulli", n_rows=30),
        dense.Scenario({"g": "BYM2"}, family="bernoulli", n_rows=20, wishart=True),
        dense.Scenario({"g": "Leroux"}, family="bernoulli", n_rows=20, slopes=1, wishart=True),
        dense.Scenario({"g": "Membership", "h": "AR1"}, family="binomial", n_rows=10, wishart=True),
    ],
    ids=str,
)
def test_it_agrees_with_weighted_draws_from_the_prior(scenario, method):
    rng = np.random.default_rng(4)
    _, y = scenario.simulate(rng)
    fit = spmlm.fit(scenario.model(y), draws=500, tune=300, **QUIET)
    assert fit.info["method"].startswith(method)

    # So few rows leave the posterior near the prior. Each draw of the hyperparameters gets many of β and θ.
    hypers, n = [scenario.draw_parameters(rng) for _ in range(1500)], 100
    truths = {name: np.repeat([one[name] for one in hypers], n, axis=0) for name in hypers[0]}
    truths["beta"] = rng.normal([0.3, -0.2], [1, 0.5], (1500 * n, 2))
    eta = truths["beta"] @ scenario.X.T + scenario.data.off.to_numpy()
    for group in scenario.kinds:
        roots = np.linalg.cholesky([scenario.effect_law(group, one)[1] for one in hypers])
        theta = (rng.normal(size=(1500, n, roots.shape[1])) @ roots.transpose(0, 2, 1)).reshape(1500 * n, -1)
        truths[f"theta_{group}"], eta = theta, eta + theta @ scenario.delta(group).T
    weights = special.softmax(stats.binom.logpmf(y, scenario.data.n.to_numpy(), special.expit(eta)).sum(axis=1))
    noise = np.sum(weights.reshape(1500, n).sum(axis=1) ** 2) + 1 / fit.summary().ess_bulk.min()
    assert noise < 1 / 200
    for name, values in truths.items():
        draws = fit._posterior[name].to_numpy().reshape(2000, -1)
        varies = draws.std(axis=0) > 1e-9
        for chance in (0.1, 0.5, 0.9):
            below = weights @ (values.reshape(len(weights), -1) < np.quantile(draws, chance, axis=0))
            assert np.all(np.abs(below - chance)[varies] < 4.5 * np.sqrt(chance * (1 - chance) * noise)), name


def test_merged_rows_give_the_posterior_of_their_counts(method):
    rng, areas = np.random.default_rng(0), dense.areas_of(dense.grid(3, 3))
    people = pd.DataFrame({"g": rng.choice(areas.ids, 400), "x": rng.integers(2, size=400), "y": rng.random(400) < 0.4})
    counts = people.groupby(["g", "x"], as_index=False).y.agg(["sum", "size"]).rename(columns={"sum": "y"})
    options = {"priors": spmlm.Priors(beta=(0, 2))}
    each = spmlm.fit(spmlm.spatial_logit("y ~ x + (1 | g)", people, areas, **options), draws=400, **QUIET)
    merged = spmlm.fit(
        spmlm.spatial_logit("y ~ x + (1 | g)", counts, areas, trials="size", **options), draws=400, **QUIET
    )
    for name in ("beta", "sigma2_g"):
        dense.assert_agree(each._posterior[name][..., -1].to_numpy(), merged._posterior[name][..., -1].to_numpy(), name)


def test_complete_separation_gives_the_finite_posterior_of_quadrature():
    x = np.linspace(-1, 1, 40)
    model = spmlm.multilevel("y ~ x", pd.DataFrame({"x": x, "y": x > 0}), family="bernoulli")
    fit = spmlm.fit(model, **QUIET)
    a, b = np.meshgrid(np.linspace(-10, 10, 201), np.linspace(-5, 40, 451))
    log_density = special.log_expit(np.sign(x) * (a[..., None] + b[..., None] * x)).sum(axis=-1)
    weights = special.softmax(log_density - (a / 2.5) ** 2 / 2 - (b * x.std() / 2.5) ** 2 / 2)
    slope = fit.summary().loc["beta[x]"]
    assert slope["mean"] == pytest.approx(np.sum(weights * b), abs=4 * slope.sd / np.sqrt(slope.ess_bulk))
    assert fit.summary().loc["odds_ratio[x]", "lower"] == pytest.approx(np.exp(slope.lower), rel=1e-3)


def test_it_declines_rare_events_out_of_whole_populations():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"g": range(2000), "n": 2000, "y": rng.binomial(2000, special.expit(rng.normal(-8, 1.5, 2000)))}
    )
    spec = spmlm.mlm("y ~ (1 | g)", data, family="binomial", trials="n")._spec
    with pytest.raises(gibbs.TooSlow, match="NUTS is the faster"):
        gibbs.Gibbs().sample(spec, read_options(QUIET)[1], may_decline=True)


def test_many_small_areas_mix_and_recover_the_truth():
    rng = np.random.default_rng(1)
    home, x = np.repeat(np.arange(500), 4), rng.normal(size=2000)
    y = rng.random(2000) < special.expit(0.5 * x + 1.5 * rng.normal(size=500)[home])
    fit = spmlm.fit(
        spmlm.mlm("y ~ x + (1 | g)", pd.DataFrame({"y": y, "x": x, "g": home}), family="bernoulli"), **QUIET
    )
    table = fit.summary().loc[["beta[x]", "sigma2_g[Intercept]"]]
    assert fit.info["method"].startswith("Pólya-Gamma")
    assert not fit._inference.complaints
    assert np.all(np.abs(table["mean"] - [0.5, 2.25]) < 3.5 * table.sd)
