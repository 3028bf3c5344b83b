"""Models with gp(east, north), against the exact Gaussian process and a known surface."""

import warnings
from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from scipy import special
from scipy.spatial.distance import cdist

import spmlm_pymc as spmlm
from benchmarks import fields
from benchmarks.cases import Unavailable
from spmlm_pymc.backend import spec_of
from spmlm_pymc.cli import main
from spmlm_pymc.results import inference_of
from tests.calibration import KEPT, OPTIONS, THIN, p_values

FIELD = "gp(east,north)"
PRIORS = spmlm.Priors(beta=(0, 1), sigma=spmlm.PC(2, 0.05), sigma_e=spmlm.PC(1, 0.05), range=spmlm.PC(1, 0.05))


def matern(distances, length):
    scaled = np.sqrt(8) * distances.clip(1e-9) / length
    return scaled * special.kv(1, scaled)


def points(n, rng):
    return pd.DataFrame({"east": rng.uniform(0, 10, n), "north": rng.uniform(0, 10, n), "x": rng.normal(size=n)})


def surface(rows):
    return np.sin(rows.east / 2) * np.cos(rows.north / 3)


RNG = np.random.default_rng(0)
ROWS = points(24, RNG).iloc[np.arange(36) % 24].reset_index(drop=True).assign(x=RNG.normal(size=36))
ROWS["y"] = surface(ROWS) + 0.5 * ROWS.x + RNG.normal(0, 0.3, 36)
GRID = pd.DataFrame(1.5 * np.indices((7, 7)).reshape(2, -1).T, columns=["east", "north"]).assign(x=0.5)
GRID["half"] = GRID.east > 5


def fit(model, **options):
    return spmlm.fit(model, **{"random_seed": 0, "progressbar": False, **options})


def quick(formula, rows, **options):
    return fit(spmlm.multilevel(formula, rows, **options), draws=50, tune=100, chains=2)


@cache
def fitted(sampler="gibbs"):
    return fit(spmlm.multilevel("y ~ x + gp(east, north)", ROWS, priors=PRIORS), sampler=sampler)


@cache
def exact():
    """By quadrature over the two sds and the range: their logarithms' means, the grid's moments, and the LOO scores."""
    rows, y, n = pd.concat([ROWS, GRID]), ROWS.y.to_numpy(), len(ROWS)
    X, distances = np.column_stack([np.ones(len(rows)), rows.x]), cdist(*[rows[["east", "north"]]] * 2)
    logs, values, means, squares, scores = [], [], [], [], []
    for length in np.geomspace(0.3, 3000, 24):
        correlation = matern(distances, length)
        for sigma in np.geomspace(0.05, 6, 18):
            prior = sigma**2 * correlation + X @ X.T
            for sigma_e in np.geomspace(0.08, 0.8, 14):
                inverse = np.linalg.inv(prior[:n, :n] + sigma_e**2 * np.eye(n))
                h = np.array([sigma, sigma_e, 1 / length])
                log_prior = (np.log(h) + np.log(0.05) * h / [2, 1, 1]).sum()
                logs.append(log_prior + (np.linalg.slogdet(inverse)[1] - y @ inverse @ y) / 2)
                values.append(np.log([sigma**2, sigma_e**2, length]))
                means.append(mean := prior[n:, :n] @ inverse @ y)
                squares.append(prior[n:, n:] - prior[n:, :n] @ inverse @ prior[:n, n:] + np.outer(mean, mean))
                scores.append(
                    np.log(inverse.diagonal() / (2 * np.pi)) / 2 - (inverse @ y) ** 2 / inverse.diagonal() / 2
                )
    weights = special.softmax(logs)
    mean, loo = weights @ means, -special.logsumexp(-np.array(scores), 0, weights[:, None])
    return weights @ values, mean, np.tensordot(weights, squares, 1) - np.outer(mean, mean), loo


@pytest.mark.parametrize("sampler", ["gibbs", pytest.param("nuts", marks=pytest.mark.slow)])
def test_the_posterior_the_predictions_and_their_sums_are_those_of_the_exact_process(sampler):
    found, (logs, mean, covariance, _) = fitted(sampler), exact()
    error = 4.5 / np.sqrt(found.summary().ess_bulk.min()) + 0.05  # the second part is for the ten neighbours
    for name, expected in zip([f"sigma2_{FIELD}", "sigma2_e", f"range_{FIELD}"], logs, strict=True):
        draws = np.log(inference_of(found).posterior[name].to_numpy())
        assert draws.mean() == pytest.approx(expected, abs=error * draws.std()), name
    predicted, sd = found.predict(GRID), np.sqrt(covariance.diagonal())
    assert np.all(np.abs(predicted["mean"] - mean) < error * sd)
    np.testing.assert_allclose(predicted.sd, sd, rtol=error)
    shares = (pd.get_dummies(GRID.half) / GRID.half.value_counts()).to_numpy(float)
    halves = found.aggregate(GRID, by="half")
    np.testing.assert_allclose(halves.sd, np.sqrt(np.diag(shares.T @ covariance @ shares)), rtol=error)
    assert np.all(np.abs(halves["mean"] - mean @ shares) < error * halves.sd)


def test_loo_is_that_of_the_exact_process():
    np.testing.assert_allclose(fitted().pointwise()["elpd_loo"], exact()[3], atol=0.1)


def test_a_saved_fit_predicts_the_same_in_any_order_of_the_rows(tmp_path):
    fitted().save(tmp_path / "fit.nc")
    again = spmlm.load(tmp_path / "fit.nc").predict(GRID[::-1], draws=40)
    pd.testing.assert_frame_equal(again.iloc[::-1, :4], fitted().predict(GRID, draws=40).iloc[:, :4])


def test_the_default_priors_are_free_of_units_and_of_the_order_of_rows():
    moved = ROWS.assign(east=1000 * ROWS.east + 4e5, north=1000 * ROWS.north + 5e6)[::-1]
    first, second = (quick("y ~ x + gp(east, north)", rows).summary()["mean"] for rows in (ROWS, moved))
    second[f"range_{FIELD}"] /= 1000
    np.testing.assert_allclose(first, second, rtol=1e-3)


def test_slopes_pass_over_the_coordinates_and_a_curve_follows_one():
    assert fitted().slopes(draws=40).index.tolist() == ["x"]
    with pytest.raises(spmlm.InputError, match="coordinate of a field"):
        fitted().slopes("east")
    curve = fitted().curve("east", GRID, at=[3.0, 9.0])
    expected = [exact()[1][east == GRID.east].mean() for east in (3, 9)]
    assert np.all(np.abs(curve["mean"] - expected) < 0.15 * curve.sd)


@pytest.mark.long
def test_bands_cover_a_known_surface_and_a_known_varying_slope():
    rng = np.random.default_rng(1)
    rows, new = points(250, rng), points(300, rng)
    rows["y"] = surface(rows) + rows.x * rows.north / 10 + rng.normal(0, 0.3, 250)
    found = fit(spmlm.multilevel("y ~ gp(east, north) + gp(east, north, by=x)", rows), draws=100, tune=200)
    truth, predicted = surface(new) + new.x * new.north / 10, found.predict(new)
    assert truth.between(predicted.lower, predicted.upper).mean() > 0.9
    assert (predicted["mean"] - truth).std() < 0.2
    slopes = found.slopes("x", new.assign(row=range(300)), by="row")
    assert (new.north.to_numpy() / 10 - slopes["mean"]).abs().lt(1.96 * slopes.sd).mean() > 0.9


def test_a_field_goes_with_areas_a_lag_and_categories():
    rows = ROWS.assign(area=ROWS.index % 4, kind=np.where(ROWS.index % 3, "flat", "house"))
    areas, lag = spmlm.Areas(np.eye(4, k=1) + np.eye(4, k=-1)), np.eye(36, k=1) + np.eye(36, k=-1)
    model = spmlm.hsar("y ~ x + gp(east, north, by=kind) + (1 | area)", rows, areas, lag=lag)
    found = fit(model, draws=100, tune=200, chains=2)
    assert found.summary().loc["beta[x]", "mean"] == pytest.approx(0.5, abs=0.2)
    predicted = found.predict(rows.assign(east=rows.east + 0.05), lag=lag)
    assert predicted["mean"].corr(rows.y) > 0.85
    assert found.aggregate().index.tolist() == [0, 1, 2, 3]


def test_no_dimension_has_a_comma_at_which_nutpie_would_split_it():
    assert not [dim for dim in inference_of(fitted()).posterior.dims if "," in dim]


def test_effects_are_listed_by_their_coordinates():
    effects = ROWS.join(fitted().effects(), on=["east", "north"], validate="m:1")
    assert effects["mean"].corr(surface(ROWS)) > 0.8
    with pytest.raises(spmlm.InputError, match="plot_surface"):
        fitted().plot_map()


@pytest.mark.long
def test_the_command_line_fits_reports_and_predicts_from_files_of_points(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = SHAPES.to_crs(32660).assign(cases=np.arange(36) % 5)
    rows.to_file("points.gpkg")
    outputs = ["--save", "fit.nc", "--report", "fit.html", "--effects", "sites.csv"]
    assert (
        main(["fit", "cases ~ x + gp(geometry)", "points.gpkg", "--family", "poisson", "--draws", "25", *outputs]) == 0
    )
    assert main(["predict", "fit.nc", "points.gpkg", "--output", "rows.csv"]) == 0
    np.testing.assert_allclose(pd.read_csv("rows.csv")["mean"], spmlm.load("fit.nc").predict(rows)["mean"])
    np.testing.assert_allclose(pd.read_csv("sites.csv")["x"], np.unique(rows.geometry.x))
    page = (tmp_path / "fit.html").read_text("utf-8")
    assert "<h3>gp(geometry)</h3>" in page
    assert "uncertainty" in page


# Degrees, and a GeoDataFrame's points

NORDIC = ROWS.assign(lon=179.9 + ROWS.east / 50 - 360 * (ROWS.east > 5), lat=60 + ROWS.north / 100)
SHAPES = gpd.GeoDataFrame(NORDIC, geometry=gpd.points_from_xy(NORDIC.lon, NORDIC.lat), crs=4326)


def correlations(model, length):
    (group,) = spec_of(model).groups
    codes = spec_of(model).rows.projectors[group.name].codes
    return np.linalg.inv(group.structure.precision({"range": length}).toarray())[np.ix_(codes, codes)]


@pytest.mark.parametrize(
    ("term", "rows"),
    [
        ("gp(lon, lat)", NORDIC),
        ("gp(lat, lon)", NORDIC),
        ("gp(geometry)", SHAPES),
        ("gp(b, a)", SHAPES.rename(columns={"lon": "a", "lat": "b"})),
    ],
)
def test_degrees_lie_on_the_globe_even_across_the_date_line_and_after_saving(term, rows, tmp_path):
    with pytest.warns(spmlm.DataWarning, match="degrees of arc"):
        found = quick(f"y ~ {term}", rows)
    found.save(tmp_path / "fit.nc")
    expected = matern(cdist(*[ROWS[["east", "north"]] / 100] * 2), 0.03)  # at 60° north, longitude counts half
    np.testing.assert_allclose(correlations(spmlm.load(tmp_path / "fit.nc").model, 0.03), expected, atol=0.02)


def test_new_points_are_brought_into_the_fitted_crs_and_missing_ones_are_left_out():
    rows = SHAPES.to_crs(32660)
    with warnings.catch_warnings(action="error", category=spmlm.DataWarning):
        found = quick("y ~ x + gp(geometry)", rows)
    new = SHAPES.copy()
    new.loc[0, "geometry"] = None
    with pytest.warns(spmlm.DataWarning, match="Predicted NaN for 1 of 36"):
        predicted = found.predict(new)
    np.testing.assert_allclose(predicted["mean"][1:], found.predict(rows)["mean"][1:])


def test_what_may_be_degrees_or_other_units_gets_a_note():
    with pytest.warns(spmlm.DataWarning, match="could be longitude and latitude"):
        spmlm.multilevel("y ~ gp(east, north)", ROWS.assign(east=ROWS.east / 10 - 3, north=ROWS.north / 10 + 53))
    with pytest.warns(spmlm.DataWarning, match="same units"):
        far = fitted().predict(GRID.assign(east=1000 * GRID.east + 1e300 * (GRID.index == 0)), draws=40)
    assert np.isfinite(far).all(axis=None)


@pytest.mark.parametrize(
    ("term", "rows", "message"),
    [
        ("gp(east)", ROWS, r"write s\(east\)"),
        ("gp(east, north)", ROWS.assign(east=1.0, north=2.0), "needs several sites"),
        ("gp(geometry)", SHAPES.set_geometry(SHAPES.to_crs(32660).buffer(9)), "Use their centres"),
        ("geometry", SHAPES, "holds shapes"),
    ],
)
def test_what_gives_no_points_is_refused(term, rows, message):
    with pytest.raises(spmlm.InputError, match=message):
        spmlm.multilevel(f"y ~ {term}", rows)


# Calibration, and real data


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The data contradict")
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_truth_from_the_prior_has_a_uniform_rank(family):
    """The truth is an exact process, so this tests the ten neighbours and the new points too."""
    rng, ranks, rate = np.random.default_rng(0), [], -np.log(0.05)
    noise = {"sigma_e": spmlm.PC(1, 0.05)} if family == "gaussian" else {}
    priors = spmlm.Priors(beta=(0.5, 0.3), sigma=spmlm.PC(1.5, 0.05), range=spmlm.PC(1.5, 0.05), **noise)
    while len(ranks) < 100:
        rows, beta = points(31, rng), rng.normal(0.5, 0.3, 2)
        sigma, sigma_e, length = (
            1.5 * rng.exponential(1 / rate),
            rng.exponential(1 / rate),
            1.5 * rate / rng.exponential(),
        )
        covariance = matern(cdist(*[rows[["east", "north"]]] * 2), length) + 1e-9 * np.eye(31)
        eta = beta[0] + beta[1] * rows.x + sigma * np.linalg.cholesky(covariance) @ rng.standard_normal(31)
        rows["y"] = rng.normal(eta, sigma_e) if noise else rng.poisson(np.exp(eta))
        model = spmlm.multilevel("y ~ x + gp(east, north)", rows[:30], family=family, priors=priors)
        found = spmlm.fit(model, random_seed=rng, **OPTIONS)
        posterior = inference_of(found).posterior.isel(draw=slice(None, None, THIN))
        truths = {f"sigma2_{FIELD}": sigma**2, f"range_{FIELD}": length} | ({"sigma2_e": sigma_e**2} if noise else {})
        row = {name: int((posterior[name] < truth).sum()) for name, truth in truths.items()}
        row["slope"] = int((posterior["beta"][..., 1] < beta[1]).sum())
        for name, place in (("site", 0), ("new point", 30)):
            value = eta[place] if noise else np.exp(eta[place])
            above = found.aggregate(rows[place : place + 1], by=[], above=value, draws=KEPT, random_seed=rng)
            row[name] = round(KEPT * (1 - above["probability"].item()))
        ranks.append(row)
    assert p_values(pd.DataFrame(ranks)).min() > 1e-4


# The mean and sd of each quantity, and the tolerance in sds. Meuse's are exact, by dense algebra on a grid, and
# Gambia's are those of R-INLA with the dense covariance.
PUBLISHED = {
    "meuse": (
        0.15,
        {"sqrt(dist)": (-2.556, 0.238), "σ": (0.361, 0.058), "σe": (0.264, 0.055), "range": (0.420, 0.169)},
    ),
    "gambia": (1 / 3, {"netuse": (-0.373, 0.157), "σ": (1.01, 0.19), "range": (16.4, 9.2)}),
}


@pytest.mark.parametrize("case", PUBLISHED)
def test_real_data_gives_the_known_posterior(case):
    try:
        posterior = inference_of(fit(getattr(fields, case)())).posterior
    except Unavailable as reason:
        pytest.skip(str(reason))
    draws = {"σ": posterior["sigma2_gp(x_km,y_km)"] ** 0.5, "range": posterior["range_gp(x_km,y_km)"]}
    draws |= {"σe": posterior.get("sigma2_e", 0) ** 0.5, **posterior["beta"].to_dataset("coefficient")}
    tolerance, known = PUBLISHED[case]
    for name, (mean, sd) in known.items():
        assert float(draws[name].mean()) == pytest.approx(mean, abs=tolerance * sd), name
