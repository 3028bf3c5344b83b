import warnings

import numpy as np
import pandas as pd
import pytest
from geopandas.testing import assert_geodataframe_equal
from libpysal.graph import Graph
from scipy import special

import spmlm_pymc as spmlm
from benchmarks import cases
from spmlm_pymc.adaptive.boundaries import borders
from spmlm_pymc.adaptive.rules import roughness
from tests import dense

QUICK = {"draws": 50, "tune": 200, "random_seed": 0, "progressbar": False}
SALES = spmlm.datasets.simulated_sales(n_areas=100)
PLANTED = SALES.truth["borders"].planted.to_numpy()
EFFECTS = SALES.truth["theta_area"]["Intercept"][SALES.data.area].to_numpy() / 0.6  # a step is 1


def steps(model, **options):
    return spmlm.adapt(model, rule="steps", **QUICK | options)


def assert_finds_the_planted(fit):
    """At a false discovery rate of 5%, three times that is far out."""
    cut = fit.boundaries().cut
    assert cut[PLANTED].mean() >= 0.9
    assert np.mean(~PLANTED[cut]) <= 0.15


@pytest.fixture(scope="module")
def model():
    return spmlm.area_lag(SALES.formula, SALES.data, SALES.areas, covariates="green + crime")


@pytest.fixture(scope="module")
def fit(model):
    return steps(model)


@pytest.mark.parametrize("kind", dense.SPATIAL)
def test_roughness_is_the_prior_variance_of_a_difference(kind):
    structure = getattr(spmlm, kind)(dense.areas_of(dense.archipelago()))
    (a, b), covariance = borders(structure.links), dense.covariance(kind, dense.archipelago(), 0.7)
    expected = covariance[a, a] + covariance[b, b] - 2 * covariance[a, b]
    np.testing.assert_allclose(roughness(structure, {"lambda": 0.7}, a, b), expected)


@pytest.mark.parametrize("kind", dense.SPATIAL)
def test_it_serves_every_structure(kind):
    effects = {"area": getattr(spmlm, kind)(SALES.areas)}
    assert_finds_the_planted(steps(spmlm.multilevel(SALES.formula, SALES.data, effects=effects)))


OUTCOMES = {
    "bernoulli": lambda rng, eta: rng.random(len(eta)) < special.expit(4 * eta),
    "binomial": lambda rng, eta: rng.binomial(20, special.expit(eta)),
    "poisson": lambda rng, eta: rng.poisson(5 * np.exp(eta)),
    "negative_binomial": lambda rng, eta: rng.poisson(rng.gamma(10, np.exp(eta))),
    "zero_inflated_poisson": lambda rng, eta: rng.poisson(8 * np.exp(eta)) * (rng.random(len(eta)) > 0.2),
    "student_t": lambda rng, eta: eta + 0.3 * rng.standard_t(3, len(eta)),
    "ordinal": lambda rng, eta: np.digitize(rng.logistic(4 * eta), [-4, -1, 1, 4]),
}


@pytest.mark.parametrize("family", OUTCOMES)
def test_it_serves_every_family(family):
    keep = slice(None, None, 1 if family in ("bernoulli", "ordinal") else 4)
    data = SALES.data.assign(n=20, y=OUTCOMES[family](np.random.default_rng(0), EFFECTS))[keep]
    options = {"trials": "n"} if family == "binomial" else {}
    assert_finds_the_planted(steps(spmlm.mlcar("y ~ (1 | area)", data, SALES.areas, family=family, **options)))


def test_it_serves_a_lag_a_slope_and_partitions():
    rng = np.random.default_rng(0)
    w = rng.normal(1, 1, len(EFFECTS))
    data = SALES.data.assign(w=w, sloped=EFFECTS * w + rng.normal(0, 0.3, len(w)))
    lag = Graph.build_knn(data[["x", "y"]].to_numpy(), k=3)
    assert_finds_the_planted(steps(spmlm.hsar(SALES.formula, data, SALES.areas, lag=lag)))
    sloped = spmlm.mlcar("sloped ~ w + (1 + w | area)", data, SALES.areas)
    assert_finds_the_planted(steps(sloped, term="w"))
    assert steps(sloped).boundaries().cut.mean() <= 0.01
    parts = pytest.importorskip("dask.dataframe").from_pandas(data, npartitions=2)
    assert_finds_the_planted(steps(spmlm.mlcar(SALES.formula, parts, SALES.areas)))


def test_rough_effects_are_left_whole_where_the_papers_rule_cuts_and_warns():
    rng, covariance = np.random.default_rng(0), dense.covariance("Leroux", dense.grid(10, 10), 0.8)
    areas, home = dense.areas_of(dense.grid(10, 10)), np.repeat(np.arange(100), 40)
    y = rng.normal(rng.multivariate_normal(np.zeros(100), 4 * covariance, method="cholesky")[home])
    rough = spmlm.mlcar("y ~ (1 | area)", pd.DataFrame({"area": areas.ids[home], "y": y}), areas)
    with pytest.warns(spmlm.DataWarning, match='of the 180 borders .* too narrow.*rule="steps"'):
        table = spmlm.adapt(rough, **QUICK).boundaries()
    assert table.cut.mean() > 0.4
    assert table.q_value.isna().all()
    with warnings.catch_warnings(action="error", category=spmlm.DataWarning):
        assert steps(rough).boundaries().cut.sum() <= 1
        smooth = spmlm.datasets.simulated_sales(n_areas=100, step=0)
        spmlm.adapt(spmlm.area_lag(smooth.formula, smooth.data, smooth.areas), **QUICK)


def test_areas_with_few_rows_or_none_are_not_cut_loose():
    empty, single = SALES.areas.ids[::10], SALES.areas.ids[5::10]
    data = SALES.data[~SALES.data.area.isin(empty) & ~(SALES.data.area.isin(single) & SALES.data.area.duplicated())]
    table = steps(spmlm.mlcar(SALES.formula, data, SALES.areas)).boundaries()
    untested, weak = (table.a.isin(ids) | table.b.isin(ids) for ids in (empty, single))
    assert table.q_value[untested].eq(1).all()
    assert not table.cut[untested].any()
    assert table.cut[weak & ~PLANTED].mean() <= 0.05
    assert table.cut[PLANTED & ~untested & ~weak].mean() >= 0.95


def test_a_map_with_no_border_to_test_is_refused():
    areas = dense.areas_of(dense.grid(1, 7))
    data = pd.DataFrame({"area": areas.ids[::2].repeat(5), "y": np.random.default_rng(0).normal(size=20)})
    with pytest.raises(spmlm.InputError, match="None of the 6 borders has rows on both sides"):
        steps(spmlm.mlcar("y ~ (1 | area)", data, areas))


def test_the_cut_borders_are_those_whose_q_value_is_within_the_rate(model, fit):
    assert_finds_the_planted(fit)
    loose = steps(model, fdr=0.4, max_rounds=1).boundaries()
    for table, fdr in [(fit.boundaries(), 0.05), (loose, 0.4)]:
        assert table.q_value.between(0, 1).all()
        assert table.cut.tolist() == table.step.tolist() == (table.q_value <= fdr).tolist()
    assert loose.cut.sum() > fit.boundaries().cut.sum()


def test_a_saved_fit_keeps_its_rule_and_the_report_names_it(model, tmp_path):
    fit = steps(model, fdr=0.025)
    fit.save(tmp_path / "fit.nc")
    loaded = spmlm.load(tmp_path / "fit.nc")
    assert_geodataframe_equal(loaded.boundaries(), fit.boundaries())
    page = " ".join(spmlm.report(loaded, tmp_path / "page.html").read_text("utf-8").split())
    assert "false discovery rate of 2.5%" in page
    assert "q-value" in page


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rule": "step"}, "Did you mean 'steps'"),
        ({"rule": "steps", "fdr": 5}, "between 0 and 1"),
        ({"rule": "steps", "fdr": float("nan")}, "between 0 and 1"),
        ({"fdr": 0.1}, 'belongs to rule="steps"'),
        ({"rule": "steps", "prob": 0.9}, "set fdr= instead"),
    ],
)
def test_bad_options_are_refused(model, options, words):
    with pytest.raises(spmlm.InputError, match=words):
        spmlm.adapt(model, **options)


def test_on_liverpool_few_borders_are_steps_and_seeds_agree():
    model = cases.model("liverpool_area_lag")
    first, second = (steps(model, random_seed=seed).boundaries().cut for seed in (1, 2))
    assert 0 < first.mean() < 0.05
    assert (first & second).sum() / (first | second).sum() >= 0.9
