import os
import signal
import subprocess
import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from threadpoolctl import threadpool_limits

import spmlm_pymc as spmlm
from spmlm_pymc.samplers import chains, gibbs, tuning
from spmlm_pymc.samplers.gaussian import GaussianTarget
from spmlm_pymc.samplers.hyperparameters import decode
from spmlm_pymc.samplers.mixture import Mixture
from tests import dense
from tests.exact import quantile_error

QUIET = {"random_seed": 0, "progressbar": False}


def leroux_model(lam=0.5, sd=1.0, slopes=0, side=8, each=5, priors=None, scale=1.0):
    rng, adjacency = np.random.default_rng(2), dense.grid(*np.broadcast_to(side, 2))
    areas, n = dense.areas_of(adjacency), len(adjacency) * each
    theta = sd * np.linalg.cholesky(dense.covariance("Leroux", adjacency, lam)) @ rng.normal(size=(len(adjacency), 3))
    x, home = np.column_stack([np.ones(n), rng.normal(size=(n, 2))]), np.arange(n) % len(adjacency)
    y = x.sum(axis=1) + (theta[home] * x)[:, : 1 + slopes].sum(axis=1) + rng.normal(size=n)
    data = pd.DataFrame({"y": y * scale, "a": x[:, 1], "b": x[:, 2], "g": areas.ids[home]})
    return spmlm.mlcar(f"y ~ a + b + ({' + '.join(['1', 'a', 'b'][: 1 + slopes])} | g)", data, areas, priors=priors)


def assert_matches_importance_sampling(fit):
    """Brute force over the density that test_marginal holds against dense algebra, with no code of the sampler's."""
    target, rng = GaussianTarget(fit._spec), np.random.default_rng(1)
    centre, shape = np.zeros(target.dimension), 9 * np.eye(target.dimension)
    for n in [10_000] * 8 + [300_000]:
        proposal = stats.multivariate_t(centre, shape, df=3)
        # Half come from independent Cauchys, which reach along the arms of an L-shaped posterior as one t cannot.
        arms = stats.cauchy(centre, np.sqrt(np.diag(shape)))
        points = np.vstack([proposal.rvs(n // 2, random_state=rng), arms.rvs((n // 2, len(centre)), random_state=rng)])
        log_source = np.logaddexp(proposal.logpdf(points), arms.logpdf(points).sum(axis=1))
        log_weights = target.score(points).log_density - log_source
        weights = np.exp(log_weights - log_weights.max())
        gentle = np.minimum(weights, np.sort(weights)[-50])
        centre, shape = np.average(points, axis=0, weights=gentle), np.cov(points.T, aweights=gentle)
    weights /= weights.sum()
    assert 1 / (weights @ weights) > 2000
    with np.errstate(all="ignore"):
        values = decode(fit._spec, points)[0].values
    for name, exact in values.items():
        if np.ptp(exact) == 0:  # fixed by the priors
            continue
        drawn = fit._posterior[name].to_numpy()
        places = (
            zip(*np.triu_indices(exact.shape[1], 1), strict=True) if exact.ndim == 3 else np.ndindex(exact.shape[1:])
        )
        for place, chance in product(places, (0.05, 0.5, 0.95)):
            ours, theirs = drawn[:, :, *place], exact[:, *place]
            assert abs(quantile_error(ours, theirs, weights, chance)) < 4.5, (name, place, chance)


HARD = {
    "lambda near 0": {"lam": 0.0, "side": 14},
    "lambda near 1": {"lam": 0.9999, "side": 14},
    "no variance": {"sd": 0.0},
    "no variance under the vague inverse gamma": {"sd": 0.0, "priors": "conjugate", "scale": 30.0},
    "a second mode at the prior's scale": {"sd": 0.7, "priors": spmlm.Priors(sigma2=(1, 1e-5), lam=0.5)},
    "three terms": {"slopes": 2},
    "one row an area": {"each": 1, "side": 12},
    "five areas": {"side": (1, 5)},
    "five areas and three terms": {"side": (1, 5), "slopes": 2, "each": 10},
}


@pytest.mark.parametrize("case", HARD)
def test_it_is_right_and_mixes_in_hard_places(case):
    fit = spmlm.fit(leroux_model(**HARD[case]), **QUIET)
    assert not fit._inference.complaints
    assert_matches_importance_sampling(fit)


@pytest.mark.parametrize(("steps", "attempts"), [(1, 3), (13, 1)], ids=["by refitting", "by local moves"])
def test_it_recovers_from_a_bad_proposal(monkeypatch, steps, attempts):
    def bad(target, workers, rng, fitted, budget):
        return tuning.Plan(
            Mixture.of(fitted.shares, fitted.centres + 2 * np.sqrt(np.diag(fitted.spread)), fitted.scales / 6), steps
        )

    monkeypatch.setattr(gibbs, "tune", bad)
    monkeypatch.setattr(chains, "_ATTEMPTS", attempts)
    fit = spmlm.fit(leroux_model(), **QUIET)
    assert fit.summary().ess_bulk.min() > 300
    assert_matches_importance_sampling(fit)


def test_units_and_origins_in_the_millions_only_rescale_the_estimates():
    scenario = dense.Scenario({"g": "SAR"}, lag=True, covariates=True, n_rows=200)
    data = scenario.data.assign(y=scenario.simulate(np.random.default_rng(3))[1])

    def fitted(unit, origin):
        table = pd.DataFrame({"z": scenario.z * unit}, scenario.areas.ids)
        changed = data.assign(y=data.y * unit * 10 + origin, x1=data.x1 / unit, x2=data.x2 * unit + origin * 400)
        options = {"lag": scenario.W, "covariates": "z", "isolates": "intercept"}
        areas = dense.areas_of(scenario.adjacency, table=table)
        return spmlm.fit(spmlm.area_lag("y ~ x1 + x2 + (1 + x1 | g)", changed, areas, **options), **QUIET)._posterior

    plain, large = fitted(1.0, 0.0), fitted(1e6, 1e8)
    factors = {
        "rho": 1,
        "lambda_g": 1,
        "sigma2_e": 1e12,
        "sigma2_g": [1e12, 1e24],
        "gamma_g": 1,
        "theta_g": [1e6, 1e12],
    }
    for name, factor in factors.items():
        # The same seed gives the same draws, but for the odd acceptance that rounding tips.
        assert np.isclose(large[name].to_numpy() / factor, plain[name], rtol=1e-2, atol=1e-2).mean() > 0.99, name
    assert np.isclose(large["beta"][..., 1:3] / [1e12, 1], plain["beta"][..., 1:3], atol=1e-2).mean() > 0.99


def test_rounding_cannot_make_up_a_peak_where_the_variance_of_a_singular_prior_vanishes():
    """The rows lie on a line. So below a small σ, the density of log σ falls as σ does."""
    years = np.repeat([2001, 2002, 2005, 2015], 75)
    rows = pd.DataFrame({"t": years, "y": 0.1 * (years + np.random.default_rng(0).normal(size=300)) - 200})
    target = GaussianTarget(spmlm.multilevel("y ~ 1 + (1 | t)", rows, effects={"t": spmlm.RW2()})._spec)
    logs = np.linspace(-10, -30, 20_000)
    excess = target.log_density(np.column_stack([0 * logs, logs])) - logs
    assert excess.max() < excess[0] + 1


def test_rounding_cannot_make_up_a_density_where_the_residual_variance_vanishes():
    target = GaussianTarget(leroux_model(each=1)._spec)
    points = np.outer(-np.arange(3, 200, 0.5), [1, 0, 0])
    density = target.score(points).log_density
    assert np.all(density[1:] < density[0])


def test_a_slope_of_the_calendar_year_mixes():
    us = spmlm.datasets.us_income()
    assert not spmlm.fit(
        spmlm.mlcar("log_relative ~ year + (1 + year | state)", us.data, us.areas), **QUIET
    )._inference.complaints


@pytest.mark.parametrize(
    "scenario",
    [
        dense.Scenario({"g": "SAR"}, lag=True, n_rows=400),
        dense.Scenario({"g": "Leroux"}, family="binomial", n_rows=1000),
        dense.Scenario({"g": "IID"}, family="negative_binomial", n_rows=200),
    ],
    ids=str,
)
def test_a_seed_repeats_exactly_whatever_the_threads(scenario):
    truth = scenario.with_effects(
        {**scenario.draw_parameters(np.random.default_rng(0)), "sigma2_g": [4.0]}, np.random.default_rng(0)
    )
    y = scenario.outcome_law(truth).rvs(random_state=0).ravel()
    fits = []
    for threads, seed in ((1, 7), (3, 7), (1, 8)):
        with threadpool_limits(threads):
            options = {"draws": 600, "tune": 60, "random_seed": seed, "threads": threads, "progressbar": False}
            fits.append(spmlm.fit(scenario.model(y), **options)._posterior)
    assert fits[0].equals(fits[1])
    assert not fits[0].equals(fits[2])


def test_it_shows_progress_only_if_asked(capsys):
    spmlm.fit(leroux_model(), random_seed=0)
    assert "1000/1000" in capsys.readouterr().err
    spmlm.fit(leroux_model(), **QUIET)
    assert capsys.readouterr() == ("", "")


@pytest.mark.slow
def test_it_says_when_it_compiles_and_then_uses_the_cache(tmp_path):
    script = "import spmlm_pymc as s; us = s.datasets.us_income(); s.fit(s.mlm(us.formula, us.data))"
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "capture_output": True, "text": True}
    said = [subprocess.run([sys.executable, "-c", script], check=True, **options).stderr for _ in range(2)]
    assert [text.count("Compiling") for text in said] == [1, 0]


def test_it_recovers_the_truth_of_the_simulated_survey():
    survey = spmlm.datasets.simulated_survey()
    posterior = spmlm.fit(spmlm.mlcar(survey.formula, survey.data, survey.areas), **QUIET)._posterior
    for name in ("beta", "sigma2_e", "lambda_district", "sigma2_district", "corr_district"):
        lower, upper = posterior[name].quantile([0.001, 0.999], ("chain", "draw")).to_numpy()
        truth = np.asarray(survey.truth[name])
        assert np.all((lower - 1e-12 <= truth) & (truth <= upper + 1e-12)), name


def test_a_short_run_warns_by_name():
    with pytest.warns(spmlm.ConvergenceWarning) as caught:
        spmlm.fit(leroux_model(), draws=20, **QUIET)
    assert any("ESS" in str(one.message) and "lambda_g" in str(one.message) for one in caught)
    with warnings.catch_warnings(action="error"):
        spmlm.fit(leroux_model(), **QUIET)


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
@pytest.mark.parametrize(
    ("sampler", "family"),
    [("gibbs", "gaussian"), ("gibbs", "student_t"), pytest.param("nuts", "gaussian", marks=pytest.mark.slow)],
)
@pytest.mark.long
def test_ctrl_c_stops_it(sampler, family):
    script = f"""
import signal, sys, spmlm_pymc as spmlm
signal.signal(signal.SIGINT, signal.default_int_handler)
us = spmlm.datasets.us_income()
model = spmlm.mlm("log_relative ~ decade + (1 | state)", us.data, family="{family}")
if "{sampler}" == "gibbs":
    spmlm.fit(model, draws=10, tune=10, progressbar=False)
    print("ready", flush=True)
else:  # It is ready once the compiled model samples.
    import nutpie
    start = nutpie.sample
    nutpie.sample = lambda *args, **options: (start(*args, **options), print("ready", flush=True))[0]
spmlm.fit(model, sampler="{sampler}", draws=60_000, progressbar=False)
print("finished")
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        assert run.stdout.readline() == "ready\n"
        with pytest.raises(subprocess.TimeoutExpired):
            run.wait(0.2)
        run.send_signal(signal.SIGINT)
        out, err = run.communicate(timeout=120)
    assert "finished" not in out
    assert "KeyboardInterrupt" in err
