"""The evidence where a few chains lie in a funnel, in which the log weights have a very long tail."""

from functools import cache

import numpy as np
import pytest

from spmlm_pymc.samplers.evidence import log_evidence
from tests.dense import Scenario, covariance

SCENARIO = Scenario({"g": "Leroux"}, family="student_t", n_rows=4)
Y = np.array([1.43, 2.86, 1.96, 0.94])


@cache
def exact():
    """Student's t is a normal with a random variance. So y is normal given the variances, which the prior draws."""
    rng, delta, X, n, means = np.random.default_rng(0), SCENARIO.delta("g"), SCENARIO.X, 1000, []
    residual = Y - X @ [0.3, -0.2] - SCENARIO.data.off.to_numpy()
    for u in (np.arange(50) + 0.5) / 50:  # λ = 1 − u²
        nu, (sigma, tau) = rng.gamma(6, size=(n, 1)) / 2, rng.standard_t(3, (2, n, 1, 1))
        total = X * [1, 0.25] @ X.T + (0.4 * tau) ** 2 * (
            delta @ covariance("Leroux", SCENARIO.adjacency, 1 - u**2) @ delta.T
        )
        total += (0.7 * sigma) ** 2 * np.eye(4) * (nu / rng.chisquare(nu, (n, 4)))[:, None]
        twice = np.linalg.slogdet(2 * np.pi * total)[1] + np.linalg.solve(total, residual) @ residual
        means.append(2 * u * np.exp(-twice / 2).mean())
    return np.log(np.mean(means))


@pytest.mark.parametrize("seed", range(4))
def test_the_error_is_small_and_honest_under_any_seed(seed):
    found = log_evidence(SCENARIO.model(Y)._spec, seed)
    assert found.error < 0.06
    assert found.value == pytest.approx(exact(), abs=4 * found.error)
