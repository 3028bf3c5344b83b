"""A linear predictor together with its draws, and the algebra that keeps it in that form."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from spmlm_pymc._limits import require_memory
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.linear import Linear, Parameters, over_chunks

_COPIED = 2**22  # effects × draws that are copied at a time


@dataclass(frozen=True, eq=False)
class Predictor:
    """The (rows, S) values of η, or of a change in η, which are computed only for the rows that are asked for."""

    linear: Linear
    parameters: Parameters

    @classmethod
    def compact(cls, linear: Linear, parameters: Parameters) -> Self:
        """This predictor without the fixed columns and the groups that are zero in every row."""
        columns = np.flatnonzero(linear.X.any(axis=0))
        groups = [i for i, delta in enumerate(linear.deltas) if delta.nnz]
        return cls(
            Linear(np.ascontiguousarray(linear.X[:, columns]), [linear.deltas[i] for i in groups], linear.offset),
            replace(
                parameters,
                beta=np.asfortranarray(parameters.beta[:, columns]),
                thetas=[parameters.thetas[i] for i in groups],
            ),
        )

    @classmethod
    def product(cls, columns: Array, coefficients: Array, parameters: Parameters) -> Self:
        """The product of (rows, c) columns and (S, c) coefficients."""
        return cls(Linear(columns, [], np.zeros(len(columns))), replace(parameters, beta=coefficients, thetas=[]))

    @classmethod
    def stored(cls, values: Array, parameters: Parameters) -> Self:
        """From (rows, S) values that are known already."""
        n = len(values)
        linear = Linear(np.empty((n, 0)), [sparse.eye_array(n, format="csr")], np.zeros(n))
        return cls(linear, replace(parameters, beta=np.empty((len(parameters), 0)), thetas=[values.T]))

    def __len__(self) -> int:
        return len(self.linear.offset)

    def __call__(self, rows: slice | Array) -> Array:
        return self.linear(self.parameters, rows)

    def __getitem__(self, rows: Array) -> "Predictor":
        linear = self.linear
        deltas = [delta[rows] for delta in linear.deltas]
        return Predictor(Linear(linear.X[rows], deltas, linear.offset[rows]), self.parameters)

    def times(self, matrix: sparse.csr_array) -> Array:
        """The (m, S) product of an (m, rows) matrix with η. The matrix is applied to the design, and not to draws."""
        linear, n_draws = self.linear, len(self.parameters)
        deltas = [matrix @ delta for delta in linear.deltas]
        product = Linear(matrix @ linear.X, deltas, matrix @ linear.offset)
        step = max(1, _COPIED // max([1, *(min(delta.nnz, delta.shape[1]) for delta in deltas)]))
        return np.hstack([product(self.parameters[start : start + step]) for start in range(0, n_draws, step)])

    def split(self) -> tuple["Predictor", "Predictor"]:
        """η as a sum of two parts: all but the group with the most effects, and that group."""
        linear, parameters = self.linear, self.parameters
        deltas, thetas = list(linear.deltas), list(parameters.thetas)
        i = int(np.argmax([delta.shape[1] for delta in deltas]))
        own = Linear(linear.X[:, :0], [deltas.pop(i)], np.zeros(len(self)))
        widest = Predictor(own, replace(parameters, beta=parameters.beta[:, :0], thetas=[thetas.pop(i)]))
        return Predictor(replace(linear, deltas=deltas), replace(parameters, thetas=thetas)), widest

    def probe(self, rows: slice | Array = slice(None)) -> Array:
        """(rows, 3) values under three draws. Rows that agree in them have the same design."""
        last = len(self.parameters) - 1
        return self.linear(self.parameters[np.array([0, last // 3, last])], rows)

    def evaluated(self) -> Array:
        """All (rows, S) values at once."""
        n_rows, n_draws = len(self), len(self.parameters)
        what = f"{n_draws:,} draws of {n_rows:,} linked rows"
        require_memory(n_rows * (8 * n_draws + 20_000), what, "Use fewer of them, as with draws=500.")
        values = np.empty((n_rows, n_draws))

        def fill(chunk: slice) -> None:
            values[chunk] = self(chunk)

        list(over_chunks(fill, n_rows, n_draws))
        return values

    @property
    def width(self) -> int:
        """The number of columns that `factors` gives."""
        return self.linear.X.shape[1] + sum(len(np.unique(delta.indices)) for delta in self.linear.deltas) + 1

    def factors(self) -> tuple[Array, Array]:
        """The dense (rows, width) columns that are in use, the fixed ones first, and their (S, width) coefficients."""
        linear, parameters = self.linear, self.parameters
        columns, coefficients = [linear.X], [parameters.beta]
        for delta, theta in zip(linear.deltas, parameters.thetas, strict=True):
            used = np.unique(delta.indices)
            columns.append(delta[:, used].toarray())
            coefficients.append(theta[:, used])
        return np.column_stack([*columns, linear.offset]), np.column_stack([*coefficients, np.ones(len(parameters))])


def difference(first: Linear, second: Linear, factor: Array | float = 1.0) -> Linear:
    """The first design less the second, with each row multiplied by its factor."""
    factors = np.broadcast_to(factor, len(first.offset))
    pairs = zip(first.deltas, second.deltas, strict=True)
    deltas = [sparse.csr_array((one - other) * factors[:, None]) for one, other in pairs]
    return Linear((first.X - second.X) * factors[:, None], deltas, (first.offset - second.offset) * factors)
