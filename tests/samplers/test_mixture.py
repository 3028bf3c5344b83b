"""Proposals: their draws must follow their density, or the sampler is not exact."""

import numpy as np
import pytest
from scipy import stats

from spmlm_pymc.samplers.mixture import effective_size, fit_mixture

N = 40_000


def log_half_normals(d, n, rng):
    return np.log(np.abs(rng.normal(size=(n, d))))


def fitted(d, rng):
    return fit_mixture(log_half_normals(d, 3000, rng), np.zeros(3000), rng)


def log_weights(proposal, rng):
    points = proposal.draw(rng, N)
    return (stats.halfnorm.logpdf(np.exp(points.clip(max=50))) + points).sum(axis=1) - proposal.log_density(points)


def test_a_density_has_the_mass_1_under_a_blend_of_warped_and_plain_components():
    rng = np.random.default_rng(0)
    first = fitted(3, rng)
    weights = np.exp(log_weights(first.mixed(fitted(3, rng).moved(np.ones(3) / 2), 0.3).mixed(first.wide, 0.2), rng))
    assert weights.mean() == pytest.approx(1, abs=4 * weights.std() / np.sqrt(N))


def test_ten_standard_deviations_that_may_be_zero_cost_little():
    rng = np.random.default_rng(0)
    assert effective_size(log_weights(fitted(10, rng), rng)) > 0.6 * N


def test_the_mean_and_the_spread_are_those_of_the_points_and_not_of_their_scores():
    """The log of a half-normal has the mean −(γ + log 2)/2 and the variance π²/8."""
    moved = fitted(2, np.random.default_rng(0)).moved(np.array([0, 10.0]))
    np.testing.assert_allclose(moved.mean, np.array([0, 10]) - (np.euler_gamma + np.log(2)) / 2, atol=0.1)
    np.testing.assert_allclose(moved.spread, np.pi**2 / 8 * np.eye(2), atol=0.25)
