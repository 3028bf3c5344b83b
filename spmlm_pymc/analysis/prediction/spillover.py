"""(I − ρW)⁻¹ times a vector, for thousands of draws of both, from a few sparse factorisations."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from spmlm_pymc._types import Array
from spmlm_pymc.analysis.linear import in_threads
from spmlm_pymc.linalg import Resolvent, compiled

_BLOCK = 128  # draws that share a factorisation, at most
_SLOWEST = 0.1  # each term of a series is at most this share of the one before
_TOLERANCE = 1e-10


def spill_over(resolvent: Resolvent, rho: Array, values: Array) -> None:
    """Multiply each draw in (sets, N, S) by its own (I − ρW)⁻¹, in place.

    Draws of similar ρ share the factors of G⁻¹ = I − ρ₀W, as (I − ρW)⁻¹ = Σₖ ((ρ − ρ₀)GW)ᵏG.
    """

    def apply(block: Array) -> None:
        centre, rate = _centre_and_rate(rho[block])
        factors = _Factors(resolvent, centre)
        n_terms = int(np.ceil(np.log(_TOLERANCE) / np.log(max(rate, _TOLERANCE))))
        for one in values:
            total = term = factors.solve(one[:, block])
            for _ in range(n_terms - 1):
                term = factors.solve((resolvent.matrix @ term) * (rho[block] - centre))
                total += term
            one[:, block] = total

    list(in_threads(apply, list(_blocks(rho, np.argsort(rho)))))


def _centre_and_rate(rho: Array) -> tuple[float, float]:
    """ρ₀, and a bound on the norm of (ρ − ρ₀)GW: no row of W sums to more than 1."""
    centre = (rho.min() + rho.max()) / 2
    return centre, (rho.max() - centre) / (1 - abs(centre))


def _blocks(rho: Array, order: Array) -> Iterator[Array]:
    if len(order) <= _BLOCK and _centre_and_rate(rho[order])[1] <= _SLOWEST:
        yield order
    else:
        for half in np.array_split(order, 2):
            yield from _blocks(rho, half)


class _Factors:
    """SuperLU's factors with a substitution of our own, which takes all draws at once and is many times faster."""

    def __init__(self, resolvent: Resolvent, rho: float) -> None:
        found = resolvent.factorise(rho)
        self.before, self.after = np.argsort(found.perm_r), found.perm_c
        self.triangles = sparse.csr_array(found.L), sparse.csr_array(found.U)

    def solve(self, columns: Array) -> Array:
        x = np.ascontiguousarray(columns[self.before])
        for triangle, upwards in zip(self.triangles, (False, True), strict=True):
            _substitute(triangle.indptr, triangle.indices, triangle.data, upwards, x)
        return x[self.after]


@compiled
def _substitute(starts: Array, columns: Array, values: Array, upwards: bool, x: Array) -> None:
    """Solve a triangular system in place, for every column of x."""
    n, width = x.shape
    row = np.empty(width)
    for step in range(n):
        i, diagonal = n - 1 - step if upwards else step, 1.0
        for k in range(width):
            row[k] = x[i, k]
        for p in range(starts[i], starts[i + 1]):
            known, value = x[columns[p]], values[p]
            if columns[p] == i:
                diagonal = value
                continue
            for k in range(width):
                row[k] -= value * known[k]
        for k in range(width):
            x[i, k] = row[k] / diagonal
