import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.distributions.distribution import support_point
from pymc.logprob.utils import ParameterValueError
from scipy import linalg, stats

import spmlm_pymc as spmlm
from spmlm_pymc.distributions import MICAR, MLCAR, SAR
from tests import dense

ADJACENCY = dense.archipelago()
AREAS = dense.areas_of(ADJACENCY)
DIRECTED = ADJACENCY + 2 * np.roll(np.eye(16), 1, axis=1) * (np.arange(16) < 11)[:, None]
MU = np.linspace(-1, 1, 16)
FAST = {"mode": "FAST_COMPILE"}


def covariance_of(xp, a, b, c):
    factor = xp.stack([xp.stack([a, 0 * a]), xp.stack([b, c])])
    return factor @ factor.T


def sar_normal(weights, rho, sigma, shift):
    spread = np.linalg.inv(np.eye(16) - rho * dense.standardised(weights))
    return spread @ (shift * MU), sigma**2 * spread @ spread.T


# From four numbers: the distribution, and the dense normal's mean and covariance.
CASES = {
    "MLCAR": (
        lambda p, **kw: MLCAR.dist(AREAS, lam=p[0], cov=covariance_of(pt, p[1], p[2], p[3]), **kw),
        lambda p: (np.zeros(32), np.kron(dense.covariance("Leroux", ADJACENCY, p[0]), covariance_of(np, *p[1:]))),
    ),
    "MLCAR of one term": (
        lambda p, **kw: MLCAR.dist(AREAS, lam=p[0], cov=p[1], **kw),
        lambda p: (np.zeros(16), p[1] * dense.covariance("Leroux", ADJACENCY, p[0])),
    ),
    "MICAR": (
        lambda p, **kw: MICAR.dist(AREAS, cov=covariance_of(pt, p[1], p[2], p[3]), **kw),
        lambda p: (np.zeros(32), np.kron(dense.covariance("ICAR", ADJACENCY, None), covariance_of(np, *p[1:]))),
    ),
    "SAR": (
        lambda p, **kw: SAR.dist(AREAS, rho=p[0], sigma=p[1], mu=p[2] * MU, **kw),
        lambda p: sar_normal(ADJACENCY, *p[:3]),
    ),
    "SAR of directed weights": (
        lambda p, **kw: SAR.dist(DIRECTED, rho=-p[0], sigma=p[1], mu=p[2] * MU, **kw),
        lambda p: sar_normal(DIRECTED, -p[0], *p[1:3]),
    ),
}
POINT = np.array([0.8, 1.3, -0.6, 0.5])


@pytest.mark.parametrize("case", CASES)
class TestAgainstTheDenseNormal:
    def test_density_and_gradient(self, case):
        build, normal = CASES[case]
        params = pt.vector(shape=(4,))
        variable = build(params)
        value = variable.type()
        logp = pm.logp(variable, value)
        evaluate = pytensor.function([params, value], [logp, *pt.grad(logp, [params, value])], **FAST)

        def exact(p, x):
            return stats.multivariate_normal(*normal(p), allow_singular=True).logpdf(x)

        basis = linalg.orth(normal(POINT)[1], rcond=1e-10)
        x = basis @ np.random.default_rng(0).normal(size=basis.shape[1])
        found, by_params, by_value = evaluate(POINT, x.reshape(variable.type.shape))
        assert found == pytest.approx(exact(POINT, x))
        slopes = [(exact(POINT + step, x) - exact(POINT - step, x)) / 2e-6 for step in 1e-6 * np.eye(4)]
        np.testing.assert_allclose(by_params, slopes, rtol=1e-5, atol=1e-5)
        slopes = [(exact(POINT, x + step) - exact(POINT, x - step)) / 2e-4 for step in 1e-4 * basis.T]
        np.testing.assert_allclose(by_value.ravel() @ basis, slopes, atol=1e-6)

    def test_draws(self, case):
        build, normal = CASES[case]
        (mean, covariance), n = normal(POINT), 4000
        draws = pm.draw(build(pt.as_tensor(POINT), size=n), random_seed=0, **FAST).reshape(n, -1)
        sd = np.sqrt(np.diag(covariance))
        assert np.all(np.abs(draws.mean(axis=0) - mean) < 4.5 * sd / np.sqrt(n))
        assert np.all(np.abs(np.cov(draws.T) - covariance) < 4.5 * np.outer(sd, sd) * np.sqrt(2 / n))

    def test_a_batch_of_support_points(self, case):
        build, normal = CASES[case]
        variable = build(pt.as_tensor(POINT), size=3)
        found = pm.logp(variable, support_point(variable).eval(**FAST)).eval(**FAST)
        expected = stats.multivariate_normal(*normal(POINT), allow_singular=True).logpdf(0 * normal(POINT)[0])
        np.testing.assert_allclose(found, [expected] * 3)


def test_micar_has_no_density_off_its_constraint_and_its_transform_keeps_lengths():
    assert pm.logp(MICAR.dist(AREAS, cov=1.0), np.ones((16, 1))).eval(**FAST) == -np.inf
    with pm.Model() as model:
        transform = model.rvs_to_transforms[MICAR("theta", AREAS, cov=np.eye(14))]
    basis = transform.backward(pt.eye(14)).eval(**FAST)
    np.testing.assert_allclose(basis.T @ basis, np.eye(14), atol=1e-12)
    np.testing.assert_allclose([basis[:12].sum(axis=0), basis[13:].sum(axis=0)], 0, atol=1e-12)
    np.testing.assert_allclose(transform.forward(pt.as_tensor(basis)).eval(**FAST), np.eye(14), atol=1e-12)


@pytest.mark.parametrize(
    "variable",
    [
        lambda: MLCAR.dist(AREAS, lam=1.0, cov=1.0),
        lambda: MLCAR.dist(AREAS, lam=0.5, cov=np.array([[1, 2], [2, 1]])),
        lambda: SAR.dist(AREAS, rho=1.2, sigma=1),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_parameters_out_of_range_are_refused(variable):
    with pytest.raises(ParameterValueError):
        pm.logp(variable(), np.zeros(variable().type.shape)).eval(**FAST)


def test_an_observed_series_meets_the_weights_by_id():
    y = pd.Series(np.random.default_rng(0).normal(size=16), AREAS.ids)
    with pm.Model() as model:
        SAR("y", AREAS, rho=0.7, sigma=2, observed=y.sort_index())
    assert model.logp().eval(**FAST) == pytest.approx(
        stats.multivariate_normal(*sar_normal(ADJACENCY, 0.7, 2, 0)).logpdf(y)
    )


def test_weights_of_the_wrong_size_are_refused():
    with pm.Model(), pytest.raises(spmlm.InputError, match=r"shape \(16,\), not \(20,\)"):
        SAR("y", AREAS, rho=0.5, sigma=1, observed=np.zeros(20))


@pytest.mark.slow
def test_a_model_written_by_hand_compiles_to_numba_and_draws():
    with pm.Model(coords={"area": AREAS.ids, "term": ["a", "b"]}) as model:
        factor, _, _ = pm.LKJCholeskyCov("chol", n=2, eta=2, sd_dist=pm.HalfNormal.dist())
        theta = MLCAR("theta", AREAS, lam=pm.Uniform("lam"), cov=factor @ factor.T, dims=("area", "term"))
        SAR("y", AREAS, rho=0.3, sigma=1, mu=theta[:, 0] + MICAR("u", AREAS, cov=0.5)[:, 0], observed=MU)
        prior = pm.sample_prior_predictive(5, random_seed=0)
    point = {name: value + 0.1 for name, value in model.initial_point().items()}
    assert model.compile_logp(mode="NUMBA")(point) == pytest.approx(model.compile_logp(**FAST)(point))
    assert prior["prior"]["theta"].shape == (1, 5, 16, 2)
