"""The series for the rows' precisions, against the exponential itself."""

import numpy as np

from spmlm_pymc.latent.precisions import Precisions


def test_near_points_take_the_series_and_far_ones_the_exponential():
    rng = np.random.default_rng(0)
    kinds = np.column_stack([np.ones(2000), rng.normal(2000, 30, 2000), rng.exponential(size=2000)])
    steps = rng.normal(size=(500, 3)) * [1, 1e-4, 3e-3]
    steps[:5, 1:] *= 300
    beta = steps + np.array([-20, 0.01, 0.3]) - np.outer(steps[:, 1], [2000, 0, 0])
    found, by_series = np.full((2000, 500), np.nan), 0
    for some, left, right in Precisions(kinds).parts(beta):
        found[:, some] = left if right is None else left @ right
        by_series += len(some) * (right is not None)
    assert 400 < by_series < 500
    np.testing.assert_allclose(found, np.exp(-2 * kinds @ beta.T), rtol=1e-8)
