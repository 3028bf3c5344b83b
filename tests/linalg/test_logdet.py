import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from spmlm_pymc.linalg import Resolvent, logdet

LAMBDAS = np.array([-0.999999, -0.9, -0.2, 0.0, 0.3, 0.95, 0.9999, 1 - 1e-8])


def weights(kind):
    points = np.random.default_rng(1).random((120, 2))
    distance = cdist(points, points) + 9 * np.eye(120)
    if kind == "kernel":  # with empty rows and several parts
        links = np.exp(-(distance**2) / 0.01) * (distance < 0.1)
    else:  # complex eigenvalues
        links = 1.0 * (distance <= np.sort(distance)[:, [3]])
    if kind == "drained":  # rows that lean on rows without neighbours
        links[:10] = 0
    return links / np.maximum(links.sum(axis=1, keepdims=True), 1e-300)


@pytest.fixture(params=["eigenvalues", "interpolation"])
def method(request, monkeypatch):
    if request.param == "interpolation":
        monkeypatch.setattr(logdet, "EIGENVALUE_LIMIT", 2)


@pytest.mark.usefixtures("method")
def test_a_lower_bound_of_zero_is_within_reach():
    resolvent = Resolvent(sparse.csr_array(weights("kernel")), (0.0, 1.0))
    np.testing.assert_allclose(resolvent.logdet(np.zeros(1000)), 0, atol=1e-6)


@pytest.mark.usefixtures("method")
@pytest.mark.parametrize("kind", ["kernel", "nearest", "drained"])
class TestAgainstDenseAlgebra:
    def test_log_determinant(self, kind):
        matrix = weights(kind)
        expected = [np.linalg.slogdet(np.eye(120) - lam * matrix)[1] for lam in LAMBDAS]
        resolvent = Resolvent(sparse.csr_array(matrix))
        for repeats in (1, 100):  # a large batch is interpolated even where eigenvalues are known
            found = resolvent.logdet(np.tile(LAMBDAS, repeats))[: len(LAMBDAS)]
            np.testing.assert_allclose(found[:-1], expected[:-1], atol=1e-5)
            assert found[-1] == pytest.approx(expected[-1], abs=1e-2)  # beyond the last node

    def test_averages_of_the_inverse(self, kind):
        matrix, lams = weights(kind), LAMBDAS[1:-2]
        products = np.array([np.linalg.solve(np.eye(120) - lam * matrix, matrix) for lam in lams])
        resolvent = Resolvent(sparse.csr_array(matrix))
        np.testing.assert_allclose(resolvent.mean_diagonal(lams), np.einsum("lii->l", products) / 120, atol=1e-6)
        np.testing.assert_allclose(resolvent.mean_row_sum(lams), products.sum(axis=2).mean(axis=1), atol=1e-6)

    def test_pytensor_value_and_gradient(self, kind):
        matrix, lam = weights(kind), pt.dscalar()
        value = Resolvent(sparse.csr_array(matrix)).logdet(lam, pt)
        found = pytensor.function([lam], [value, pt.grad(value, lam)], mode="FAST_COMPILE")(0.8)
        system = np.eye(120) - 0.8 * matrix
        expected = [np.linalg.slogdet(system)[1], -np.trace(np.linalg.solve(system, matrix))]
        np.testing.assert_allclose(found, expected, atol=1e-4)
