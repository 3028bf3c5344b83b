"""PᵀΩP as a weighted sum of fixed matrices, where P is a polynomial in (ρ, ρₑ) and Ω holds the rows' precisions.

Rows that always share their precision form a class c. With P = Σₐ mₐPₐ for the monomials mₐ(ρ, ρₑ),

    PᵀΩP = Σ_c ω_c Σₐ Σ_b mₐ m_b Pₐ[c]ᵀP_b[c].

So there is a fixed matrix for each class and each power of (ρ, ρₑ). Where those would outnumber the entries, each entry
under each power is a matrix of its own instead, whose weight is that monomial times a fixed combination of the ω_c.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy import sparse

from spmlm_pymc._types import Array
from spmlm_pymc.linalg import Entries, Polynomial

_FULL = 0.15  # the share of the classes from which an entry's combination is held as a dense row


class Gram:
    """P = [`thin`, `full`] has sparse columns and then dense ones, which lie at `places` in the result.

    `classes` numbers the rows' classes from 0. Without it, all rows have one precision.
    """

    def __init__(
        self,
        thin: Polynomial,
        full: Polynomial | None = None,
        places: Array | None = None,
        classes: Array | None = None,
    ) -> None:
        n_rows, n_thin = thin.terms[0, 0].shape
        full = full or Polynomial({(0, 0): np.empty((n_rows, 0))})
        places = np.arange(n_thin + full.terms[0, 0].shape[1]) if places is None else places
        labels = np.zeros(n_rows, dtype=int) if classes is None else classes

        powers: dict[tuple[int, int], int] = {}
        parts = []
        for power, label, i, j, values in _products(thin, full, labels):
            kept = (i >= j) & (values != 0)
            term = np.full(kept.sum(), powers.setdefault(power, len(powers)))
            parts.append((term, label[kept], places[i[kept]], places[j[kept]], values[kept]))
        term, label, i, j, values = map(np.concatenate, zip(*parts, strict=True))
        shape, n_classes = (len(powers), places.max() + 1, places.max() + 1), labels.max() + 1
        keys, which = np.unique(np.ravel_multi_index((term, i, j), shape), return_inverse=True)
        matrix = sparse.csr_array((values, (which, label)), (len(keys), n_classes))
        term, i, j = np.unravel_index(keys, shape)

        self._powers, self._term = Polynomial(dict.fromkeys(powers)), term
        self._combinations: list[tuple[Array, Array | sparse.csr_array]] = []
        self.n_weights = min(len(powers) * n_classes, len(keys)) if n_classes > 1 else len(powers)
        if self.n_weights == len(powers) * n_classes:
            coo = matrix.tocoo()
            self.entries = Entries(i[coo.row], j[coo.row], coo.data, term[coo.row] * n_classes + coo.col)
            return
        self.entries = Entries(i, j, np.ones(len(keys)), np.arange(len(keys)))
        filled = np.diff(matrix.indptr) > _FULL * matrix.shape[1]
        self._combinations = [(filled, matrix[filled].toarray()), (~filled, matrix[~filled])]

    def weights(self, rho: Array, rho_e: Array, precisions: Array | float, right: Array | None = None) -> Array:
        """(S, n_weights), for S values of ρ and ρₑ. The precisions are (classes, S), or (S,) for a single class.

        With `right`, they are the product of `precisions` and that matrix.
        """
        monomials = self._powers.monomials(rho, rho_e)
        if not self._combinations:
            each = np.atleast_2d(precisions if right is None else precisions @ right)
            return (monomials[:, None] * each).reshape(self.n_weights, -1).T
        weights = monomials[self._term]
        for some, combination in self._combinations:
            weights[some] *= combination @ precisions if right is None else combination @ precisions @ right
        return weights.T


def _products(
    thin: Polynomial, full: Polynomial, labels: Array
) -> Iterator[tuple[tuple[int, int], Array, Array, Array, Array]]:
    """For each pair of terms: their power, and the class, row, column and value of each entry of their product."""
    n_thin = thin.terms[0, 0].shape[1]
    for a, left in thin.terms.items():
        # A column that is split by class gives every class's product in one multiplication.
        coo = sparse.coo_array(left)
        keys, which = np.unique(labels[coo.row] * np.int64(n_thin) + coo.col, return_inverse=True)
        split = sparse.csr_array((coo.data, (which, coo.row)), (len(keys), len(labels)))
        label, column = np.divmod(keys, max(n_thin, 1))
        for b, right in thin.terms.items():
            found = sparse.coo_array(split @ right)
            yield _sum(a, b), label[found.row], column[found.row], found.col, found.data
        for b, right in full.terms.items():
            found = sparse.coo_array(split @ right)
            yield _sum(a, b), label[found.row], n_thin + found.col, column[found.row], found.data

    if full.terms[0, 0].shape[1]:
        counts, order = np.bincount(labels), np.argsort(labels, kind="stable")
        starts = np.cumsum(counts) - counts
        for count in np.unique(counts[counts > 0]):  # classes of one size are multiplied as one stack
            alike = np.flatnonzero(counts == count)
            stacks = full[order[starts[alike, None] + np.arange(count)]].terms
            for (a, left), (b, right) in product(stacks.items(), repeat=2):
                i, j = np.tril_indices(left.shape[2])
                values, each = (left.mT @ right)[:, i, j].ravel(), np.tile([i, j], len(alike)) + n_thin
                yield _sum(a, b), np.repeat(alike, len(i)), each[0], each[1], values


def _sum(a: tuple[int, int], b: tuple[int, int]) -> tuple[int, int]:
    return a[0] + b[0], a[1] + b[1]
