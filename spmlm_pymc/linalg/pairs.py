"""Weighted cross-products whose weights change while their pattern stays."""

import numpy as np
from scipy import sparse

from spmlm_pymc._types import Array


def pair_products(matrix: sparse.csr_array) -> tuple[tuple[Array, Array], sparse.csr_array]:
    """The places in the lower triangle of MᵀΩM, and the matrix that takes the diagonal of Ω to their values."""
    row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    partners = np.arange(matrix.nnz) - matrix.indptr[row] + 1  # an entry pairs with itself and those before it
    first = np.repeat(np.arange(matrix.nnz), partners)
    second = first - (np.arange(len(first)) - np.repeat(np.cumsum(partners) - partners, partners))
    a, b, width = matrix.indices[first].astype(np.int64), matrix.indices[second], max(matrix.shape[1], 1)
    keys, entry = np.unique(np.maximum(a, b) * width + np.minimum(a, b), return_inverse=True)
    products = matrix.data[first] * matrix.data[second]
    return np.divmod(keys, width), sparse.csr_array((products, (entry, row[first])), (len(keys), matrix.shape[0]))
