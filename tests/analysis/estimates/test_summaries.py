import arviz as az
import numpy as np
import pytest
from scipy import signal

import spmlm_pymc as spmlm
from spmlm_pymc.analysis.diagnostics.convergence import complaints, diagnose
from tests import dense
from tests.analysis import worlds

QUIET = {"random_seed": 0, "progressbar": False}


@pytest.fixture(scope="module")
def fitted():
    scenario = dense.Scenario({"g": "SAR", "h": "IID"}, slopes=1, lag=True, covariates=True, durbin=True)
    fit = spmlm.fit(scenario.model(scenario.simulate(np.random.default_rng(0))[1]), draws=100, **QUIET)
    return scenario, fit, {name: one.to_numpy().reshape(400, *one.shape[2:]) for name, one in fit._posterior.items()}


def described(draws, prob=0.95):
    ends = np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    return np.transpose([np.mean(draws, axis=0), np.std(draws, axis=0, ddof=1), *ends])


def test_impacts_are_those_of_the_dense_inverse_for_each_draw(fitted):
    scenario, fit, draws = fitted
    M = dense.standardised(scenario.adjacency)  # with an island, where γ / (1 − λ) would be wrong
    of_rows = [
        np.linalg.inv(np.eye(60) - rho * scenario.W) * beta[1]
        for rho, beta in zip(draws["rho"], draws["beta"], strict=True)
    ]
    of_areas = [
        np.linalg.solve(np.eye(16) - lam * M, own * np.eye(16) + lagged * M)
        for lam, (own, lagged) in zip(draws["lambda_g"], draws["gamma_g"], strict=True)
    ]
    with pytest.warns(spmlm.DataWarning) as notes:
        table = fit.impacts(0.9)
    assert "slopes('x1') gives" in str(notes[0].message)  # its slope varies by area
    assert "'z' are on the effects of g, and not on y" in str(notes[1].message)
    assert table.columns.name == "on y or the effects of g"
    assert list(table.index) == [(term, kind) for term in ("x1", "z") for kind in ("direct", "indirect", "total")]
    for term, matrices in (("x1", np.array(of_rows)), ("z", np.array(of_areas))):
        direct, total = np.einsum("dii->di", matrices).mean(axis=1), matrices.sum(axis=2).mean(axis=1)
        np.testing.assert_allclose(table.loc[term], described(np.column_stack([direct, total - direct, total]), 0.9))


def test_the_summary_and_the_variance_partition(fitted):
    scenario, fit, draws = fitted
    table = fit.summary(0.8).iloc[:, :4]
    spatial = draws["theta_g"][:, scenario.areas.positions(fit._spec.table["g"]), 0].var(axis=1)
    share = draws["sigma2_h"][:, 0] / (spatial + draws["sigma2_h"][:, 0] + draws["sigma2_e"])
    np.testing.assert_allclose(table.loc["vpc_h"], described(share, 0.8))
    np.testing.assert_allclose(table.loc["corr_g[Intercept,x1]"], described(draws["corr_g"][:, 0, 1], 0.8))
    np.testing.assert_allclose(table.loc["gamma_g[lag_z]"], described(draws["gamma_g"][:, 1], 0.8))
    with pytest.raises(spmlm.InputError, match=r"pass 0\.95"):
        fit.summary(95)


def test_effects_by_term_and_group(fitted):
    scenario, fit, draws = fitted
    slopes = fit.effects("x1", total=True)
    assert list(slopes.index) == list(scenario.areas.ids)
    np.testing.assert_allclose(slopes.iloc[:, :4], described(draws["theta_g"][..., 1] + draws["beta"][:, [1]]))
    np.testing.assert_allclose(fit.effects(group="h").iloc[:, :4], described(draws["theta_h"][..., 0]))
    with pytest.raises(spmlm.InputError, match="Choose one with group="):
        fit.effects("Intercept")
    with pytest.raises(spmlm.InputError, match="Did you mean 'x1'"):
        fit.effects("X1", group="g")


@pytest.mark.parametrize("memory", [-0.5, 0.0, 0.6, 0.97])
@pytest.mark.parametrize("n", [301, 2000])
def test_r_hat_and_ess_are_arviz_s(memory, n):
    draws = signal.lfilter([1], [1, -memory], np.random.default_rng(0).standard_t(3, (4, n)), axis=1)
    draws = (draws * [[1], [1], [1], [1.5]]).round(1)  # one wider chain, and ties
    found = diagnose({"x": draws}).loc["x"]
    assert found.r_hat == pytest.approx(float(az.rhat(draws)), abs=1e-4)
    assert found.ess_bulk == pytest.approx(float(az.ess(draws)), rel=0.01)


def test_complaints_name_the_values():
    draws = np.random.default_rng(0).normal(size=(4, 500))
    table = diagnose({"good": draws, "apart": draws + np.arange(4)[:, None], "fixed": 0 * draws})
    high, low, diverged = complaints(table, 7, 2000)
    assert "R-hat is above 1.01 for 'apart'," in high
    assert "below 400 for 'apart'," in low
    assert "7 divergences in 2,000 draws" in diverged


@pytest.mark.parametrize(
    ("terms", "ratios"),
    [
        ("x + log(tries) + kind + (1 + x | area)", ["x", "log(tries)", "kind[T.b]"]),
        ("x + I(x^2) + bs(east, df=4) + poly(north, 2) + I(shift > 0) + shift", ["I(shift > 0)", "shift"]),
        ("0 + kind + x + s(east, k=5)", ["x"]),
        ("kind * x", ["kind[T.b]", "x"]),
        ("kind / x", ["kind[T.b]", "kind[a]:x", "kind[b]:x"]),
        ("C(kind, Sum)", []),
    ],
)
def test_a_ratio_is_given_only_where_it_is_one(terms, ratios):
    data = worlds.table().assign(kind=["a", "b"] * 30)
    names = worlds.invented(spmlm.multilevel(f"count ~ {terms}", data, family="poisson"), draws=10).summary().index
    assert [name[len("rate_ratio[") : -1] for name in names if name.startswith("rate_ratio")] == ratios


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("spread", "note"), [(1000, "no odds_ratio for 'x'"), (8, "dominate.*'odds_ratio.x.'")])
def test_a_ratio_that_cannot_be_read_gets_a_note(spread, note):
    fit = worlds.invented(spmlm.multilevel("yes ~ x", worlds.table(), family="bernoulli"), spread=spread)
    with pytest.warns(spmlm.DataWarning, match=note):
        assert np.isfinite(fit.summary()).all(axis=None)


@pytest.mark.filterwarnings("error::spmlm_pymc.DataWarning")
def test_impacts_point_to_slopes_only_for_a_column_in_several_terms():
    data = worlds.table()

    def impacts(terms):
        return worlds.invented(spmlm.sar(f"y ~ {terms}", data, lag=worlds.kernel(data, 500)), draws=10).impacts()

    assert impacts("log(tries) + firm + x + lag(x + firm)").columns.name == "on y"
    with pytest.warns(spmlm.DataWarning, match="Several terms read 'x', 'east', 'firm', 'shift'"):
        impacts("x + I(x^2) + poly(east, 2) + firm * shift + north")
