"""s(x), against dense algebra in another basis, and against what must not matter."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import spmlm_pymc as spmlm
from spmlm_pymc import PC
from spmlm_pymc._codes import Coded
from spmlm_pymc.backend import spec_of
from tests.analysis.worlds import invented, sampled, table

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame({"x": RNG.gamma(3, size=40)})
ROWS["y"] = np.sin(ROWS.x) + RNG.normal(0, 0.3, 40)
PRIORS = spmlm.Priors(beta=(0, 1), sigma=PC(2, 0.05), sigma_e=PC(1, 0.05))
SKEWED = {
    "even": np.linspace(0, 1, 200),
    "lognormal": RNG.lognormal(0, 3, 200),
    "mostly zero": RNG.exponential(size=200) * (RNG.random(200) < 0.2),
    "three values": np.resize([1.0, 2, 7], 200),
    "one far row": np.append(RNG.random(199), 1e5),
    "nearly tied": np.resize([0.3, 0.1 + 0.2, 0.3 + 1e-7, 1, 2], 200),
}


def prior_covariance(spec):
    """That of the curve's bends over the fitted rows, at σ = 1."""
    structure, basis = spec.group().structure, spec.rows.indicators(spec.sizes).toarray()
    covariance, constraints = np.linalg.inv(structure.precision({}).toarray()), structure.constraints.toarray()
    crossed = constraints @ covariance
    return basis @ (covariance - crossed.T @ np.linalg.solve(crossed @ constraints.T, crossed)) @ basis.T


def integrated_covariance(x, knots):
    """The same from its definition: f″ is linear between the knots, and is integrated twice on a fine grid."""
    grid = np.linspace(knots[0], knots[-1], 40_001)
    middle, step = (grid[1:] + grid[:-1]) / 2, grid[1] - grid[0]
    hats = np.column_stack([np.interp(middle, knots, one) for one in np.eye(len(knots))])
    penalty = hats.T * np.diff(knots)[np.searchsorted(knots, middle) - 1] ** 3 @ hats
    curves, lines = (x[:, None] - middle).clip(0) @ hats * step, np.vander(x, 2)
    curves -= lines @ np.linalg.lstsq(lines, curves)[0]
    covariance = curves @ np.linalg.solve(penalty, curves.T)
    return covariance / np.diag(covariance).mean()


@cache
def exact():
    """The posterior mean and sd of each row's expected outcome, the mean of σ, and each row's LOO score."""
    splines, lines = spec_of(spmlm.mlm("y ~ s(x, k=8)", ROWS)).group().mapper, np.vander(ROWS.x, 2)
    bends = integrated_covariance(ROWS.x.to_numpy(), splines.origin + splines.width * splines.knots)
    y, found = ROWS.y.to_numpy(), []
    for sigma in np.geomspace(0.02, 12, 40):
        for noise in np.geomspace(0.15, 0.8, 30):
            inverse = np.linalg.inv(lines @ lines.T + sigma**2 * bends + noise**2 * np.eye(len(y)))
            pull, own = inverse @ y, np.diag(inverse)
            log_prior = np.log(sigma * noise) + np.log(0.05) * (sigma / 2 + noise)
            weight = log_prior + (np.linalg.slogdet(inverse)[1] - y @ pull) / 2
            alone = stats.norm.pdf(pull / own, scale=own**-0.5)
            found.append((weight, sigma, y - noise**2 * pull, noise**2 - noise**4 * own, alone))
    weights, sigmas, means, variances, alone = map(np.array, zip(*found, strict=True))
    weights = special.softmax(weights)
    sd = np.sqrt(weights @ (variances + means**2) - (weights @ means) ** 2)
    return weights @ means, sd, weights @ sigmas, -np.log(weights @ (1 / alone))


@pytest.mark.parametrize("sampler", ["gibbs", pytest.param("nuts", marks=pytest.mark.slow)])
def test_the_posterior_and_loo_are_those_of_dense_algebra(sampler):
    fit = sampled(spmlm.mlm("y ~ s(x, k=8)", ROWS, priors=PRIORS), sampler=sampler, draws=1000, tune=500)
    (mean, sd, sigma, scores), found = exact(), fit.predict(ROWS)
    error, sigmas = 4.5 / np.sqrt(fit.summary().ess_bulk.min()), np.sqrt(fit.idata.posterior["sigma2_s(x)"])
    assert error < 0.2
    assert np.all(np.abs(found["mean"] - mean) < error * sd)
    np.testing.assert_allclose(found["sd"], sd, rtol=error)
    assert abs(sigmas.mean() - sigma) < error * sigmas.std()
    np.testing.assert_allclose(fit.pointwise()["elpd_loo"], scores, atol=error)


@pytest.mark.parametrize("kind", SKEWED)
def test_any_column_gives_a_scaled_prior_that_ignores_units_origin_and_order(kind):
    rows = pd.DataFrame({"x": SKEWED[kind], "y": np.resize(ROWS.y, 200)})
    first, other = (spec_of(spmlm.mlm("y ~ s(x)", one)) for one in (rows, rows.assign(x=rows.x * 365 + 1990)[::-1]))
    covariance = prior_covariance(first)
    assert np.diag(covariance).mean() == pytest.approx(1, rel=1e-4)
    np.testing.assert_allclose(covariance @ np.column_stack([np.ones(200), rows.x / rows.x.std()]), 0, atol=1e-4)
    np.testing.assert_allclose(prior_covariance(other)[::-1, ::-1], covariance, atol=1e-2)
    assert str(first.group().covariance) == str(other.group().covariance)


def test_beyond_its_rows_a_curve_goes_on_along_its_tangent_with_a_note():
    fit, (low, high) = invented(spmlm.mlm("y ~ s(x)", ROWS)), ROWS.x.agg(["min", "max"])
    for end, outwards in ((low, -1), (high, 1)):
        x = end + outwards * np.array([-1e-6, 0, 1, 1e9])
        with pytest.warns(spmlm.DataWarning, match="2 values of 'x'.*straight line"):
            slopes = np.diff(fit.predict(pd.DataFrame({"x": x}))["mean"]) / np.diff(x)
        np.testing.assert_allclose(slopes, slopes[0], rtol=1e-3)


@pytest.mark.filterwarnings("error")
def test_a_cyclic_curve_repeats_and_joins_smoothly():
    spec = spec_of(model := spmlm.mlm("y ~ s(x, cycle=5, k=9)", ROWS))
    fit, x = invented(model), ROWS.x.min() + np.array([-1e-4, 0, 1e-4, 1.3, 6.3, -48.7])
    before, at, after, *repeated = fit.predict(pd.DataFrame({"x": x}))["mean"]
    assert after - at == pytest.approx(at - before, rel=1e-2)
    np.testing.assert_allclose(repeated, repeated[0])
    assert spec.coefficients == ("Intercept",)
    np.testing.assert_allclose(prior_covariance(spec).sum(axis=0), 0, atol=1e-8)


@pytest.mark.parametrize(
    ("terms", "words"), [("s(yes)", "three different"), ("s(firm)", r"\(1 \| firm\)"), ("s(tries, cycle=1)", "cycle")]
)
def test_a_column_that_has_no_curve_gets_a_remedy(terms, words):
    with pytest.raises(spmlm.InputError, match=words):
        spmlm.mlm(f"y ~ {terms}", table())


def test_a_labelled_column_needs_its_codes_asked_for():
    labels = pd.Index([Coded(f"Wave {i}", i) for i in range(5)], dtype=object)
    rows = ROWS.assign(wave=pd.Categorical.from_codes(np.arange(40) % 5, labels, ordered=True))
    with pytest.raises(spmlm.InputError, match=r"as.numeric\(wave\)"):
        spmlm.mlm("y ~ s(wave)", rows)
    assert spec_of(spmlm.mlm("y ~ s(as.numeric(wave))", rows)).group().mapper.n_distinct == 5


def wavy(n, turns, seed):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"x": rng.random(n), "z": rng.normal(size=n), "kind": rng.choice(["a", "b"], n)})
    return rows.assign(wave=np.sin(2 * np.pi * turns * rows.x), noise=rng.normal(0, 0.3, n))


@pytest.mark.filterwarnings("error::spmlm_pymc.DataWarning")
def test_a_note_says_when_k_is_too_small_and_only_then():
    rows = wavy(600, 5, 0).eval("y = wave + noise")
    with pytest.warns(spmlm.DataWarning, match="k=6 may be too small for s"):
        sampled(spmlm.mlm("y ~ s(x, k=6)", rows))
    sampled(spmlm.mlm("y ~ s(x)", rows))


def test_by_gives_each_category_its_curve_and_a_number_a_varying_slope():
    rows = wavy(400, 1, 1).eval("truth = (kind == 'a') * (2 + wave) + z * (1 - wave)").eval("y = truth + noise")
    found = sampled(spmlm.mlm("y ~ s(x, by=kind, k=8) + s(x, by=z, k=8)", rows)).predict(rows)
    assert np.sqrt(np.mean((found["mean"] - rows.truth) ** 2)) < 0.1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("column", ["even", "skewed", "tied"])
def test_the_bands_cover_a_known_curve(family, column):
    covered, rng = [], np.random.default_rng(0)
    for _ in range(12):
        u = rng.normal(size=300) if column == "skewed" else rng.uniform(-2, 2, 300).round(0 if column == "tied" else 9)
        truth = np.sin(1.5 * u) if family == "gaussian" else np.exp(1 + np.sin(1.5 * u))
        y = rng.normal(truth, 0.4) if family == "gaussian" else rng.poisson(truth)
        rows = pd.DataFrame({"x": np.exp(1.5 * u) if column == "skewed" else u, "y": y})
        found = sampled(spmlm.mlm("y ~ s(x)", rows, family=family), chains=2).predict(rows)
        covered.append(np.mean((found["lower"] < truth) & (truth < found["upper"])))
    assert np.mean(covered) > 0.9 - 2 * stats.sem(covered)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_truth_from_the_prior_has_a_uniform_rank(family):
    noise = {"sigma_e": PC(1, 0.05)} if family == "gaussian" else {}
    priors, rng = spmlm.Priors(beta=(0, 0.5), sigma=PC(1, 0.05), **noise), np.random.default_rng(0)
    rows = ROWS.assign(x=ROWS.x / 10)
    splines, ranks = spec_of(spmlm.mlm("y ~ s(x, k=8)", rows)).group().mapper, []
    variances, vectors = np.linalg.eigh(
        integrated_covariance(rows.x.to_numpy(), splines.origin + splines.width * splines.knots)
    )
    for _ in range(100):
        (sigma, sigma_e), beta = rng.exponential(-1 / np.log(0.05), 2), rng.normal(0, 0.5, 2)
        bends = vectors @ rng.normal(0, sigma * np.sqrt(variances.clip(0)))
        eta = beta[0] + beta[1] * rows.x + bends
        y = rng.normal(eta, sigma_e) if family == "gaussian" else rng.poisson(np.exp(eta))
        model = spmlm.mlm("y ~ s(x, k=8)", rows.assign(y=y), family=family, priors=priors)
        draws = sampled(model, chains=1, draws=392, random_seed=rng).idata.posterior.isel(
            chain=0, draw=slice(0, None, 8)
        )
        curves = draws["theta_s(x)"].to_numpy()[..., 0] @ spec_of(model).rows.indicators({"s(x)": 8}).T
        below = [draws["sigma2_s(x)"] < sigma**2, draws["beta"] < beta, curves[:, :3] < bends[:3]]
        ranks.append(np.hstack(below).sum(axis=0))
    p_values = [stats.chisquare(np.bincount(one // 10, minlength=5)).pvalue for one in np.transpose(ranks)]
    assert min(p_values) > 1e-4
