import numpy as np
from scipy import sparse

from spmlm_pymc.linalg import Polynomial


def test_products_match_those_of_the_values():
    rng = np.random.default_rng(0)
    w, m = (rng.random((6, 6)) * (rng.random((6, 6)) < 0.4) for _ in range(2))
    eye, a, b = sparse.eye_array(6, format="csr"), np.array([0.3, -0.8]), np.array([0.6, 0.0])
    product = Polynomial({(0, 0): eye, (0, 1): sparse.csr_array(m)}) @ Polynomial(
        {(0, 0): eye, (1, 0): sparse.csr_array(w)}
    )
    gram = (product[:, 2:].T @ product[:, 2:]).map(lambda term: term.toarray()).at(a, b)
    for s in range(2):
        value = (np.eye(6) + b[s] * m) @ (np.eye(6) + a[s] * w)
        np.testing.assert_allclose(gram[..., s], (value.T @ value)[2:, 2:])
        np.testing.assert_allclose(product.column_squares().at(a, b)[:, s], (value**2).sum(axis=0))
        np.testing.assert_allclose((product @ np.arange(6.0)).at(a, b)[:, s], value @ np.arange(6.0))
