import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import spmlm_pymc as spmlm
from spmlm_pymc.analysis import linear
from spmlm_pymc.analysis.prediction.spillover import spill_over
from spmlm_pymc.linalg import Resolvent
from tests.analysis import worlds
from tests.analysis.worlds import dense, eta, family_fit, flat, invented, kernel, lag_fit, sampled, spatial, table, town

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
OF_MEAN = ["mean", "sd", "lower", "upper"]


def described(draws):
    return np.column_stack([draws.mean(axis=0), draws.std(axis=0, ddof=1), *np.quantile(draws, [0.025, 0.975], axis=0)])


@pytest.mark.parametrize("family", worlds.FAMILIES)
def test_each_family_matches_scipy(family):
    fit = family_fit(family, table(), draws=4000)
    new = table(16, seed=1).assign(area=town().ids[::-1]).drop(columns=["y", "yes", "hits", "count"])
    found, law = fit.predict(new), worlds.law(family, fit, new)
    assert found.index.equals(new.index)
    np.testing.assert_allclose(found[OF_MEAN], described(law.mean()), rtol=1e-9)
    error = 5 * np.sqrt(0.025 / 8000)
    for end, share in (("new_lower", 0.025), ("new_upper", 0.975)):
        assert (law.cdf(np.ceil(found[end]) if family != "gaussian" else found[end]).mean(0) > share - error).all()
        assert (law.cdf(found[end] - 1e-9 - (family != "gaussian") * (found[end] % 1)).mean(0) < share + error).all()


def test_fitted_categories_and_transforms_are_used():
    data = table()
    fit = invented(spmlm.multilevel("y ~ scale(x) + firm", data))
    beta = fit.idata.posterior["beta"].mean(["chain", "draw"]).to_series()
    expected = beta["Intercept"] + beta["scale(x)"] * (2 - data.x.mean()) / data.x.std() + beta["firm[T.s]"]
    assert fit.predict(pd.DataFrame({"x": [2.0], "firm": ["s"]}))["mean"].item() == pytest.approx(expected)


def test_an_intercept_needs_no_columns():
    fit = invented(spmlm.multilevel("y ~ 1", table()))
    np.testing.assert_allclose(fit.predict(pd.DataFrame(index=[5, 6]))["mean"], flat(fit, "beta").mean())


def test_an_unseen_group_draws_once_from_the_prior():
    model = spmlm.mlm("y ~ x + (1 + x | firm)", table())
    fit = invented(model, draws=10_000, beta=[1, 2], sigma2_firm=[4, 9], corr_firm=[[1, -0.5], [-0.5, 1]])
    new = pd.DataFrame({"firm": ["new", "p", "new", "other", "new"], "x": [1.0, 0, 1, 1, 0]})
    with pytest.warns(spmlm.DataWarning, match="2 values of 'firm'.*prior"):
        found = fit.predict(new)
    np.testing.assert_allclose(found.sd[[0, 3, 4]], np.sqrt([7, 7, 4]), rtol=4 / np.sqrt(40_000))
    np.testing.assert_allclose(found["mean"][[0, 3, 4]], [3, 3, 1], atol=4 * np.sqrt(7 / 20_000))
    assert found["mean"][0] == found["mean"][2] != found["mean"][3]
    assert found["mean"][1] == pytest.approx(1 + flat(fit, "theta_firm")[:, 0, 0].mean())


@pytest.mark.parametrize("isolates", ["zero", "intercept"])
def test_a_lag_matches_dense_algebra(isolates):
    fit, new = lag_fit(table(), reach=100, isolates=isolates, draws=1500), table(30, seed=1)
    weights = kernel(new, 200)
    w, new = dense(weights)[::-1, ::-1], new.iloc[::-1]  # the weights are matched by key
    alone = ~w.any(axis=1)
    assert alone.any()
    linear = eta(fit, new) + (flat(fit, "beta")[:, [2]] * alone if isolates == "intercept" else 0)
    inverses = np.linalg.inv(np.eye(30) - flat(fit, "rho")[:, None, None] * w)
    means = np.einsum("sij,sj->si", inverses, linear)
    variance = means.var(axis=0) + np.mean(flat(fit, "sigma2_e")[:, None] * (inverses**2).sum(axis=2), axis=0)
    found = fit.predict(new, lag=weights)
    np.testing.assert_allclose(found[OF_MEAN], described(means), atol=1e-8)
    np.testing.assert_allclose(found.new_sd, np.sqrt(variance), rtol=4.5 / np.sqrt(6000))


def test_spill_over_is_exact_up_to_the_bounds_of_rho():
    rng, w = np.random.default_rng(0), dense(kernel(table(30)))
    rho = np.concatenate([rng.uniform(-1, 1, 200), 1 - np.geomspace(1e-6, 0.1, 50), np.full(300, 0.3)])
    values = rng.normal(size=(1, 30, len(rho)))
    expected = np.linalg.solve(np.eye(30) - rho[:, None, None] * w, values[0].T[:, :, None])[..., 0].T
    spill_over(Resolvent(sparse.csr_array(w)), rho, values)
    assert (np.abs(values[0] - expected) < 1e-8 * np.abs(expected).max(axis=0)).all()


def test_intervals_cover_held_out_rows():
    data, _ = spatial(10, 3000, 0.0, seed=0)
    fitted, held = data.iloc[:1000], data.iloc[1000:]
    found = sampled(spmlm.area_lag("y ~ x + (1 | area)", fitted, town(10))).predict(held)
    assert 0.93 <= held.y.between(found.new_lower, found.new_upper).mean() <= 0.97


def test_intervals_cover_a_held_out_part_of_a_lag_model():
    rng, data = np.random.default_rng(0), table(4000).reset_index(drop=True)
    w = dense(kernel(table(100), 200))
    data["y"] = np.linalg.solve(np.eye(100) - 0.6 * w, rng.normal(1 + data.x).reshape(40, 100).T).T.ravel()
    weights = sparse.block_diag([sparse.csr_array(w)] * 20)
    fitted, held = data.iloc[:2000], data.iloc[2000:]
    found = sampled(spmlm.sar("y ~ x", fitted, lag=weights)).predict(held, lag=weights)
    assert 0.93 <= held.y.between(found.new_lower, found.new_upper).mean() <= 0.97


def test_incomplete_rows_stay_as_nan():
    fit, new = invented(spmlm.mlcar("y ~ x + (1 | area)", table(), town(), missing="raise")), table(5, seed=1)
    gappy = new.assign(x=new.x.mask([False, True, False, False, False]), y=np.nan).set_axis([7] * 5)
    with pytest.warns(spmlm.DataWarning, match="Predicted NaN for 1 of 5 rows"):
        found = fit.predict(gappy)
    assert found.isna().all(axis=1).tolist() == [False, True, False, False, False]
    np.testing.assert_allclose(found["mean"].dropna(), fit.predict(new)["mean"].iloc[[0, 2, 3, 4]])


def test_the_seed_fixes_the_result_whatever_the_threads(monkeypatch):
    fit, new = family_fit("gaussian", table()), table(700, seed=1)
    first = fit.predict(new, random_seed=3)
    monkeypatch.setattr(linear, "default_threads", lambda: 1)
    assert first.equals(fit.predict(new, random_seed=3))
    assert not first.equals(fit.predict(new, random_seed=4))


def test_fewer_draws_are_evenly_spaced():
    fit, new = family_fit("gaussian", table()), table(5, seed=1)
    np.testing.assert_allclose(fit.predict(new, draws=100)["mean"], eta(fit, new)[::4].mean(axis=0))


def test_bad_input_is_refused():
    data = table()
    plain, lagged = family_fit("poisson", data), lag_fit(data)
    for call, message in [
        (lambda: lagged.predict(data), "new rows' weights"),
        (lambda: lagged.predict(data.iloc[:5], lag=dense(kernel(data))), "60 × 60"),
        (lambda: plain.predict(data, lag=kernel(data)), "no lag"),
        (lambda: plain.predict(data.assign(area="elsewhere")), "not among the areas"),
        (lambda: plain.predict(data.drop(columns="shift")), "no column 'shift'"),
        (lambda: plain.predict(data.iloc[:0]), "no rows"),
        (lambda: plain.predict(data, prob=95), "between 0 and 1"),
        (lambda: plain.predict(data, draws=0), "at least 1"),
    ]:
        with pytest.raises(spmlm.InputError, match=message):
            call()


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_far_row_stops_no_prediction(family):
    data = table()
    fit = family_fit(family, data)
    with pytest.warns(spmlm.DataWarning, match="dominate the mean and sd of [23] of the 60 predictions"):
        found = fit.predict(data.assign(x=[300.0, 1e4, -1e4, *data["x"][3:]]))
    np.testing.assert_allclose(found[OF_MEAN][3:], fit.predict(data)[OF_MEAN][3:])
    assert found.notna().all(axis=None)
