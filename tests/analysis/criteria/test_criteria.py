import tracemalloc

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import spmlm_pymc as spmlm
from spmlm_pymc.analysis import linear
from spmlm_pymc.analysis.criteria.psis import leave_one_out
from tests.analysis.worlds import dense, eta, family_fit, flat, invented, kernel, lag_fit, sampled, spatial, table, town

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
@pytest.mark.parametrize("draws", [50, 2000])
def test_psis_matches_arviz_from_light_tails_to_heavy(draws):
    rng = np.random.default_rng(0)
    density = -0.5 * (rng.normal(size=(2, draws, 30)) * np.geomspace(0.05, 2, 30) + 1) ** 2
    fit = family_fit("gaussian", table(30), draws=draws)
    spmlm._compat.set_group(fit.idata, "log_likelihood", xr.Dataset({"y": (("chain", "draw", "row"), density)}))
    loo = az.loo(fit.idata, pointwise=True, reff=1.0)
    elpd, k, _ = leave_one_out(density.reshape(-1, 30).T)
    assert k.min() < 0.3 < 1 < k.max()
    # ArviZ 1 rounds the tail's length down, so its tail may be a draw shorter.
    same_tail = draws == 50 or az.__version__.startswith("0.")
    reliable = slice(None) if same_tail else k < 0.7
    expected = np.asarray(loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i)
    np.testing.assert_allclose(elpd[reliable], expected[reliable], atol=1e-8 if same_tail else 0.01)
    np.testing.assert_allclose(k[reliable], np.asarray(loo.pareto_k)[reliable], atol=1e-8 if same_tail else 0.05)


@pytest.mark.filterwarnings("error")
def test_psis_survives_constants_overflow_and_few_draws():
    wild = -np.geomspace(1, 1e6, 400)
    elpd, k, _ = leave_one_out(np.stack([np.full(400, -2.0), wild]))
    assert (elpd[0], k[0]) == (-2, 0)
    assert np.isfinite(elpd[1])
    assert k[1] > 0.7
    assert leave_one_out(wild[None, :8])[1] == np.inf


def test_loo_of_a_lag_model_matches_exact_leaving_out():
    """With ρ and σe² known, y is normal once β is integrated out, so p(yᵢ | the rest) has a closed form."""
    data, weights = spatial(3, 50, 0.6, seed=0)
    priors = spmlm.Priors(beta=(0, 3), rho=0.6, sigma2_e=(1e6, 1e6))
    found = sampled(spmlm.sar("y ~ x", data, lag=weights, priors=priors), draws=2000).pointwise()
    inverse, x = np.linalg.inv(np.eye(50) - 0.6 * dense(weights)), np.column_stack([np.ones(50), data.x])
    cov, y = inverse @ (9 * x @ x.T + np.eye(50)) @ inverse.T, data.y.to_numpy()
    rests = [stats.multivariate_normal(cov=cov[rest][:, rest]).logpdf(y[rest]) for rest in ~np.eye(50, dtype=bool)]
    exact = stats.multivariate_normal(cov=cov).logpdf(y) - rests
    assert found.index.equals(data.index)
    error = np.sqrt(np.expm1(found.p_waic) / 8000)  # of the log of a mean of log-normal weights
    assert (np.abs(found.elpd_loo - exact) < 5 * error + 1e-3).all()


def test_dic_is_that_of_the_joint_density_with_its_jacobian(monkeypatch):
    monkeypatch.setattr(linear, "_CELLS", 300)
    data = table(40)
    fit, w = lag_fit(data, draws=15), dense(kernel(data))

    def deviance(linear, rho, variance):
        inverse = np.linalg.inv(np.eye(40) - rho * w)
        return -2 * stats.multivariate_normal(inverse @ linear, variance * inverse @ inverse.T).logpdf(data.y)

    draws = eta(fit, data), flat(fit, "rho"), flat(fit, "sigma2_e")
    mean = np.mean(list(map(deviance, *draws)))
    p_d = mean - deviance(*(one.mean(axis=0) for one in draws))
    np.testing.assert_allclose(spmlm.compare({"a": fit}).loc["a", ["p_d", "dic"]], [p_d, mean + p_d], rtol=1e-9)


def test_cpo_waic_and_dic_of_counts_match_their_definitions():
    data = table()
    fits = {seed: family_fit("poisson", data, seed=seed) for seed in (0, 1)}
    found, lpml = spmlm.compare(fits), {}
    for name, fit in fits.items():
        p = stats.poisson(np.exp(eta(fit, data))).pmf(data["count"])
        integrated = np.exp(fit.log_likelihood(integrated=True).to_numpy()).reshape(p.shape)
        cpo, p_waic = 1 / np.mean(1 / integrated, axis=0), np.log(p).var(axis=0, ddof=1).sum()
        at_mean = -2 * stats.poisson(np.exp(eta(fit, data).mean(axis=0))).logpmf(data["count"]).sum()
        lpml[name] = np.log(cpo).sum()
        np.testing.assert_allclose(fit.pointwise().cpo, cpo)
        expected = [
            lpml[name],
            p_waic,
            -2 * (np.log(p.mean(axis=0)).sum() - p_waic),
            -4 * np.log(p).sum(1).mean() - at_mean,
        ]
        np.testing.assert_allclose(found.loc[name, ["lpml", "p_waic", "waic", "dic"]], expected)
    best, other = found.index
    assert found.log_pbf.tolist() == pytest.approx([0, lpml[other] - lpml[best]])
    assert found.elpd_diff[other] == pytest.approx(found.elpd_loo[other] - found.elpd_loo[best])
    assert found.elpd_diff[other] < 0
    gaps = fits[other].pointwise().elpd_loo - fits[best].pointwise().elpd_loo
    assert found.dse.tolist() == pytest.approx([0, 60 * stats.sem(gaps)])


def test_the_generating_model_is_preferred():
    (data, weights), formula = spatial(14, 700, 0.6, seed=0), "y ~ x + (1 | area)"
    models = {
        "mlm": spmlm.mlm(formula, data, town(14)),
        "sar": spmlm.sar("y ~ x", data, lag=weights),
        "lag and iid": spmlm.mlm(formula, data, town(14), lag=weights),
        "hsar": spmlm.hsar(formula, data, town(14), lag=weights),
    }
    found = spmlm.compare({name: sampled(model) for name, model in models.items()})
    assert found.index[0] == found.dic.idxmin() == found.waic.idxmin() == found.lpml.idxmax() == "hsar"


def test_rows_in_another_order_are_paired_by_index():
    data = table()
    first = family_fit("gaussian", data, seed=1)
    straight = spmlm.compare({"a": first, "b": family_fit("gaussian", data)})
    shuffled = spmlm.compare({"a": first, "b": family_fit("gaussian", data.sample(frac=1, random_state=0))})
    np.testing.assert_allclose(shuffled, straight, atol=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.iloc[2:], "different rows: 60 and 58, of which 2"),
        (lambda data: data.assign(y=data.y * 2), "different outcomes"),
        (lambda data: data.iloc[::-1].set_axis(data.index), "different outcomes"),
    ],
)
def test_other_rows_or_outcomes_are_refused(change, message):
    with pytest.raises(spmlm.InputError, match=message):
        spmlm.compare({"a": family_fit("gaussian", table()), "b": family_fit("gaussian", change(table()))})


def test_what_cannot_be_compared_is_refused():
    data = table().rename(lambda label: label // 2)
    counts = family_fit("poisson", data)
    for fits, message in [
        ({"a": counts, "b": family_fit("poisson", data.iloc[::-1])}, "index that repeats"),
        ({"a": counts, "b": family_fit("gaussian", data.assign(y=data["count"]))}, "density"),
        ({"a": counts.model}, "not a fit"),
        ([counts], "dict"),
    ]:
        with pytest.raises(spmlm.InputError, match=message):
            spmlm.compare(fits)


def test_an_outlier_gets_a_high_k_and_a_warning_or_with_enough_draws_a_refit():
    data = table()
    data.loc[data.index[7], "y"] = 40
    model = spmlm.multilevel("y ~ x", data, priors=spmlm.Priors(beta=(0, 1e-4), sigma2_e=(2, 3)))
    fit = sampled(model, draws=200)
    with pytest.warns(spmlm.DataWarning, match="Pareto k.*'a': 1"):
        assert spmlm.compare({"a": fit}).high_k["a"] == 1
    assert fit.pointwise().pareto_k.idxmax() == data.index[7]

    # Without that row, the inverse gamma makes its predictive distribution a t.
    found, shape, scale = sampled(model).pointwise(), 2 + 59 / 2, 3 + (data.y**2).drop(data.index[7]).sum() / 2
    assert found.index[found.refitted].tolist() == [data.index[7]]
    assert found.elpd_loo.iloc[7] == pytest.approx(stats.t(2 * shape, 0, np.sqrt(scale / shape)).logpdf(40), abs=0.1)


def test_draws_by_rows_is_never_held(monkeypatch):
    monkeypatch.setattr(linear, "default_threads", lambda: 1)
    fit = invented(spmlm.mlm("y ~ x + (1 | area)", table(8000)), draws=500)
    tracemalloc.start()
    spmlm.compare({"a": fit})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 8000 * 1000 / 3


@pytest.mark.parametrize("leave_out", [None, "firm"])
def test_transforms_of_one_outcome_are_compared_with_their_jacobians(leave_out):
    data = table().assign(price=lambda rows: np.exp(rows["y"]))
    lefts = {"log": "log(price)", "cents": "I(100 * price)", "plain": "price"}
    fits = {name: sampled(spmlm.mlm(f"{left} ~ x + (1 | firm)", data.iloc[::-1])) for name, left in lefts.items()}
    found = spmlm.compare(fits, leave_out=leave_out)
    alone = spmlm.compare({"log": fits["log"]}, leave_out=leave_out).loc["log"]
    gaps = found.loc["log"] - alone
    np.testing.assert_allclose(gaps[["elpd_loo", "lpml", "log_evidence"]], -data["y"].sum(), rtol=1e-6)
    # The default priors follow the outcome's unit, so that the unit changes no score.
    np.testing.assert_allclose(*found.loc[["cents", "plain"]].drop(columns="high_k").to_numpy(), atol=0.5)
    assert found.index[0] == "log"


def test_a_transform_that_loses_the_outcome_is_refused():
    fits = {left: invented(spmlm.mlm(f"{left} ~ x + (1 | firm)", table())) for left in ("y", "abs(y)")}
    with pytest.raises(spmlm.InputError, match="does not rise or fall smoothly with 'y'"):
        spmlm.compare(fits)
