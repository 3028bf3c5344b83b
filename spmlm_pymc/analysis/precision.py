"""The innovations ε = Ty − Bη of dependent rows under every draw, and the variances that follow from them.

`RowDependence` defines the filters. If some quantities z, such as some rows' outcomes or one area's effects, move ε by
Pz, then a Gaussian likelihood gives them the precision PᵀP/σe² and the score −Pᵀε/σe². P is some columns of T for
outcomes, and of −BΔ for effects. All of these are polynomials in (ρ, ρₑ).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from spmlm_pymc._types import Array
from spmlm_pymc.analysis.linear import Linear, Parameters, in_threads
from spmlm_pymc.latent.gram import Gram
from spmlm_pymc.linalg import BatchedCholesky, Entries
from spmlm_pymc.linalg.polynomial import Polynomial
from spmlm_pymc.spec import ModelSpec, RowDependence, own_at
from spmlm_pymc.spec.spread import spread_classes

_NODES = 8
_BLOCK = 128


@dataclass(frozen=True, eq=False)
class Residuals:
    """P(Ay − η) for a polynomial P. It is linear in β and θ, so a chunk of it needs no other rows' draws."""

    known: Polynomial  # P(Ay − offset), of vectors, with 0 for each missing outcome
    X: Polynomial  # PX
    deltas: tuple[Polynomial, ...]  # PΔ for each group
    missing: Polynomial  # the missing outcomes' columns of PA

    def through(self, matrix: Polynomial) -> "Residuals":
        """These residuals, multiplied by a matrix."""
        deltas = tuple(matrix @ delta for delta in self.deltas)
        return Residuals(matrix @ self.known, matrix @ self.X, deltas, matrix @ self.missing)

    def __call__(self, parameters: Parameters, chunk: slice | Array = slice(None)) -> Array:
        """(rows, S)"""
        found = self.known[chunk].at(parameters.rho, parameters.rho_e)
        for weight, part in zip(self.X.monomials(parameters.rho, parameters.rho_e), self._parts, strict=True):
            found -= weight * part(parameters, chunk)
        if self.missing.terms[0, 0].shape[1]:
            gaps = replace(parameters, beta=parameters.beta[:, :0], thetas=[parameters.missing])
            for weight, part in zip(self.missing.monomials(gaps.rho, gaps.rho_e), self._gaps, strict=True):
                found += weight * part(gaps, chunk)
        return found

    @cached_property
    def _parts(self) -> list[Linear]:
        zeros = 0 * self.known.terms[0, 0]
        return [Linear(X, [one.terms[power] for one in self.deltas], zeros) for power, X in self.X.terms.items()]

    @cached_property
    def _gaps(self) -> list[Linear]:
        zeros = 0 * self.known.terms[0, 0]
        return [Linear(np.empty((len(zeros), 0)), [term], zeros) for term in self.missing.terms.values()]


def innovations(dependence: RowDependence, y: Array, eta: Linear) -> Residuals:
    """ε. Its `through(P.T)` gives Pᵀε."""
    y, B = y.copy(), dependence.B
    y[dependence.missing] = 0
    known, deltas = dependence.A @ y + Polynomial({(0, 0): -eta.offset}), tuple(B @ delta for delta in eta.deltas)
    return Residuals(B @ known, B @ eta.X, deltas, B @ dependence.A[:, dependence.missing])


def fitted_innovations(spec: ModelSpec) -> Residuals:
    """ε of all the model's linked rows."""
    return innovations(spec.dependence, spec.linked.y, Linear.of(spec.linked, spec.sizes))


class Unknowns:
    """Quantities z that move normal innovations by Pz. They have the precision PᵀΩP, where Ω holds each row's 1/σe².

    Only the `rows` that P touches are read. Z holds the columns of log σe for all rows.
    """

    def __init__(self, moves: Polynomial, Z: Array) -> None:
        self.rows = np.flatnonzero(sum(np.diff(term.indptr) for term in moves.terms.values()))
        self.moves, self.size = moves[self.rows], moves.terms[0, 0].shape[1]
        self._kinds, self._classes = spread_classes(Z[self.rows])
        self.gram, self._transposed = Gram(self.moves, classes=self._classes), self.moves.T

    def weights(self, parameters: Parameters) -> Array:
        """(S, matrices) for the `gram`."""
        return self.gram.weights(parameters.rho, parameters.rho_e, self._precisions(parameters))

    def slopes(self, parameters: Parameters, innovations: Residuals) -> Array:
        """(size, S): −PᵀΩε, the slope of the log-likelihood in z."""
        precisions, weighted = self._precisions(parameters), innovations(parameters, self.rows)
        weighted *= precisions if self._classes is None else precisions[self._classes]
        monomials, terms = self.moves.monomials(parameters.rho, parameters.rho_e), self._transposed.terms.values()
        return -sum((term @ weighted * weight for weight, term in zip(monomials, terms, strict=True)), np.zeros(1))

    @cached_property
    def cholesky(self) -> BatchedCholesky:
        return BatchedCholesky(self.gram.entries, self.size)

    def variances(self, parameters: Parameters) -> Array:
        """(size, S): the diagonal of (PᵀΩP)⁻¹."""
        each, cholesky = np.arange(self.size), self.cholesky

        def of(block: slice) -> Array:
            return cholesky.covariances(self.weights(parameters[block]), each, each)[0].T

        return np.hstack(list(in_threads(of, blocks_of(parameters))))

    def _precisions(self, parameters: Parameters) -> Array:
        return 1 / own_at(parameters.own, self._kinds)["sigma2_e"]


def blocks_of(parameters: Parameters) -> list[slice]:
    """The draws, in runs that are factorised at a time."""
    return [slice(start, start + _BLOCK) for start in range(0, len(parameters), _BLOCK)]


def pulls(dependence: RowDependence, innovations: Residuals) -> Residuals:
    """Tᵀε. Given the other rows, row i has the variance σe²/(TᵀT)ᵢᵢ, and lies (Tᵀε)ᵢ/(TᵀT)ᵢᵢ from its mean."""
    return innovations.through(dependence.B.T).through(dependence.A.T)


def typical_inflation(dependence: RowDependence, parameters: Parameters) -> Array:
    """For each draw, the mean of the rows' variances over σe². It serves a row whose neighbours are unknown."""
    at_nodes, shares = log_variances(dependence.T.T @ dependence.T, parameters)
    return np.exp(np.log(np.exp(at_nodes).mean(axis=0)) @ shares)


def factoriser(gram: Polynomial) -> BatchedCholesky:
    """The factorisation of a normal with mean 0 and this precision. Its weights are the monomials."""
    bordered = gram.map(lambda term: sparse.block_diag([term, [[0.0]]])).terms
    return BatchedCholesky(Entries.of(list(bordered.values())), gram.terms[0, 0].shape[0])


def log_variances(gram: Polynomial, parameters: Parameters) -> tuple[Array, Array]:
    """The logarithm of the diagonal of this precision's inverse, as (rows, nodes) times (nodes, S).

    That is a polynomial in artanh ρ and artanh ρₑ, which is exact at Chebyshev's nodes over the draws' range.
    """
    (rho, of_rho), (rho_e, of_rho_e) = (interpolation_nodes(one) for one in (parameters.rho, parameters.rho_e))
    rows = np.arange(gram.terms[0, 0].shape[0])
    weights = gram.monomials(np.repeat(rho, len(rho_e)), np.tile(rho_e, len(rho))).T
    variances, _ = factoriser(gram).covariances(weights, rows, rows)
    return np.log(variances.T), (of_rho[:, None] * of_rho_e).reshape(len(weights), -1)


def interpolation_nodes(rho: Array, count: int = _NODES) -> tuple[Array, Array]:
    """Values that span the draws, and the (nodes, S) weights that interpolate between them."""
    at = np.arctanh(rho)
    if np.ptp(at) < 1e-9:
        return rho[:1], np.ones((1, len(rho)))
    middle, reach, nodes = (at.max() + at.min()) / 2, np.ptp(at) / 2, chebyshev.chebpts1(count)
    basis = (chebyshev.chebvander(points, count - 1).T for points in (nodes, (at - middle) / reach))
    return np.tanh(middle + reach * nodes), np.linalg.solve(*basis)
