"""The precisions ω = exp(−2Zβ) of many kinds of row, under a batch of β, as the product of two small matrices.

With many rows β varies little. About the batch's median b, let zᵀ(β − b) = c + uᵀd, for the centred and whitened
columns u. Then ω = exp(−2zᵀb)·exp(−2c)·exp(−2uᵀd), and the Taylor series of the last factor is a short sum of monomials
in u times monomials in d. Sums over the rows are then taken once for each monomial, and not once for each β.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from math import comb, factorial

import numpy as np

from spmlm_pymc._types import Array
from spmlm_pymc.linalg.vectorised import exp

_TOLERANCE = 1e-8  # relative, of the precision of the row that lies furthest out
_MOST_DEGREE = 12
_CELLS = 2**19  # kinds of row × values of β at a time
_MOST_BASIS = 2**24


class Precisions:
    """`kinds` holds the distinct rows of Z, led by the intercept."""

    def __init__(self, kinds: Array) -> None:
        self.kinds, self._means = kinds, kinds.mean(axis=0)
        self._whitened, self._root = np.linalg.qr((kinds - self._means)[:, 1:])
        self._radius = np.linalg.norm(self._whitened, axis=1).max()

    def parts(self, beta: Array) -> Iterator[tuple[Array, Array, Array | None]]:
        """Some of the (batch, columns) coefficients' positions, and L and R such that their ω is LR, or else is L."""
        exact, centre = np.arange(len(beta)), np.median(beta, axis=0)
        steps = -2 * (beta - centre)[:, 1:] @ self._root.T
        reach = self._radius * np.linalg.norm(steps, axis=1)
        degree, near = min(self._choices(reach), key=lambda choice: self._cost(*choice))
        if near.any():
            basis, powers = [exp(self.kinds @ (-2 * centre))], [np.exp(-2 * (beta[near] - centre) @ self._means)]
            places: dict[tuple[int, ...], int] = {(): 0}
            for size in range(1, degree + 1):
                for columns in combinations_with_replacement(range(steps.shape[1]), size):
                    before, last = places[columns[:-1]], columns[-1]
                    places[columns] = len(basis)
                    basis.append(basis[before] * self._whitened[:, last])
                    powers.append(powers[before] * steps[near, last] / columns.count(last))
            yield exact[near], np.array(basis).T, np.array(powers)
        exact, step = exact[~near], max(8, _CELLS // len(self.kinds))
        for start in range(0, len(exact), step):
            yield exact[start : start + step], exp(self.kinds @ (-2 * beta[exact[start : start + step]].T)), None

    def _choices(self, reach: Array) -> Iterator[tuple[int, Array]]:
        """Each degree, and the points at which its remainder is within the tolerance. The first is no series at all."""
        yield 0, np.zeros(len(reach), dtype=bool)
        for degree in range(1, _MOST_DEGREE + 1):
            if comb(degree + len(self._root), degree) * len(self.kinds) <= _MOST_BASIS:
                yield degree, reach ** (degree + 1) * np.exp(reach) < _TOLERANCE * factorial(degree + 1)

    def _cost(self, degree: int, near: Array) -> float:
        """In sums over the kinds of row. The constant stands for the series' own overhead."""
        n_terms = comb(degree + len(self._root), degree)
        return np.sum(~near) + (degree > 0) * n_terms * (1.5 + (near.sum() + 500) / len(self.kinds))
