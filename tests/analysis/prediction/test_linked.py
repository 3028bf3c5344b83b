"""Spatial errors, lag() and prediction given the neighbours, against dense covariances."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import spmlm_pymc as spmlm
from spmlm_pymc.analysis.prediction.replicates import replicates
from tests.analysis.worlds import dense, eta, flat, invented, kernel, sampled, table, town

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
KINDS = [("lag",), ("error",), ("lag", "error")]
REACH = {"lag": 170, "error": 300}
FORMULA = "y ~ x + lag(x) + (1 + x | area)"


def weights(data, kinds):
    return {kind: kernel(data, REACH[kind]) for kind in kinds}


def fitted(data, kinds, formula=FORMULA, **options):
    return invented(spmlm.mlcar(formula, data, town(), offset="shift", **weights(data, kinds)), **options)


def law(fit, data, kinds):
    """The (draws, rows) means and (draws, rows, rows) covariances of the outcomes."""
    matrices, identity = {kind: dense(one) for kind, one in weights(data, kinds).items()}, np.eye(len(data))
    lag, error = (
        np.linalg.inv(identity - flat(fit, name)[:, None, None] * matrices[kind]) if kind in kinds else identity
        for kind, name in [("lag", "rho"), ("error", "rho_e")]
    )
    linear = eta(fit, data) + flat(fit, "beta")[:, [2]] * (matrices[kinds[0]] @ data.x.to_numpy())
    root = np.sqrt(flat(fit, "sigma2_e"))[:, None, None] * lag @ error
    return (lag @ linear[..., None])[..., 0], root @ root.mT


def assert_predicts(found, means, variances):
    np.testing.assert_allclose(found["mean"], means.mean(axis=0), atol=1e-8)
    np.testing.assert_allclose(found["lower"], np.quantile(means, 0.025, axis=0), atol=1e-8)
    total = means.var(axis=0) + variances.mean(axis=0)
    np.testing.assert_allclose(found.new_sd, np.sqrt(total), rtol=5 / np.sqrt(2 * len(means)))


@pytest.mark.parametrize("kinds", KINDS, ids="-".join)
def test_each_row_is_scored_given_the_others_and_dic_takes_the_joint_density(kinds):
    data = table(30)
    fit, y = fitted(data, kinds, draws=15), data.y.to_numpy()
    means, covariances = law(fit, data, kinds)
    joint = [stats.multivariate_normal(*both).logpdf(y) for both in zip(means, covariances, strict=True)]
    others = [
        stats.multivariate_normal(means[7, rest], covariances[7][rest][:, rest]).logpdf(y[rest])
        for rest in ~np.eye(30, dtype=bool)
    ]
    np.testing.assert_allclose(fit.log_likelihood()[0, 7], joint[7] - np.array(others), atol=1e-9)
    assert fit._inference.criteria.mean_deviance == pytest.approx(-2 * np.mean(joint))


@pytest.mark.parametrize("kinds", KINDS, ids="-".join)
def test_prediction_without_outcomes(kinds):
    fit, new = fitted(table(), kinds, draws=1000), table(25, seed=1)
    means, covariances = law(fit, new, kinds)
    assert_predicts(fit.predict(new, **weights(new, kinds)), means, np.einsum("sii->si", covariances))


@pytest.mark.parametrize("kinds", KINDS, ids="-".join)
def test_prediction_given_the_fitted_rows_is_the_normal_conditional(kinds):
    data = table(36)
    old, new = np.flatnonzero(np.arange(36) % 3), np.arange(0, 36, 3)[::-1]
    fit = fitted(data.iloc[old], kinds, draws=1001)
    means, covariances = law(fit, data, kinds)
    across = covariances[:, new][:, :, old]
    gain = np.linalg.solve(covariances[:, old][:, :, old], across.mT).mT
    expected = means[:, new] + (gain @ (data.y.to_numpy() - means)[:, old, None])[..., 0]
    variances = np.einsum("sii->si", covariances[:, new][:, :, new] - gain @ across.mT)
    found = fit.predict(data.iloc[new].drop(columns="y"), given="fitted", **weights(data, kinds))
    assert_predicts(found, expected, variances)

    order = np.append(old, new)
    matrices = {kind: dense(one)[order][:, order] for kind, one in weights(data, kinds).items()}
    pd.testing.assert_frame_equal(fit.predict(data.iloc[new], given="fitted", **matrices), found)


def test_errors_without_weights_get_the_fitted_rows_average_variance():
    data, new = table(30), table(8, seed=1)
    rho_e = np.random.default_rng(0).uniform(0.3, 0.9, (2, 4000))
    fit = fitted(data, ["error"], "y ~ x + (1 + x | area)", draws=4000, rho_e=rho_e)
    roots = np.linalg.inv(np.eye(30) - rho_e.reshape(-1, 1, 1) * dense(kernel(data)))
    assert_predicts(fit.predict(new), eta(fit, new), flat(fit, "sigma2_e") * (roots**2).sum(axis=2).mean(axis=1))


def test_fitted_rows_are_found_again_by_their_id_column_after_saving(tmp_path):
    data = table(40).reset_index(drop=True).assign(parcel=np.arange(40)[::-1] + 1)
    matrix = 1.0 * (dense(kernel(data)) > 0)
    parcels = spmlm.Areas(matrix, ids=pd.Index(data.parcel))
    fit = invented(spmlm.multilevel("y ~ x + lag(x)", data[:30], error=parcels))
    fit.save(tmp_path / "fit.nc")
    found = spmlm.load(tmp_path / "fit.nc").predict(data[30:].reset_index(drop=True), lag=parcels, given="fitted")
    np.testing.assert_allclose(found, fit.predict(data[30:], error=matrix, given="fitted"))


def test_a_new_row_without_a_predictor_is_left_out_of_the_weights():
    data = table(40)
    fit, new = fitted(data[:30], ["lag"]), data[30:].assign(x=lambda rows: rows.x.mask(rows.index == data.index[32]))
    found, rest = fit.predict(new, lag=kernel(data, 170), given="fitted"), data.drop(data.index[32])
    assert found.iloc[2].isna().all()
    pd.testing.assert_frame_equal(found.dropna(), fit.predict(rest[30:], lag=kernel(rest, 170), given="fitted"))


@pytest.mark.parametrize("kind", ["lag", "error"])
@pytest.mark.long
def test_intervals_cover_held_out_sales(kind):
    rng, n = np.random.default_rng(0), 12_000
    data = pd.DataFrame({"x": rng.normal(size=n), "east": rng.uniform(0, 1000, n), "north": rng.uniform(0, 1000, n)})
    graph = kernel(data, 15)
    matrix = sparse.csr_array(graph.transform("r").sparse)
    through = sparse.linalg.splu(sparse.csc_array(sparse.eye_array(n) - 0.7 * matrix)).solve
    noise = rng.normal(size=n)
    data["y"] = through(data.x.to_numpy() + noise) if kind == "lag" else data.x + through(noise)
    fit, held = sampled(spmlm.multilevel("y ~ x", data[1000:], **{kind: graph})), data[:1000]
    found = fit.predict(held, lag=graph, given="fitted")
    assert 0.92 <= held.y.between(found.new_lower, found.new_upper).mean() <= 0.97
    assert (held.y - found["mean"]).std() < 0.9 * (held.y - fit.predict(data, lag=graph, draws=50)["mean"]).std()


def test_replicates_and_residuals_pass_through_both_filters():
    data, kinds = table(20), ("lag", "error")
    fit = fitted(data, kinds, draws=1, spread=0, rho=0.5, rho_e=0.7, sigma2_e=0.6)
    (mean, _), (covariance, _) = law(fit, data, kinds)
    drawn = replicates(fit._spec, fit._posterior, 300, np.random.default_rng(0))
    white = np.linalg.solve(np.linalg.cholesky(covariance), (drawn - mean).T)
    assert stats.kstest(white.ravel(), "norm").pvalue > 1e-3
    w, m = map(dense, weights(data, kinds).values())
    np.testing.assert_allclose(fit.residuals(), (np.eye(20) - 0.7 * m) @ (np.eye(20) - 0.5 * w) @ (data.y - mean))


@pytest.mark.parametrize("kinds", KINDS, ids="-".join)
def test_impacts_join_each_covariate_with_its_lag(kinds):
    data = table(40)
    fit = fitted(data, kinds, "y ~ x + east + lag(north + x) + (1 | area)", draws=10)
    w, beta = dense(kernel(data, REACH[kinds[0]])), flat(fit, "beta").T[:, :, None, None]
    spread = np.linalg.inv(np.eye(40) - (flat(fit, "rho")[:, None, None] if "lag" in kinds else 0) * w)
    found = fit.impacts()["mean"]
    assert found.index.unique("term").tolist() == ["x", "east", "north"]
    for name, own, lagged in [("x", beta[1], beta[4]), ("east", beta[2], 0), ("north", 0, beta[3])]:
        matrix = (spread @ (own * np.eye(40) + lagged * w)).mean(axis=0)
        direct, total = np.trace(matrix) / 40, matrix.sum() / 40
        np.testing.assert_allclose(found[name], [direct, total - direct, total], atol=1e-9)


def test_bad_input_is_refused():
    data = table(80)
    old, new, graph = data[:60], data[60:], kernel(data)
    one, two = fitted(old, ["error"]), fitted(old, ["lag", "error"])
    plain = invented(spmlm.mlm("y ~ x", old))
    for call, message in [
        (lambda: one.predict(new), "new rows' weights"),
        (lambda: two.predict(new, lag=graph, given="fitted"), "Pass error="),
        (lambda: one.predict(new, lag=graph, error=graph), "not both"),
        (lambda: one.predict(new, lag=graph, given="all"), 'takes "fitted"'),
        (lambda: plain.predict(new, given="fitted"), "Leave out given="),
        (lambda: one.predict(new, lag=kernel(new), given="fitted"), "cover the 60 fitted rows and the 20 new"),
        (lambda: one.predict(data[50:70], lag=graph, given="fitted"), "10 of the 20 new rows .* a fitted row"),
        (lambda: one.predict(new, lag=dense(graph)[::-1, ::-1], given="fitted"), "link the fitted rows differently"),
    ]:
        with pytest.raises(spmlm.InputError, match=message):
            call()


@pytest.mark.parametrize("given", [None, "fitted"])
def test_the_original_scale_uses_each_rows_own_variance(given):
    data = table()
    old, new = data.iloc[:45], data.iloc[45:]
    fit = invented(spmlm.sar("y ~ x", old, lag=kernel(old, 500)), 2000, beta=0.2, sigma2_e=0.3, rho=0.7)
    weights = kernel(data if given else new, 500)
    A = np.eye(60 if given else 15) - 0.7 * dense(weights)
    variances = 0.3 * np.diag(np.linalg.inv((A.T @ A)[-15:, -15:]))
    logs, found = (fit.predict(new, lag=weights, given=given, original_scale=scale) for scale in (False, "log"))
    np.testing.assert_allclose(found["mean"], np.exp(logs["mean"] + variances / 2), rtol=1e-6)
    np.testing.assert_allclose(found[["new_lower", "new_upper"]], np.exp(logs[["new_lower", "new_upper"]]), rtol=1e-3)
