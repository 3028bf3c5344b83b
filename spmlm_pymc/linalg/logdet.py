"""log|I − λS| for a sparse S, and the averages of (I − λS)⁻¹ that impacts need."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from types import ModuleType

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import SuperLU, splu

from spmlm_pymc._limits import default_threads, serial_blas
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.linalg.cholesky import BatchedCholesky, Entries
from spmlm_pymc.linalg.interpolation import Interpolant
from spmlm_pymc.linalg.pattern import minimum_degree

EIGENVALUE_LIMIT = 2000  # units in the largest connected part
_MOST_LOGARITHMS = 50_000  # beyond which interpolation is faster even where the eigenvalues are known
_TOLERANCE = 1e-8  # of an interpolated log-determinant, for each unit


class Resolvent:
    """Functions of I − λS, which must be diagonally dominant for every λ within the bounds.

    Nothing is computed until it is asked for, and then only once.
    """

    def __init__(self, matrix: sparse.sparray, bounds: tuple[float, float] = (-1.0, 1.0)) -> None:
        self.matrix = sparse.csr_array(matrix)
        self.bounds = bounds
        self.size = matrix.shape[0]

    def logdet(self, lam: Tensor, xp: ModuleType = np) -> Tensor:
        """log|I − λS| for each λ. `xp` is NumPy or `pytensor.tensor`."""
        if self.eigenvalues is None or (xp is np and np.size(lam) * self.size > _MOST_LOGARITHMS):
            return self._interpolated(lam, xp)
        return self._from_eigenvalues(lam, xp)

    def impacts(self, lam: Array, own: Array, lagged: Array | float = 0.0) -> tuple[Array, Array]:
        """The mean diagonal element and the mean row sum of (I − λS)⁻¹(own·I + lagged·S), as (draws, columns)."""
        through = lam[:, None] * own + lagged  # (I − λS)⁻¹ = I + λ(I − λS)⁻¹S
        return own + through * self.mean_diagonal(lam)[:, None], own + through * self.mean_row_sum(lam)[:, None]

    def mean_diagonal(self, lam: Array) -> Array:
        """tr((I − λS)⁻¹S) / n, which is −d log|I − λS| / dλ / n."""
        if self.eigenvalues is None:
            return -self._interpolated.derivative(lam) / self.size
        values = [(self.eigenvalues / (1 - one * self.eigenvalues)).real.mean() for one in np.ravel(lam)]
        return np.reshape(values, np.shape(lam))

    def mean_row_sum(self, lam: Array) -> Array:
        """1ᵀ(I − λS)⁻¹S1 / n, for a row-standardised S."""
        filled = np.diff(self.matrix.indptr) > 0
        if filled[self.matrix.indices].all():  # nothing drains into an empty row
            return filled.mean() / (1 - lam)
        return self._drained(lam) / (1 - lam)

    def factorise(self, lam: float) -> SuperLU:
        """The LU factors of I − λS. Diagonal dominance makes pivoting needless."""
        return _lu(self.matrix, lam, "MMD_AT_PLUS_A")

    @cached_property
    def eigenvalues(self) -> Array | None:
        """The eigenvalues of S, part by connected part, or None where a part is too large."""
        n_parts, part = csgraph.connected_components(self.matrix, connection="strong")
        sizes = np.bincount(part, minlength=n_parts)
        if np.sum(sizes.astype(float) ** 3) > 2 * EIGENVALUE_LIMIT**3 or sizes.max() > EIGENVALUE_LIMIT:
            return None
        values = [self.matrix.diagonal()[sizes[part] == 1]]
        order = np.argsort(part, kind="stable")
        grouped, stops = self.matrix[order][:, order], np.cumsum(sizes)
        with serial_blas():
            for size, stop in zip(sizes[sizes > 1], stops[sizes > 1], strict=True):
                values.append(_eigenvalues(grouped[stop - size : stop, stop - size : stop]))
        return np.concatenate(values)

    def _from_eigenvalues(self, lam: Tensor, xp: ModuleType = np) -> Tensor:
        values = np.asarray(self.eigenvalues)
        lam = xp.expand_dims(lam, -1)
        if np.isrealobj(values):
            return xp.log1p(-lam * values).sum(axis=-1)
        return xp.log((1 - lam * values.real) ** 2 + (lam * values.imag) ** 2).sum(axis=-1) / 2

    @cached_property
    def _interpolated(self) -> Interpolant:
        if self.eigenvalues is not None:
            return Interpolant(self._from_eigenvalues, self.bounds, 1e-7)
        return Interpolant(self._exact_logdets, self.bounds, _TOLERANCE * self.size)

    @cached_property
    def _drained(self) -> Interpolant:
        return Interpolant(self._exact_row_sums, self.bounds, 1e-9)

    def _exact_logdets(self, lams: Array) -> Array:
        if self._symmetric is None:
            return self._by_lu(lambda factors: np.log(factors.U.diagonal()).sum(), lams)
        cholesky, scale = self._symmetric
        return cholesky.solve(np.column_stack([np.ones(len(lams)), -lams])).logdet - np.log(scale).sum()

    def _exact_row_sums(self, lams: Array) -> Array:
        row_sums = self._ordered.sum(axis=1)
        return (1 - lams) * self._by_lu(lambda factors: factors.solve(row_sums).mean(), lams)

    @cached_property
    def _symmetric(self) -> tuple[BatchedCholesky, Array] | None:
        """The factorisation of D − λDS, and D's diagonal, if ones or the rows' numbers of links make it symmetric."""
        for scale in np.ones(self.size), np.maximum(np.diff(self.matrix.indptr), 1.0):
            if _is_symmetric(scaled := self.matrix * scale[:, None]):
                return BatchedCholesky(Entries.of([sparse.diags_array(scale), scaled]), self.size), scale
        return None

    @cached_property
    def _ordered(self) -> sparse.csr_array:
        """S in an order of elimination, which takes as long to find as a factorisation takes."""
        rows, columns = self.matrix.nonzero()
        order = minimum_degree(rows, columns, self.size)
        return self.matrix[order][:, order]

    @serial_blas()
    def _by_lu(self, function: Callable[[SuperLU], float], lams: Array) -> Array:
        """A function of the exact factors of the ordered matrix, at each λ."""
        matrix = self._ordered
        with ThreadPoolExecutor(min(default_threads(), 8)) as pool:
            return np.array(list(pool.map(lambda lam: function(_lu(matrix, lam, "NATURAL")), lams)))


def _lu(matrix: sparse.csr_array, lam: float, ordering: str) -> SuperLU:
    system = sparse.csc_array(sparse.eye_array(matrix.shape[0]) - lam * matrix)
    system.indices, system.indptr = system.indices.astype(np.intc), system.indptr.astype(np.intc)
    return splu(system, permc_spec=ordering, diag_pivot_thresh=0, options={"SymmetricMode": True})


def _is_symmetric(matrix: sparse.sparray) -> bool:
    return (abs(matrix - matrix.T) - 1e-9 * abs(matrix)).max() <= 0


def _eigenvalues(part: sparse.csr_array) -> Array:
    scale = _symmetrising_scale(part)
    if scale is None:
        return np.linalg.eigvals(part.toarray())
    # S is similar to D^1/2 S D^-1/2, so its eigenvalues are real and a symmetric solver finds them.
    root = np.sqrt(scale)
    return np.clip(np.linalg.eigvalsh(part.toarray() * root[:, None] / root), None, 1)


def _symmetrising_scale(part: sparse.csr_array) -> Array | None:
    """The d that makes diag(d) S symmetric, for a connected S, if there is one: dᵢSᵢⱼ = dⱼSⱼᵢ along a tree fixes it."""
    order, parent = csgraph.breadth_first_order(part, 0)
    forward, backward = part[parent[order[1:]], order[1:]], part[order[1:], parent[order[1:]]]
    if not backward.all():
        return None
    scale = np.ones(len(order))
    for node, ratio in zip(order[1:], forward / backward, strict=True):
        scale[node] = scale[parent[node]] * ratio
    return scale if _is_symmetric(part * scale[:, None]) else None
