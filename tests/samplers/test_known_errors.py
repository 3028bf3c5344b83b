"""The Fay-Herriot model, `se=`, against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spmlm_pymc as spmlm
from spmlm_pymc.backend import spec_of
from spmlm_pymc.samplers.gaussian import GaussianTarget
from spmlm_pymc.samplers.hyperparameters import decode, dimension
from tests import dense
from tests.analysis.worlds import flat, sampled

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")

ADJACENCY = dense.archipelago()
AREAS = dense.areas_of(ADJACENCY)
FORMULA = "y ~ x + (1 | g)"


def estimates():
    """One row for each area, out of order, with errors that differ a hundredfold."""
    rng, n = np.random.default_rng(3), len(AREAS)
    x, se = rng.normal(1, 1, n), np.geomspace(0.02, 2, n)[rng.permutation(n)]
    table = pd.DataFrame({"g": AREAS.ids, "x": x, "se": se, "y": rng.normal(2 + 0.5 * x, np.hypot(se, 0.6))})
    return table.sample(frac=1, random_state=0)


def model(kind="Leroux", table=None, **options):
    options = {"se": "se", "priors": spmlm.Priors(beta=(0.3, 2), sigma=0.5), **options}
    effects = {"g": getattr(spmlm, kind)(AREAS)}
    return spmlm.multilevel(FORMULA, estimates() if table is None else table, effects=effects, **options)


def exact(kind, variance, lam, table):
    """log p(y), and the posterior mean and variance of each area's x·β + θ, where a missing error leaves y unseen."""
    table = table.set_index("g").loc[AREAS.ids]
    X, seen = np.column_stack([np.ones(len(table)), table["x"]]), table["se"].notna().to_numpy()
    mean, prior = 0.3 * X.sum(axis=1), 4 * X @ X.T + variance * dense.covariance(kind, ADJACENCY, lam)
    total, y = prior[np.ix_(seen, seen)] + np.diag(table["se"][seen] ** 2), table["y"][seen].to_numpy()
    gain = np.linalg.solve(total, prior[seen]).T
    log_density = stats.multivariate_normal(mean[seen], total).logpdf(y)
    return log_density, mean + gain @ (y - mean[seen]), np.diag(prior - gain @ prior[seen])


@pytest.mark.parametrize("kind", ["IID", *dense.SPATIAL])
def test_marginal_likelihood_and_conditional_mean(kind):
    spec, table = spec_of(model(kind)), estimates()
    target = GaussianTarget(spec)
    hyper, _ = decode(spec, np.random.default_rng(0).normal(0, 1.5, (5, dimension(spec))))
    marginal, x = target.marginal(hyper, None)
    found, lams = target.block.field.unpack(x, hyper), hyper.values.get("lambda_g", np.zeros(5))
    expected = [exact(kind, one[0], lam, table) for one, lam in zip(hyper.values["sigma2_g"], lams, strict=True)]

    assert "sigma2_e" not in found
    assert_allclose(np.diff(marginal), np.diff([one[0] for one in expected]), atol=1e-6)
    smoothed = found["beta"] @ [np.ones(len(table)), table.set_index("g")["x"][AREAS.ids]] + found["theta_g"][..., 0]
    assert_allclose(smoothed, [one[1] for one in expected], atol=1e-6)


@pytest.mark.parametrize("sampler", ["gibbs", pytest.param("nuts", marks=pytest.mark.slow)])
def test_the_estimates_match_quadrature_also_where_an_error_is_missing(sampler):
    table = estimates()
    table.iloc[0, table.columns.get_indexer(["y", "se"])] = table.iloc[1, table.columns.get_loc("se")] = np.nan
    with pytest.warns(spmlm.DataWarning, match="2 of the 16 rows .* no standard error"):
        fit = sampled(model(table=table), sampler=sampler, draws=1000, tune=1000)
    grid = [(sd, lam) for sd in np.arange(0.05, 5, 0.1) for lam in np.arange(0.05, 1, 0.1)]
    logs, means, variances = map(np.array, zip(*(exact("Leroux", sd**2, lam, table) for sd, lam in grid), strict=True))
    weights = np.exp(logs) * stats.t(3, scale=0.5).pdf(np.array(grid)[:, 0])
    mean = np.average(means, axis=0, weights=weights)
    sd = np.sqrt(np.average(variances + (means - mean) ** 2, axis=0, weights=weights))

    found = fit.aggregate()
    assert found.index.equals(AREAS.ids)
    assert np.all(np.abs(found["mean"] - mean) < 4 * sd / np.sqrt(1000))
    assert_allclose(found["sd"], sd, rtol=4 / np.sqrt(2 * 1000))


def test_the_analyses_use_each_rows_error(tmp_path):
    table = estimates()
    table.iloc[0, table.columns.get_indexer(["y", "se"])] = np.nan
    sampled(model(table=table)).save(tmp_path / "fit.nc")
    fit, seen = spmlm.load(tmp_path / "fit.nc"), table.dropna()
    theta = flat(fit, "theta_g")[:, AREAS.positions(seen["g"]), 0]
    eta = flat(fit, "beta") @ [np.ones(len(seen)), seen["x"]] + theta
    assert_allclose(fit.log_likelihood().values.reshape(eta.shape), stats.norm(eta, seen["se"]).logpdf(seen["y"]))
    assert_allclose(fit.residuals(pearson=True), (seen["y"] - eta.mean(axis=0)) / seen["se"])

    predicted, without = fit.predict(table), fit.predict(table.drop(columns="se"))
    assert_allclose(predicted["new_sd"], np.hypot(predicted["sd"], table["se"]), rtol=0.12)
    assert_allclose(without["mean"], fit.aggregate()["mean"][table["g"]])
    assert without["new_sd"].isna().all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"se": lambda t: t["se"] * (t.index != 3)}, {}, r"0 or negative in 1 rows \(3\).*missing"),
        ({"se": lambda t: -t["se"]}, {}, "0 or negative in 16 rows"),
        ({"se": np.nan}, {}, "None of the 16 rows"),
        ({"se": lambda t: t["se"].where(t.index != 3)}, {"missing": "raise"}, "missing"),
        ({}, {"family": "poisson"}, 'se= needs family="gaussian"'),
        ({}, {"lag": ADJACENCY}, "se= .* lag="),
        ({}, {"priors": spmlm.Priors(sigma_e=1)}, "sigma_e"),
    ],
)
def test_bad_input(change, options, message):
    with pytest.raises(spmlm.InputError, match=message):
        model(table=estimates().assign(**change), **options)
