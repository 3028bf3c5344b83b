"""Matrices that are polynomials in two numbers, so that their products can be worked out once for all draws."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from spmlm_pymc._types import Array

Power = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Polynomial:
    """P(a, b) = Σ aⁱ bʲ Pᵢⱼ. The Pᵢⱼ are vectors, or dense or sparse matrices, of one shape.

    Examples
    --------
    >>> P = Polynomial({(0, 0): np.eye(2), (1, 0): -np.array([[0.0, 1], [1, 0]])})
    >>> (P.T @ P).map(np.diag).at(np.array([0.5]), np.zeros(1)).ravel()
    array([1.25, 1.25])
    """

    terms: Mapping[Power, Any]

    def __matmul__(self, other: Any) -> "Polynomial":
        """The product with another polynomial, or with a fixed vector or matrix."""
        if not isinstance(other, Polynomial):
            return self.map(lambda term: term @ other)
        return self._product(other, lambda left, right: left @ right)

    def __add__(self, other: "Polynomial") -> "Polynomial":
        return _collected([*self.terms.items(), *other.terms.items()])

    def __getitem__(self, which: Any) -> "Polynomial":
        return self.map(lambda term: term[which])

    @property
    def T(self) -> "Polynomial":
        return self.map(lambda term: term.T.tocsr() if sparse.issparse(term) else term.T)

    def map(self, linear: Callable[[Any], Any]) -> "Polynomial":
        return Polynomial({power: linear(term) for power, term in self.terms.items()})

    def column_squares(self) -> "Polynomial":
        """The diagonal of PᵀP, without its other entries."""
        return self._product(self, lambda left, right: (left * right).sum(axis=0))

    def monomials(self, a: Array, b: Array) -> Array:
        """(terms, S): each term's aⁱ bʲ, for S values of a and b."""
        return np.array([a**i * b**j for i, j in self.terms])

    def at(self, a: Array, b: Array) -> Array:
        """(..., S): the values of a dense polynomial."""
        return np.stack(list(self.terms.values()), axis=-1) @ self.monomials(a, b)

    def _product(self, other: "Polynomial", times: Callable[[Any, Any], Any]) -> "Polynomial":
        return _collected(
            ((i + k, j + m), times(left, right))
            for (i, j), left in self.terms.items()
            for (k, m), right in other.terms.items()
        )


def _collected(terms: Iterable[tuple[Power, Any]]) -> Polynomial:
    sums: dict[Power, Any] = {}
    for power, term in terms:
        sums[power] = sums[power] + term if power in sums else term
    return Polynomial(sums)
