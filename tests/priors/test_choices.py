import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spmlm_pymc as spmlm
from tests import dense

SCENARIO = dense.Scenario({"g": "Leroux"}, lag=True)
Y = SCENARIO.simulate(np.random.default_rng(0))[1]
QUIET = {"random_seed": 0, "progressbar": False}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"beta": (0, -1)}, "with a positive sd"),
        ({"sigma": "wide"}, "a positive scale"),
        ({"lam": (1, 2, 3)}, "a number to fix it at"),
        ({"beta": {"x2": (0, 1)}}, "no beta for 'x2'"),
        ({"sigma": {"h": 1}}, "no sigma for 'h'"),
        ({"lkj": 2}, "no such parameter"),
        ({"sigma": [1, 2]}, "one for each of the 1 terms"),
        ({"sigma": 1, "sigma2": (1, 1)}, "Keep one of them"),
        ({"lam": 1}, "use IID or ICAR"),
    ],
)
def test_a_prior_that_cannot_apply_is_refused(given, message):
    with pytest.raises(spmlm.InputError, match=message):
        SCENARIO.model(Y, spmlm.Priors(**given))


def test_leroux_with_lambda_and_rho_fixed_at_zero_is_the_plain_model():
    fixed = spmlm.fit(SCENARIO.model(Y, spmlm.Priors("conjugate", lam=0, rho=0)), **QUIET)
    plain = spmlm.fit(dense.Scenario({"g": "IID"}).model(Y, "conjugate"), **QUIET)
    assert not fixed._inference.complaints
    assert fixed.summary().loc["lambda_g", ["mean", "sd"]].tolist() == [0, 0]
    for name in ("beta", "sigma2_g"):
        dense.assert_agree(fixed._posterior[name][..., 0].to_numpy(), plain._posterior[name][..., 0].to_numpy(), name)


@pytest.mark.parametrize("formula", ["y ~ year + I(year^2)", "y ~ year * kind", "y ~ 0 + kind + year"])
def test_the_default_priors_leave_uncentred_designs_at_least_squares(formula):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"year": rng.integers(2000, 2020, 500), "kind": rng.choice(["a", "b"], 500)})
    data["y"] = (
        5e5 + 300 * (data.year - 2005) ** 2 + 3e3 * data.year * (data.kind == "a") / 2000 + rng.normal(0, 5e3, 500)
    )
    model = spmlm.multilevel(formula, data)
    exact = np.linalg.lstsq(model._spec.rows.X / model._spec.rows.X.max(axis=0), data.y)[0] / model._spec.rows.X.max(
        axis=0
    )
    table = spmlm.fit(model, **QUIET).summary().iloc[: len(exact)]
    assert np.all(np.abs(table["mean"] - exact) < 0.2 * table.sd)


def test_a_lone_mean_has_the_closed_form_posterior():
    y = np.random.default_rng(0).normal(3, 2, 12)
    priors = spmlm.Priors(beta=(0, 1e4), sigma2_e=(2, 3))
    fit = spmlm.fit(spmlm.multilevel("y ~ 1", pd.DataFrame({"y": y}), priors=priors), draws=5000, **QUIET)
    shape, scale = 2 + 11 / 2, 3 + 12 * y.var() / 2
    laws = {
        "sigma2_e": stats.invgamma(shape, scale=scale),
        "beta": stats.t(2 * shape, y.mean(), np.sqrt(scale / shape / 12)),
    }
    for name, law in laws.items():
        assert stats.kstest(fit._posterior[name].to_numpy()[:, ::10].ravel(), law.cdf).pvalue > 1e-3
