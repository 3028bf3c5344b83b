"""What a lag does to a linear predictor: the rows' means are Gη, where G = (I − ρW)⁻¹.

G is a smooth function of ρ, so G(ρ) = Σₖ sₖ(ρ)·G(ρₖ) at a few nodes ρₖ. If η = Uc has few columns U, then G is applied
to those once at each node, and Gη = Σₖ (G(ρₖ)U)(sₖc) is a linear predictor again. Otherwise it is applied to the draws.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from spmlm_pymc._types import Array
from spmlm_pymc.analysis.precision import factoriser, interpolation_nodes
from spmlm_pymc.analysis.prediction.predictor import Predictor
from spmlm_pymc.analysis.prediction.spillover import spill_over
from spmlm_pymc.linalg import Resolvent
from spmlm_pymc.spec import RowDependence

WIDEST = 256  # columns × nodes, beyond which it is faster to work on the draws
_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class ReducedForm:
    resolvent: Resolvent
    rho: Array  # its S draws

    def total(self, eta: Predictor) -> Predictor:
        """Gη"""
        if self._is_wide(eta):
            values = eta.evaluated()
            spill_over(self.resolvent, self.rho, values[None])
            return Predictor.stored(values, eta.parameters)
        columns, coefficients = eta.factors()
        return self._interpolated([factors.solve(columns) for factors in self._factors], coefficients, eta)

    def direct(self, own: Predictor, lagged: Predictor) -> Predictor:
        """The change in each row's mean if only that row's covariates change.

        `own` is the change d in its η, and `lagged` the change l in the terms that its neighbours read through lag().
        With H = GW, and so G = I + ρH, the change is d + Hᵢᵢ(ρd + l).
        """
        (nodes, shares), feedback = self._nodes, self._feedback
        if self._is_wide(own):
            values = own.evaluated()
            for start in range(0, len(own), WIDEST):
                chunk = slice(start, start + WIDEST)
                values[chunk] += (feedback[:, chunk].T @ shares) * (self.rho * values[chunk] + lagged(chunk))
            return Predictor.stored(values, own.parameters)
        (d, of_d), (lags, of_lags) = own.factors(), lagged.factors()
        blocks = [np.hstack([d + rho * h * d, h * lags]) for rho, h in zip(nodes, feedback[..., None], strict=True)]
        return self._interpolated(blocks, np.hstack([of_d, of_lags]), own)

    def held(self, width: int) -> int:
        """The numbers that are held for each row, for a predictor of this width."""
        return size if (size := width * len(self._nodes[0])) <= WIDEST else len(self.rho)

    def _is_wide(self, eta: Predictor) -> bool:
        return eta.width * len(self._nodes[0]) > WIDEST

    def _interpolated(self, blocks: list[Array], coefficients: Array, like: Predictor) -> Predictor:
        used, shares = np.any([block.any(axis=0) for block in blocks], axis=0), self._nodes[1]
        columns = np.ascontiguousarray(np.hstack([block[:, used] for block in blocks]))
        weighted = np.hstack([share[:, None] * coefficients[:, used] for share in shares])
        return Predictor.product(columns, weighted, like.parameters)

    @cached_property
    def _nodes(self) -> tuple[Array, Array]:
        # In artanh ρ, no pole of G lies within π/4 of the real line. That gives the rate at which the error falls.
        distance = np.pi / 2 / max(np.ptp(np.arctanh(self.rho)), 1e-9)
        return interpolation_nodes(self.rho, int(np.ceil(-np.log(_TOLERANCE) / np.arcsinh(distance))))

    @cached_property
    def _factors(self) -> list[SuperLU]:
        return [self.resolvent.factorise(rho) for rho in self._nodes[0]]

    @cached_property
    def _feedback(self) -> Array:
        """The (nodes, rows) diagonals of H = (AᵀA)⁻¹AᵀW, where A = I − ρW. They need only entries of (AᵀA)⁻¹ that lie
        on the pattern of AᵀA."""
        W, nodes = self.resolvent.matrix, self._nodes[0]
        A = RowDependence(W.shape[0], {"lag": self.resolvent}).A
        gram, squared = A.T @ A, sparse.csr_array(W.T @ W)
        pattern = sparse.coo_array(W + squared)
        inverse, _ = factoriser(gram).covariances(gram.monomials(nodes, nodes).T, pattern.col, pattern.row)
        first, second = (matrix[pattern.row, pattern.col] for matrix in (W, squared))
        each = (entries * (first - rho * second) for entries, rho in zip(inverse, nodes, strict=True))
        return np.array([np.bincount(pattern.col, terms, W.shape[0]) for terms in each])
