"""The linear predictor η of some rows under every draw, a few rows at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import xarray as xr
from scipy import sparse

from spmlm_pymc._limits import default_threads, serial_blas
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.posterior import beta_draws, flat
from spmlm_pymc.spec import MISSING, ModelSpec, Own, Rows

T = TypeVar("T")

_CELLS = 2**18  # rows × draws in a chunk
_FEW = 8  # effects for which a dense product is faster than making a sparse matrix
_MOST_THREADS = 8  # each holds a few chunks


@dataclass(frozen=True, eq=False)
class Parameters:
    """The S draws of all that an outcome depends on."""

    beta: Array  # (S, K)
    thetas: Sequence[Array]  # (S, J·P) for each group
    rho: Array  # zeros without a lag
    rho_e: Array  # zeros without spatial errors
    own: Own  # the family's own parameters
    missing: Array  # (S, m) the missing outcomes of linked rows

    @classmethod
    def of(cls, spec: ModelSpec, posterior: xr.Dataset) -> "Parameters":
        beta = beta_draws(spec, posterior)
        thetas = [flat(posterior, group.variable("theta")).reshape(len(beta), -1) for group in spec.groups]
        drawn = {name: flat(posterior, name) for name in spec.dependence.priors}
        rho, rho_e = spec.dependence.rhos(drawn, np.zeros(len(beta)))
        missing = flat(posterior, MISSING) if len(spec.dependence.missing) else np.empty((len(beta), 0))
        return cls(beta, thetas, rho, rho_e, {name: flat(posterior, name) for name in spec.family_priors}, missing)

    def __len__(self) -> int:
        return len(self.beta)

    def __getitem__(self, which: slice | Array) -> "Parameters":
        return self._map(lambda draws: draws[which])

    def mean(self) -> "Parameters":
        """The posterior means, as one draw."""
        return self._map(lambda draws: draws.mean(axis=0, keepdims=True))

    def _map(self, change: Callable[[Array], Array]) -> "Parameters":
        own = {name: change(draws) for name, draws in self.own.items()}
        thetas = [change(theta) for theta in self.thetas]
        return Parameters(change(self.beta), thetas, change(self.rho), change(self.rho_e), own, change(self.missing))


@dataclass(frozen=True, eq=False)
class Linear:
    """η = Xβ + Σ Δθ + offset, as a function of the parameters."""

    X: Array
    deltas: Sequence[sparse.csr_array]  # for each group
    offset: Array

    @classmethod
    def of(cls, rows: Rows, sizes: Mapping[str, int]) -> "Linear":
        return cls(rows.X, [rows.indicators({name: size}) for name, size in sizes.items()], rows.offset)

    def __call__(self, parameters: Parameters, chunk: slice | Array = slice(None)) -> Array:
        """(rows, S)"""
        rows = np.arange(*chunk.indices(len(self.X))) if isinstance(chunk, slice) else chunk
        # The offset and any few effects join the one product with X, since each further pass over η costs as much.
        dense, draws = [self.X[chunk], self.offset[chunk, None]], [parameters.beta.T, np.ones((1, len(parameters)))]
        others = []
        for delta, theta in zip(self.deltas, parameters.thetas, strict=True):
            # Only the effects that these rows touch are copied.
            owner, columns, values = entries(delta, rows)
            used, columns = np.unique(columns, return_inverse=True)
            if len(used) <= _FEW:
                dense.append(np.zeros((len(rows), len(used))))
                np.add.at(dense[-1], (owner, columns), values)
                draws.append(theta.T[used])
            else:
                others.append((sparse.csr_array((values, (owner, columns)), (len(rows), len(used))), theta.T[used]))
        eta = np.hstack(dense) @ np.vstack(draws)
        for matrix, effects in others:
            eta += matrix @ effects
        return eta


def entries(matrix: sparse.csr_array, rows: Array) -> tuple[Array, Array, Array]:
    """For each entry of these rows: the place of its row among them, its column and its value.

    SciPy's own indexing would take longer than the work on a few rows.
    """
    starts = matrix.indptr[rows]
    lengths = matrix.indptr[rows + 1] - starts
    owner = np.repeat(np.arange(len(rows)), lengths)
    places = np.arange(len(owner)) + (starts - np.cumsum(lengths) + lengths)[owner]
    return owner, matrix.indices[places], matrix.data[places]


def over_chunks(work: Callable[[slice], T], n_rows: int, n_draws: int) -> Iterator[T]:
    """The work's result for each chunk of rows, in order. The chunks do not depend on the number of threads."""
    step = max(1, _CELLS // n_draws)
    return in_threads(work, [slice(start, start + step) for start in range(0, n_rows, step)])


def in_threads(work: Callable[..., T], tasks: Sequence[object]) -> Iterator[T]:
    with serial_blas(), ThreadPoolExecutor(min(default_threads(), _MOST_THREADS)) as pool:
        yield from pool.map(work, tasks)
