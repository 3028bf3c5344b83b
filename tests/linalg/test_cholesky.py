import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse
from scipy.sparse import csgraph

from spmlm_pymc.linalg import BatchedCholesky, Entries


def random_problem(seed, n, density, n_dense, constrained):
    """A graph Laplacian, with islands and several parts, plus least squares on rows that miss some nodes."""
    rng = np.random.default_rng(seed)
    links = np.triu(rng.random((n, n)) < density, 1) * rng.uniform(0.5, 2, (n, n))
    links = links + links.T
    _, part = csgraph.connected_components(links)
    island = links.sum(axis=1) == 0
    size = n + n_dense
    prior = np.zeros((size + 1, size + 1))
    prior[:n, :n] = csgraph.laplacian(links) + np.diag(island if constrained else np.ones(n))
    prior[n:size, n:size] = np.eye(n_dense)
    rows = np.column_stack([np.eye(n)[rng.integers(n, size=n + 3)], rng.normal(size=(n + 3, n_dense + 1))])
    rows[:, :n] *= part != part[-1]  # a whole part without rows
    sets = np.concatenate([np.where(island | (not constrained), -1, part), np.full(n_dense, -1)])
    terms = [prior, rows.T @ rows]
    members = sets == np.unique(sets[sets >= 0])[:, None]
    constraints = sparse.csr_array(members / np.sqrt(members.sum(axis=1, keepdims=True)))
    return BatchedCholesky(Entries.of(terms), size, n_dense=n_dense, constraints=constraints), terms, sets


def dense_answer(terms, weights, sets):
    matrix = np.tensordot(weights, terms, 1)
    constraints = np.array([sets == one for one in np.unique(sets[sets >= 0])] + [0 * sets], dtype=float)
    basis = linalg.null_space(constraints)
    inner = basis.T @ matrix[:-1, :-1] @ basis
    covariance = basis @ np.linalg.inv(inner) @ basis.T
    mean = covariance @ matrix[-1, :-1]
    return np.linalg.slogdet(inner)[1], matrix[-1, -1] - matrix[-1, :-1] @ mean, mean, covariance


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 45), st.floats(0, 0.4), st.integers(0, 6), st.booleans())
def test_factorisation_matches_dense_algebra_on_random_graphs(seed, n, density, n_dense, constrained):
    cholesky, terms, sets = random_problem(seed, n, density, n_dense, constrained)
    rng = np.random.default_rng(seed)
    weights, vector = np.exp(rng.normal(size=(11, 2))), rng.normal(size=len(sets))
    rows, columns = np.nonzero(terms[0][:-1, :-1])

    solution = cholesky.solve(weights)
    entries, products = cholesky.covariances(weights, rows, columns, vector)

    for i, one in enumerate(weights):
        logdet, residual, mean, covariance = dense_answer(terms, one, sets)
        assert solution.logdet[i] == pytest.approx(logdet, abs=1e-8)
        assert solution.residual[i] == pytest.approx(residual, abs=1e-8)
        np.testing.assert_allclose(solution.x[i], mean, atol=1e-8)
        np.testing.assert_allclose(entries[i], covariance[rows, columns], atol=1e-8)
        np.testing.assert_allclose(products[i], covariance @ vector, atol=1e-8)


@pytest.mark.parametrize("constrained", [False, True])
def test_draws_have_the_dense_mean_and_covariance(constrained):
    cholesky, terms, sets = random_problem(3, 16, 0.1, 2, constrained)
    n = 100_000
    draws = cholesky.solve(np.tile([0.7, 1.3], (n, 1)), np.random.default_rng(0)).x

    _, _, mean, covariance = dense_answer(terms, [0.7, 1.3], sets)
    sd = np.sqrt(np.diag(covariance))
    assert np.all(np.abs(draws.mean(axis=0) - mean) < 5 * sd / np.sqrt(n))
    assert np.all(np.abs(np.cov(draws.T) - covariance) < 5 * np.outer(sd, sd) * np.sqrt(2 / n))
    assert len(np.unique(sets)) > 2 or not constrained
    for one in np.unique(sets[sets >= 0]):
        np.testing.assert_allclose(draws[:, sets == one].sum(axis=1), 0, atol=1e-10)


def test_a_matrix_that_is_not_positive_definite_spoils_only_its_own_lane():
    cholesky = BatchedCholesky(Entries.of([sparse.eye_array(4)]), 4)
    np.testing.assert_allclose(cholesky.solve(np.array([[2.0], [-1.0], [3.0]])).logdet, 4 * np.log([2, np.nan, 3]))


def test_extreme_scales_do_not_overflow_the_determinant():
    cholesky = BatchedCholesky(Entries.of([sparse.eye_array(500)]), 500)
    scales = np.array([1e-150, 1e-30, 1e30, 1e150])
    np.testing.assert_allclose(cholesky.solve(scales[:, None]).logdet, 500 * np.log(scales))
