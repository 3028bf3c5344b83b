import geopandas
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

import spmlm_pymc as spmlm
from spmlm_pymc.analysis.diagnostics import variogram
from tests.analysis import worlds
from tests.analysis.worlds import dense, eta, family_fit, flat, invented, kernel, lag_fit, sampled, spatial, table, town
from tests.geography.maps import grid_adjacency

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")


def moran(values, weights):
    w, z = dense(weights), np.asarray(values - np.mean(values))
    return len(z) / w.sum() * (z @ w @ z) / (z @ z)


@pytest.mark.parametrize("family", worlds.FAMILIES)
def test_residuals_match_scipy(family):
    data = table()
    fit = family_fit(family, data, spread=0, sigma2_e=2.0, alpha=3.0)
    law, y = worlds.law(family, fit, data), data[worlds.FAMILIES[family][0]]
    pd.testing.assert_series_equal(fit.residuals(), y - law.mean()[0], check_names=False)
    np.testing.assert_allclose(fit.residuals(pearson=True), (y - law.mean()[0]) / law.std()[0])


def test_moran_of_effects_and_of_area_means_matches_its_definition():
    data = table()
    fit, adjacency = family_fit("poisson", data), grid_adjacency(4)
    found = fit.moran()
    assert list(found.index) == ["theta_area[Intercept]", "theta_area[x]", "residuals[area]"]
    means = fit.residuals(pearson=True).groupby(data.area).mean().reindex(town().ids)
    filled = means.notna().to_numpy()
    expected = [moran(fit.effects(term, group="area")["mean"], adjacency) for term in ("Intercept", "x")]
    np.testing.assert_allclose(found.I, [*expected, moran(means[filled], adjacency[filled][:, filled])])
    np.testing.assert_allclose(found.expected, [-1 / 15, -1 / 15, -1 / (filled.sum() - 1)])
    assert fit.moran("x").equals(found.iloc[[1]])


def test_moran_of_residuals_uses_the_lag_or_the_given_weights():
    data = table()
    fit, w = lag_fit(data, reach=120), dense(kernel(data, 120))
    residuals = data.y - flat(fit, "rho").mean() * w @ data.y - eta(fit, data).mean(axis=0)
    assert fit.moran("residuals").I.item() == pytest.approx(moran(residuals, w))
    found = fit.moran("residuals", weights=kernel(data.iloc[::-1], 400))
    assert found.I.item() == pytest.approx(moran(residuals, kernel(data, 400)))


def test_moran_finds_the_dependence_that_a_lag_removes():
    data, weights = spatial(4, 400, 0.7, seed=0)
    plain, lagged = (sampled(spmlm.mlm("y ~ x + (1 | area)", data, lag=lag)) for lag in (None, weights))
    assert plain.moran(weights=weights).p_value.item() == 1 / 1000
    assert lagged.moran().p_value.item() > 0.01


def test_moran_is_seeded_and_leaves_the_global_generator_alone():
    fit = family_fit("gaussian", table())
    before = np.random.get_state()  # noqa: NPY002
    assert fit.moran(random_seed=2**40).equals(fit.moran(random_seed=2**40))
    assert not fit.moran(random_seed=1).equals(fit.moran(random_seed=2))
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


def test_vif_matches_auxiliary_regressions():
    data = table().eval("near = x + 0.3 * shift + 1e5")
    columns = data[["x", "near", "east"]]
    expected = np.diag(np.linalg.inv(columns.corr()))
    found = invented(spmlm.multilevel("y ~ x + near + east", data)).vif()
    pd.testing.assert_series_equal(found, pd.Series(expected, columns.columns), check_names=False)
    assert invented(spmlm.multilevel("y ~ 1", data)).vif().empty


def test_variogram_matches_all_pairs(monkeypatch):
    monkeypatch.setattr(variogram, "_CELLS", 500)
    whole = table(90)
    data = whole.iloc[10:]
    fit, points = family_fit("gaussian", data), data[["east", "north"]]
    distance, halves = pdist(points), pdist(fit.residuals().to_frame(), "sqeuclidean") / 2
    edges = np.linspace(0, 600, 7)
    expected = [stats.binned_statistic(distance, of, bins=edges).statistic for of in (distance, halves)]
    located = geopandas.GeoDataFrame(whole, geometry=geopandas.points_from_xy(whole.east, whole.north))
    for coords in (points.to_numpy(), whole[["east", "north"]].sort_index(), located, located.geometry):
        found = fit.variogram(coords, bins=6, max_distance=600)
        np.testing.assert_allclose(found.T, [*expected, np.histogram(distance, edges)[0]])


def test_a_sample_of_pairs_gives_the_same_variogram(monkeypatch):
    data = table(3000).sort_values("east").eval("y = y + east / 200")
    fit, points = invented(spmlm.multilevel("y ~ 1", data)), data[["east", "north"]]
    exact = fit.variogram(points, bins=4)
    monkeypatch.setattr(variogram, "_MOST_PAIRS", 500_000)
    found = fit.variogram(points, bins=4)
    assert found.pairs.sum() < exact.pairs.sum() / 8
    assert (np.abs(found.semivariance / exact.semivariance - 1) < 4 * np.sqrt(2 / found.pairs)).all()


@pytest.mark.filterwarnings("ignore::spmlm_pymc.ConvergenceWarning")
def test_threshold_table_holds_each_refit_and_prefers_the_true_threshold():
    (data, weights), formula = spatial(4, 400, 0.7, seed=0), "y ~ x + (1 | area)"
    options = {"draws": 250, "tune": 250, "random_seed": 1, "progressbar": False}
    found = spmlm.threshold_table(spmlm.mlm(formula, data), data[["east", "north"]], [250, 100, 40], **options)
    direct = sampled(spmlm.mlm(formula, data, lag=weights))
    assert list(found.index) == [250, 100, 40]
    assert found.elpd_loo.idxmax() == 100
    assert found.neighbours[100] == pytest.approx(2 * np.sum(pdist(data[["east", "north"]]) <= 100) / 400)
    columns = ["rho", "rho_lower", "rho_upper"]
    np.testing.assert_allclose(found.loc[100, columns], direct.summary().loc["rho", ["mean", "lower", "upper"]], 1e-4)


def test_bad_input_is_refused():
    data = table()
    mapless, mapped, points = invented(spmlm.mlm("y ~ (1 | firm)", data)), lag_fit(data), data[["east", "north"]]
    for call, message in [
        (mapless.moran, "neighbours"),
        (lambda: mapped.moran("z"), "no effect"),
        (lambda: mapped.moran("x", weights=kernel(data)), "links rows"),
        (lambda: mapped.moran(permutations=0), "at least 1"),
        (lambda: mapped.variogram(["east", "north"]), r"data\[\['east', 'north'\]\]"),
        (lambda: mapped.variogram(points.iloc[3:]), "3 of the table's 60 rows"),
        (lambda: mapped.variogram(points.to_numpy()[3:]), r"\(60, 2\)"),
        (lambda: mapped.variogram(points * 0), "same point"),
        (lambda: mapped.variogram(points, max_distance=-1), "above 0"),
        (lambda: spmlm.threshold_table(mapped.model, points, 300), "list of distances"),
    ]:
        with pytest.raises(spmlm.InputError, match=message):
            call()
