"""The collapsed density and the Gaussian block, against dense algebra."""

import numpy as np
import pytest
from scipy import stats

from spmlm_pymc.samplers.gaussian import GaussianTarget
from spmlm_pymc.samplers.hyperparameters import decode, dimension
from spmlm_pymc.samplers.moments import centred_moments
from spmlm_pymc.samplers.settings import labelled
from tests import dense


def prepared(scenario, n):
    rng = np.random.default_rng(0)
    y = scenario.simulate(rng)[1]
    spec = scenario.model(y)._spec
    hyper, _ = decode(spec, rng.normal(0, 1.5, (n, dimension(spec))))
    truths = [{name: values[i] for name, values in hyper.values.items()} for i in range(n)]
    return GaussianTarget(spec), hyper, [scenario.collapsed(truth, y) for truth in truths]


@pytest.mark.parametrize("scenario", dense.GAUSSIAN, ids=str)
def test_marginal_likelihood_and_conditional_mean(scenario):
    target, hyper, expected = prepared(scenario, 6)
    marginal, x = target.marginal(hyper, None)
    found = target.block.field.unpack(x, hyper)
    names = [name for name in ("beta", "gamma_g", *(f"theta_{group}" for group in scenario.kinds)) if name in found]

    exact = np.array([log_density for log_density, _, _ in expected])
    np.testing.assert_allclose(marginal - marginal.max(), exact - exact.max(), rtol=1e-8, atol=1e-6)
    means = np.hstack([found[name].reshape(6, -1) for name in names])
    np.testing.assert_allclose(means, [mean for _, mean, _ in expected], atol=1e-6)


@pytest.mark.parametrize("scenario", [one for one in dense.GAUSSIAN if one.slopes == 1 and "g" in one.kinds], ids=str)
def test_rao_blackwellised_moments_of_the_effects_about_their_mean(scenario):
    target, hyper, expected = prepared(scenario, 3)
    values = {**hyper.values, **target.block.field.unpack(target.marginal(hyper, None)[1], hyper)}
    posterior = labelled(target.spec, {name: one[None] for name, one in values.items()})
    found = centred_moments(target.spec, posterior, target.spec.group("g"), "x1", threads=1)

    n = len(scenario.ids["g"])
    slopes, centring = 2 + scenario.Z.shape[1] + 1 + 2 * np.arange(n), np.eye(n) - 1 / n
    means = np.array([centring @ mean[slopes] for _, mean, _ in expected])
    variances = [np.diag(centring @ matrix[np.ix_(slopes, slopes)] @ centring) for _, _, matrix in expected]
    np.testing.assert_allclose(found.mean, means.mean(axis=0), atol=1e-6)
    np.testing.assert_allclose(found.sd**2, means.var(axis=0) + np.mean(variances, axis=0), rtol=1e-5)


@pytest.mark.parametrize("wishart", [False, True])
def test_the_prior_of_a_point_is_that_of_its_values_times_the_jacobian(wishart):
    scenario = dense.Scenario({"g": "SAR"}, slopes=2, lag=True, wishart=wishart)
    spec, upper = scenario.model(scenario.simulate(np.random.default_rng(0))[1])._spec, np.triu_indices(3, 1)

    def values(points):
        found = decode(spec, points)[0].values
        scalars = [found["rho"], np.sqrt(found["sigma2_e"]), found["lambda_g"]]
        return np.column_stack([*scalars, np.sqrt(found["sigma2_g"]), found["corr_g"][:, *upper]])

    differences = []
    for point in np.random.default_rng(1).normal(size=(5, 9)):
        rho, sigma_e, _, *rest = values(point[None])[0]
        sd, corr = np.array(rest[:3]), decode(spec, point[None])[0].values["corr_g"][0]
        expected = stats.beta(3, 2, -1, 2).logpdf(rho) + stats.t(3, scale=0.7).logpdf(sigma_e)
        if wishart:
            expected += stats.invwishart(6, 0.6 * np.eye(3)).logpdf(corr * np.outer(sd, sd)) + 3 * np.log(sd).sum()
        else:
            expected += stats.t(3, scale=0.4).logpdf(sd).sum() + np.linalg.slogdet(corr)[1]
        jacobian = (values(point + 1e-5 * np.eye(9)) - values(point - 1e-5 * np.eye(9))) / 2e-5
        differences.append(decode(spec, point[None])[1][0] - expected - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(differences) < 1e-5
