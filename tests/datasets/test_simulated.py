from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from spmlm_pymc import InputError
from spmlm_pymc.datasets import simulated_sales, simulated_survey
from spmlm_pymc.formulas import Design, Formula
from spmlm_pymc.geography import Areas
from spmlm_pymc.tables import read_table

pytestmark = pytest.mark.filterwarnings("error::spmlm_pymc.DataWarning")
both = pytest.mark.parametrize("simulate", [simulated_sales, simulated_survey])


@both
def test_the_seed_decides(simulate):
    first, again, other = (simulate(n_areas=20, random_seed=seed) for seed in (1, 1, 2))
    assert first.data.equals(again.data)
    assert not first.data.equals(other.data)
    assert "simulated" in first.credit.lower()


@both
def test_the_truth_leaves_only_the_stated_noise(simulate):
    dataset = simulate()
    formula, truth = Formula.parse(dataset.formula), dataset.truth
    (group,) = formula.groups
    design, matrices = Design.fit(formula, dataset.data)
    theta = truth[f"theta_{group}"].loc[dataset.data[group], list(design.terms[group])].to_numpy()
    mean = matrices.fixed @ truth["beta"][list(design.coefficients)] + (matrices.random[group] * theta).sum(axis=1)
    noise = (matrices.outcome - mean) / np.sqrt(truth["sigma2_e"])
    assert stats.kstest(noise, "norm").pvalue > 0.001
    explained = np.linalg.qr(matrices.fixed)[0].T @ noise
    assert stats.chi2.sf(explained @ explained, len(explained)) > 0.001


@pytest.mark.parametrize("n_areas", [10, 37, 500])
@pytest.mark.parametrize("seed", range(3))
def test_the_city_is_one_piece_and_holds_its_sales(n_areas, seed):
    sales = simulated_sales(n_areas=n_areas, rows_per_area=3, random_seed=seed)
    shapes = sales.areas.table.geometry
    assert (len(shapes), sales.areas.n_components) == (n_areas, 1)
    assert shapes.crs.is_projected
    assert shapes.union_all().area == pytest.approx(shapes.area.sum())
    points = geopandas.points_from_xy(sales.data["x"], sales.data["y"], crs=shapes.crs)
    assert shapes.loc[sales.data["area"]].array.contains(points).all()
    assert sales.truth["borders"]["planted"].any()


def test_steps_lie_on_the_planted_borders_and_nowhere_else():
    stepped, smooth = simulated_sales(step=2.5), simulated_sales(step=0)
    borders, sigma = stepped.truth["borders"], np.sqrt(stepped.truth["sigma2_e"])
    assert len(borders) == stepped.areas.graph.n_edges / 2
    theta = stepped.truth["theta_area"]["Intercept"]
    assert_allclose(borders["difference"], theta[borders["a"]].to_numpy() - theta[borders["b"]].to_numpy())
    added = (borders["difference"] - smooth.truth["borders"]["difference"]).abs()
    assert_allclose(added / sigma, 2.5 * borders["planted"], atol=1e-12)
    assert not smooth.truth["borders"]["planted"].any()
    assert smooth.truth["borders"]["difference"].std() < 0.2 * sigma


def test_the_surveys_effects_follow_the_papers_prior():
    survey = simulated_survey(n_areas=1000, n_rows=10)
    A, theta = survey.areas.graph.sparse.toarray(), survey.truth["theta_district"].to_numpy()
    K = 0.84 * (np.diag(A.sum(axis=1)) - A) + 0.16 * np.eye(1000)
    covariance = -0.926 * np.sqrt(0.059 * 0.050)
    root = np.linalg.cholesky([[0.059, covariance], [covariance, 0.050]])
    white = np.linalg.cholesky(K).T @ theta @ np.linalg.inv(root).T
    assert_allclose(white.T @ white / 1000, np.eye(2), atol=4 * np.sqrt(2 / 1000))


@pytest.mark.parametrize("options", [{"n_areas": 3}, {"rows_per_area": 2.5}, {"step": -1}, {"rows_per_area": 10**12}])
def test_bad_options(options):
    with pytest.raises(InputError):
        simulated_sales(**options)


def test_the_example_files_match_each_other():
    folder = Path(__file__).parents[2] / "data"
    areas = Areas.read(folder / "simulated_areas.geojson", id="area")
    sales = read_table(folder / "simulated_sales.csv", labels=["area"])
    points = geopandas.points_from_xy(sales["x"], sales["y"], crs=areas.table.crs)
    assert areas.n_components == 1
    assert areas.table.geometry.loc[sales["area"]].array.distance(points).max() < 2  # Both are rounded to metres.
    assert set(pd.unique(sales["area"])) == set(areas.ids)
