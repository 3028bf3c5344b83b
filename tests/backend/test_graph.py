"""The PyMC models, against dense algebra."""

import pickle
from types import MappingProxyType

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import spmlm_pymc as spmlm
from spmlm_pymc.backend.modes import Modes
from tests import dense

FAST = MappingProxyType({"mode": "FAST_COMPILE"})  # read-only, since PyMC 5 adds to a dict that it is given
SCENARIOS = [
    dense.Scenario({"g": "Leroux"}, slopes=2, wishart=True),
    dense.Scenario({"g": "ICAR"}, slopes=1, family="bernoulli"),
    dense.Scenario({"g": "IID", "h": "AR1"}, slopes=1, bar="||", family="poisson"),
    dense.Scenario({"g": "ProperCAR"}, family="negative_binomial"),
    dense.Scenario({"g": "ProperCAR"}, family="binomial", wishart=True),
    dense.Scenario({"g": "SAR"}, slopes=1, lag=True, covariates=True, durbin=True),
    dense.Scenario({"g": "RW2"}, covariates=True),
    dense.Scenario({"g:t": "Leroux×AR1", "t": "RW1"}, family="poisson"),
]


def built(scenario):
    truth, y = scenario.simulate(np.random.default_rng(1))
    return truth, y, scenario.model(y)


@pytest.mark.parametrize("scenario", SCENARIOS, ids=str)
def test_the_joint_density_is_the_dense_one(scenario):
    truth, y, model = built(scenario)
    law = scenario.outcome_law(truth)
    expected = np.sum(law.logpdf(y) if scenario.family == "gaussian" else law.logpmf(y))
    expected += stats.norm([0.3, -0.2], [1, 0.5]).logpdf(truth["beta"]).sum()
    expected += stats.norm(0.1, 0.3).logpdf(truth.get("gamma_g", [])).sum()
    expected += stats.beta(3, 2, -1, 2).logpdf(truth.get("rho", [])).sum()
    expected += stats.invgamma(4, scale=12).logpdf(truth.get("alpha", [])).sum()
    expected += stats.f(1, 3, scale=0.7**2).logpdf(truth.get("sigma2_e", [])).sum()
    for group in scenario.kinds:
        response, covariance = scenario.effect_law(group, truth)
        mean = response @ truth["gamma_g"] if response.size else None
        expected += stats.multivariate_normal(mean, covariance, allow_singular=True).logpdf(
            truth[f"theta_{group}"].ravel()
        )
        expected -= sum(np.log(np.ptp(ends)) for ends in dense.ranges(scenario.kinds[group]).values())
        variances, corr = truth[f"sigma2_{group}"], truth.get(f"corr_{group}")
        p = len(variances)
        if scenario.wishart:
            matrix = np.sqrt(np.outer(variances, variances)) * (1 if corr is None else corr)
            expected += stats.invwishart(3 + p, 0.6 * np.eye(p)).logpdf(matrix) + (p - 1) / 2 * np.log(variances).sum()
        else:
            expected += stats.f(1, 3, scale=0.4**2).logpdf(variances).sum()
            expected += 0 if corr is None else stats.beta(2, 2, -1, 2).logpdf(corr[0, 1])

    plain = pm.model.transform.conditioning.remove_value_transforms(model)
    assert plain.compile_logp(**FAST)(truth) == pytest.approx(expected)


@pytest.mark.parametrize(
    "scenario",
    [
        dense.Scenario({"g": "BYM2"}, slopes=1),
        dense.Scenario({"g": "Membership"}),
        dense.Scenario({"g": "SAR"}, slopes=1, covariates=True),
        dense.Scenario({"g": "RW2"}, slopes=1, covariates=True),
        dense.Scenario({"g:t": "ICAR×RW1"}),
        dense.Scenario({"g:t": "Leroux×AR1"}),
    ],
    ids=str,
)
def test_the_whitened_effects_have_a_normalised_density_and_the_dense_covariance(scenario):
    """Given its parameters the transform is linear, so a wrong Jacobian or a lost direction shows."""
    truth, _, model = built(scenario)
    (group,), latent = scenario.kinds, model[model._spec.group().latent]
    transform, law, z = model.rvs_to_transforms[latent], latent.owner.op.law, pt.vector()
    sd = np.sqrt(truth[f"sigma2_{group}"])
    params = [truth[f"{name}_{group}"] for name in dense.ranges(scenario.kinds[group])]
    params += [truth.get("corr_g", 1) * np.outer(sd, sd)]
    params += [truth["gamma_g"]] if scenario.covariates else []
    inputs = [None, None, *map(pt.as_tensor, map(np.asarray, params))]
    shape = (Modes.of(law.structure) or law.structure).size, law.n_terms
    u = transform.backward(z.reshape(shape), *inputs)
    logp = law.logp(u, *inputs[2:]) + transform.log_jac_det(z.reshape(shape), *inputs)
    again = transform.backward(transform.forward(u, *inputs), *inputs)
    evaluate = pytensor.function([z], [logp, pt.grad(logp, z), u.ravel(), again.ravel()], **FAST)

    size = np.prod(shape)
    logps, gradients, values, returned = map(np.array, zip(*map(evaluate, np.eye(size + 1, size, -1)), strict=True))
    precision, carry = gradients[0] - gradients[1:], model._spec.loading @ (values[1:] - values[0]).T
    mode = np.linalg.solve(precision, gradients[0])
    response, covariance = scenario.effect_law(group, truth)
    assert logps[0] == pytest.approx(stats.multivariate_normal(mode, np.linalg.inv(precision)).logpdf(0 * mode))
    np.testing.assert_allclose(carry @ np.linalg.solve(precision, carry.T), covariance, atol=1e-8)
    mean = model._spec.loading @ values[0] + carry @ mode
    np.testing.assert_allclose(mean, response @ truth.get("gamma_g", np.zeros(0)), atol=1e-8)
    np.testing.assert_allclose(returned, values, atol=1e-8)


@pytest.mark.parametrize("wishart", [False, True])
@pytest.mark.long
def test_prior_predictive_draws_follow_the_dense_simulation(wishart):
    scenario = dense.Scenario({"g": "SAR"}, slopes=1, lag=True, covariates=True, wishart=wishart, n_rows=30)
    rng, n = np.random.default_rng(0), 600
    truths, ys = zip(*(scenario.simulate(rng) for _ in range(n)), strict=True)
    found = pm.sample_prior_predictive(n, model=scenario.model(ys[0]), random_seed=0, compile_kwargs=dict(FAST))
    pairs = {name: (found["prior"][name].to_numpy(), [truth[name] for truth in truths]) for name in truths[0]}
    pairs["y"] = found["prior_predictive"]["y"].to_numpy(), ys
    for name, both in pairs.items():
        ours, theirs = (np.reshape(one, (n, -1)) for one in both)
        column = min(1, ours.shape[1] - 1)
        assert stats.ks_2samp(ours[:, column], theirs[:, column]).pvalue > 1e-4, name


@pytest.mark.long
def test_gibbs_draws_serve_pymc_s_posterior_predictive_and_log_likelihood():
    scenario = dense.Scenario({"g": "Leroux"}, slopes=1, lag=True)
    _, y, model = built(scenario)
    fit = spmlm.fit(model, draws=100, chains=2, random_seed=0, progressbar=False)
    options = {"model": model, "progressbar": False}
    replicates = pm.sample_posterior_predictive(fit.idata, random_seed=0, **options)["posterior_predictive"]["y"]
    joint = pm.compute_log_likelihood(fit.idata, extend_inferencedata=False, **options)["y"]

    standardised = []
    for i in range(100):
        law = scenario.outcome_law({name: values.to_numpy()[1, i] for name, values in fit._posterior.items()})
        assert joint[1, i] == pytest.approx(law.logpdf(y))
        standardised.append(law.cov_object.whiten(replicates[1, i].to_numpy() - law.mean))
    assert stats.kstest(np.ravel(standardised), "norm").pvalue > 1e-4


def test_the_model_is_a_pymc_model_that_prints_and_pickles():
    _, _, model = built(dense.Scenario({"g": "Leroux"}, slopes=1, lag=True))
    assert isinstance(model, pm.Model)
    text = str(pickle.loads(pickle.dumps(model)))
    for part in (
        "y ~ x1 + (1 + x1 | g)",
        "Leroux(16 areas), 16 × 2",
        "60",
        "LKJ(2)",
        "Beta(3, 2) on (-1, 1)",
        "Normal(0.3, sd 1)",
    ):
        assert part in text
    assert {one.name for one in model.free_RVs} == {
        "beta",
        "rho",
        "sigma2_e",
        "theta_g",
        "sigma2_g",
        "corr_g",
        "lambda_g",
    }
    assert "theta_g" in model.str_repr()
    with model:
        pm.Normal("mine")
    assert repr(model).endswith("Added:   mine")
