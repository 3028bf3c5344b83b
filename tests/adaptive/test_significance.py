import numpy as np
import pytest

from spmlm_pymc.adaptive.significance import q_values, smooth_variance, support
from tests import dense

GRID = dense.grid(12, 12)
A, B = np.nonzero(np.triu(GRID))
COVARIANCE = dense.covariance("Leroux", GRID, 0.8)
ROUGHNESS = COVARIANCE[A, A] + COVARIANCE[B, B] - 2 * COVARIANCE[A, B]
ALL = np.ones(len(A), dtype=bool)


def evidence(rng, sigma, noise):
    effects = sigma * np.linalg.cholesky(COVARIANCE) @ rng.normal(size=144) + rng.normal(0, np.sqrt(noise), 144)
    return effects[A] - effects[B], noise[A] + noise[B], ROUGHNESS


@pytest.mark.parametrize(("sigma", "noises"), [(2, [0.02]), (0.3, [1, 1, 0.005]), (0, [1])])
def test_without_steps_few_maps_have_any_cut(sigma, noises):
    rng, maps = np.random.default_rng(0), 200
    least = [q_values(A, B, *evidence(rng, sigma, rng.choice(noises, 144)), ALL).min() for _ in range(maps)]
    assert np.mean(np.less(least, 0.1)) <= 0.1 + 2 * np.sqrt(0.1 * 0.9 / maps)


def test_the_smooth_variance_is_the_true_one_and_steps_hardly_move_it():
    rng = np.random.default_rng(0)
    roughness, noise = rng.uniform(0.5, 2, 40_000), rng.choice([0.1, 10], 40_000)
    difference = rng.normal(0, np.sqrt(3 * roughness + noise))
    assert smooth_variance(difference, noise, roughness) == pytest.approx(3, rel=0.1)
    difference[:400] = 1000
    assert smooth_variance(difference, noise, roughness) == pytest.approx(3, rel=0.1)


def test_support_is_the_mean_over_the_borders_alongside():
    rng = np.random.default_rng(0)
    links = np.triu(rng.random((9, 9)) < 0.5, 1)
    (a, b), links, steps = np.nonzero(links), links | links.T, np.zeros((9, 9))
    steps[a, b] = z = rng.normal(0, 2, len(a))
    steps, weights = steps - steps.T, np.zeros((9, 9))
    for i, j in np.argwhere(links):
        beside = [steps[c, d] for c, d in np.argwhere(links) if links[i, c] and links[j, d] and len({i, j, c, d}) == 4]
        weights[i, j] = (sum(1 / (1 + np.exp(4 - 2 * one)) for one in beside) + 0.1) / (len(beside) + 1)
    expected = np.where(z > 0, weights[a, b], weights[b, a]) / weights[links].mean()
    np.testing.assert_allclose(support(a, b, z), expected)


def test_a_line_of_steps_counts_for_more_than_the_same_steps_scattered():
    difference, noise, roughness = evidence(np.random.default_rng(0), 0, np.full(144, 0.5))
    line = (A % 12 == 5) & (B == A + 1)
    scattered = np.isin(np.arange(len(A)), np.arange(12) * 22)
    together, apart = (
        q_values(A, B, np.where(where, 3.0, difference), noise, roughness, ~where)[where] for where in (line, scattered)
    )
    assert together.max() < 0.05 < np.median(apart)
