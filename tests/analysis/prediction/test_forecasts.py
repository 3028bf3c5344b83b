"""The effects of new periods, against conditioning a dense normal over the old and the new periods together."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spmlm_pymc as spmlm
from tests import components, dense

QUIET = {"random_seed": 0, "progressbar": False}
N = 20_000
LAM, PHI = 0.8, -0.7
ROOT = np.array([[1.0, 0], [0.6, 0.5]])


def over_time(kind, old, new):
    """The weights of the old periods in the new ones, and the covariance that is left."""
    years = np.append(old, new)
    if kind in ("IID", "AR1"):
        joint = (PHI * (kind == "AR1")) ** np.abs(years[:, None] - years)
    else:
        # Unit shocks in every year add up, once or twice, from a start that is all but unknown.
        order, span = int(kind[-1]), years.max() - years.min() + 1
        paths = np.linalg.matrix_power(np.tri(span), order)
        flat = np.vander(old - old.mean(), order)
        fitted = paths[old - years.min()]
        fitted = fitted - flat @ np.linalg.lstsq(flat, fitted)[0]
        paths[:, :order] *= 1e4
        joint = paths[years - years.min()] @ paths[years - years.min()].T / stats.gmean(np.sum(fitted**2, axis=1))
    n = len(old)
    weights = np.linalg.solve(joint[:n, :n], joint[:n, n:]).T
    return weights, joint[n:, n:] - weights @ joint[:n, n:]


def assert_normal(draws, mean, covariance):
    draws, variances = draws.reshape(N, -1), np.diag(covariance)
    assert np.all(np.abs(draws.mean(axis=0) - mean.ravel()) < 5 * np.sqrt(variances / N))
    assert np.all(
        np.abs(np.cov(draws.T) - covariance) < 5 * np.sqrt((np.outer(variances, variances) + covariance**2) / N)
    )


def unseen(component, values, fitted, h):
    repeated = (np.broadcast_to(one, (N, *one.shape)) for one in (fitted, ROOT))
    return component.structure.draw_new(component.mapper.new_effects(values), *repeated, h, np.random.default_rng(1))


@pytest.mark.parametrize("kind", dense.TEMPORAL)
def test_earlier_later_and_missing_periods(kind):
    old, new = dense.YEARS, np.array([1998, 2000, 2004, 2005, 2014, 2017, 2018, 2022])
    if kind == "RW2":  # across a gap, the fitted RW2 only approximates one with a shock in every year
        old, new = np.arange(2001, 2009), np.array([1998, 2000, 2009, 2010, 2014])
    component = components.fitted(getattr(spmlm, kind)(), pd.Series(old, name="t"))[0]
    fitted, (weights, left) = np.random.default_rng(0).normal(size=(len(old), 2)), over_time(kind, old, new)
    values = pd.Series([*new[::-1], old[2]], name="t")
    assert component.mapper.project(values).codes.tolist() == [*reversed(range(len(old), len(old) + len(new))), 2]
    assert_normal(
        unseen(component, values, fitted, {"lambda": np.full(N, PHI)}), weights @ fitted, np.kron(left, ROOT @ ROOT.T)
    )


@pytest.mark.parametrize("kind", ["Leroux×AR1", "ICAR×RW1", "ProperCAR×IID", "IID×AR1"])
def test_every_area_is_carried_on_with_noise_that_is_correlated_in_space(kind):
    adjacency, new, (space, time) = dense.archipelago()[10:, 10:], np.array([2004, 2008, 2010]), kind.split("×")
    areas = dense.areas_of(adjacency)
    component = components.fitted(dense.structure(kind, areas), pd.DataFrame({"g": areas.ids[0], "t": dense.PERIODS}))[
        0
    ]
    values = pd.MultiIndex.from_product([areas.ids, new], names=["g", "t"]).to_frame()[::-1]
    assert component.mapper.project(values).codes.tolist() == list(range(24, 42))[::-1]
    fitted, (weights, left) = np.random.default_rng(0).normal(size=(24, 2)), over_time(time, dense.PERIODS, new)
    draws = unseen(component, values, fitted, {"lambda": np.full(N, LAM), "phi": np.full(N, PHI)})
    expected = np.kron(np.kron(dense.covariance(space, adjacency, LAM), left), ROOT @ ROOT.T)
    assert_normal(draws, np.kron(np.eye(6), weights) @ fitted, expected)


def test_a_new_area_without_a_map_gets_a_whole_path_from_the_prior():
    component = components.fitted(
        spmlm.SpaceTime(spmlm.IID(), spmlm.AR1()), pd.DataFrame({"g": "a", "t": dense.PERIODS})
    )[0]
    values = pd.DataFrame({"g": "b", "t": [2003, 2007, 2008]})
    with pytest.warns(spmlm.DataWarning, match="1 values of 'g' were not in the fitted rows"):
        component.mapper.note_new(values)
    expected = np.kron(dense.covariance("AR1", np.eye(1), PHI, years=values.t.to_numpy()), ROOT @ ROOT.T)
    assert_normal(unseen(component, values, np.ones((4, 2)), {"phi": np.full(N, PHI)}), np.zeros(6), expected)


def test_a_negative_correlation_has_no_half_step():
    component = components.fitted(spmlm.AR1(), pd.Series([2000, 2010], name="t"))[0]
    with pytest.raises(spmlm.InputError, match="between the fitted steps"):
        unseen(component, pd.Series([2015], name="t"), np.ones((2, 2)), {"lambda": np.full(N, PHI)})


def test_predict_widens_as_the_closed_form_says():
    scenario = dense.Scenario({"g:t": "Leroux×AR1"}, n_rows=200)
    priors = spmlm.Priors(lam=LAM, phi=0.6)
    fit = spmlm.fit(scenario.model(scenario.simulate(np.random.default_rng(0))[1], priors), **QUIET)
    ahead, area = np.array([0, 1, 2, 5]), 5
    found = fit.predict(pd.DataFrame({"g": scenario.areas.ids[area], "t": 2007 + ahead, "x1": 0, "off": 0}))
    draws = {name: values.to_numpy().reshape(4000, -1) for name, values in fit._posterior.items()}
    means = draws["beta"][:, :1] + 0.6**ahead * draws["theta_g:t"][:, [4 * area + 3]]
    noise = draws["sigma2_g:t"].mean() * dense.covariance("Leroux", scenario.adjacency, LAM)[area, area]
    sd = np.sqrt(means.var(axis=0) + noise * (1 - 0.36**ahead))
    np.testing.assert_allclose(found["sd"], sd, rtol=0.06)
    assert np.all(np.abs(found["mean"] - means.mean(axis=0)) < 4.5 * sd / np.sqrt(4000))


def test_rw2_carries_on_its_fitted_prior_beyond_uneven_periods():
    old, new = np.array([0, 6, 13, 20, 27, 32, 39, 49]), np.array([-7, 56, 63, 70])
    periods = np.sort(np.append(old, new))
    gaps = np.diff(periods)
    bends = np.diff(np.diff(np.eye(len(periods)), axis=0) / gaps[:, None], axis=0)
    precision = bends.T @ (bends / ((gaps[1:] + gaps[:-1]) / 2)[:, None])
    is_new = np.isin(periods, new)
    first = bends[1, ~is_new]  # the first fitted bend, whose variance gives the scale
    left = np.linalg.inv(precision[np.ix_(is_new, is_new)])
    weights = -left @ precision[np.ix_(is_new, ~is_new)]
    left *= first @ dense.walk(2, old) @ first / 6.5
    component = components.fitted(spmlm.RW2(), pd.Series(old, name="t"))[0]
    fitted = np.random.default_rng(0).normal(size=(len(old), 2))
    draws = unseen(component, pd.Series(new, name="t"), fitted, {})
    assert_normal(draws, weights @ fitted, np.kron(left, ROOT @ ROOT.T))
