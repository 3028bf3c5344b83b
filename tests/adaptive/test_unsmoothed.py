import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import spmlm_pymc as spmlm
from spmlm_pymc.adaptive.unsmoothed import unsmoothed
from spmlm_pymc.backend import spec_of
from tests import dense

AREAS = dense.areas_of(dense.grid(2, 2))


def estimates(model, **values):
    """As if very many draws had all had these values."""
    spec, variables = spec_of(model), {}
    for name, dims in spec.variables.items():
        shape = (1, 100_000, *map(len, dims.values()))
        variables[name] = ("chain", "draw", *dims), np.broadcast_to(values.get(name, 0.5), shape)
    return unsmoothed(spec, xr.Dataset(variables), spec.group("area"), 0)


def test_a_gaussian_estimate_is_the_mean_residual_whatever_the_smoothed_effect():
    rng, home = np.random.default_rng(0), np.repeat([0, 1, 3], [1, 4, 9])
    data = pd.DataFrame({"area": AREAS.ids[home], "x": rng.normal(5, 1, 14), "o": rng.random(14), "y": rng.random(14)})
    model = spmlm.mlcar("y ~ x + (1 | area)", data, AREAS, offset="o")
    found = estimates(model, beta=[1, 2], sigma2_e=3, theta_area=rng.normal(size=(4, 1)))
    np.testing.assert_allclose(found.estimate[[0, 1, 3]], (data.y - data.o - 1 - 2 * data.x).groupby(home).mean())
    np.testing.assert_allclose(found.variance, [3, 3 / 4, np.inf, 3 / 9])


def test_nested_effects_are_integrated_out_as_by_generalised_least_squares():
    rng, home = np.random.default_rng(0), np.repeat(np.arange(4), 8)
    school, y, theta = 10 * home + rng.integers(0, home + 1), rng.normal(size=32), rng.normal(size=4)
    areas, schools = np.eye(4)[home], pd.get_dummies(school).to_numpy(float)
    inverse = np.linalg.inv(np.eye(32) + 2 * schools @ schools.T)
    variance = np.linalg.inv(areas.T @ inverse @ areas)
    data = pd.DataFrame({"area": AREAS.ids[home], "school": school, "y": y})
    found = estimates(
        spmlm.multilevel("y ~ (1 | area) + (1 | school)", data, effects={"area": spmlm.Leroux(AREAS)}),
        **{"beta": 0, "sigma2_e": 1, "sigma2_school": 2, "theta_area": theta[:, None]},
        theta_school=(2 * schools.T @ inverse @ (y - theta[home]))[:, None],
    )
    np.testing.assert_allclose(found.estimate, variance @ areas.T @ inverse @ y)
    np.testing.assert_allclose(found.variance, np.diag(variance), rtol=1e-3)


def test_a_count_is_as_far_off_as_its_likelihood_ratio_says():
    counts, expected = np.array([2, 0, 40, 3]), np.array([0.1, 5, 30, 9])
    data = pd.DataFrame({"area": AREAS.ids, "y": counts, "expected": expected})
    model = spmlm.mlcar("y ~ (1 | area)", data, AREAS, family="poisson", exposure="expected")
    found = estimates(model, beta=0, theta_area=0)
    ratio = stats.poisson.logpmf(counts, counts) - stats.poisson.logpmf(counts, expected)
    signed_root = np.sign(counts - expected) * np.sqrt(2 * ratio)
    assert found.estimate / np.sqrt(found.variance) == pytest.approx(signed_root, rel=1e-4)
