"""How Gaussian rows depend on each other given the parameters, through a lag, spatial errors, both or neither.

With A = I − ρW, B = I − ρₑM and T = BA, the innovations

    ε = B(Ay − η) = Ty − Bη

are independent N(0, σe²). So y has the precision TᵀT/σe² and the Jacobian |A||B|. If some quantities z, such as some
rows' outcomes or one area's effects, move ε by Pz, then the likelihood gives them the precision PᵀP/σe² and the score
−Pᵀε/σe². P is some columns of T for outcomes, and of −BΔ for effects. All of these are polynomials in (ρ, ρₑ).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from spmlm_pymc._types import Array
from spmlm_pymc.analysis.linear import Linear, Parameters
from spmlm_pymc.linalg import BatchedCholesky, Entries, Resolvent
from spmlm_pymc.linalg.polynomial import Polynomial, Power
from spmlm_pymc.spec import ModelSpec

_NODES = 8


@dataclass(frozen=True, eq=False)
class Residuals:
    """P(Ay − η) for a polynomial P. It is linear in β and θ, so a chunk of it needs no other rows' draws."""

    known: Polynomial  # P(Ay − offset), of vectors
    X: Polynomial  # PX
    deltas: tuple[Polynomial, ...]  # PΔ for each group

    def through(self, matrix: Polynomial) -> "Residuals":
        """The same for matrix · P."""
        return Residuals(matrix @ self.known, matrix @ self.X, tuple(matrix @ delta for delta in self.deltas))

    def __call__(self, parameters: Parameters, chunk: slice | Array = slice(None)) -> Array:
        """(rows, S)"""
        found = self.known[chunk].at(parameters.rho, parameters.rho_e)
        for weight, part in zip(self.X.monomials(parameters.rho, parameters.rho_e), self._parts, strict=True):
            found -= weight * part(parameters, chunk)
        return found

    @cached_property
    def _parts(self) -> list[Linear]:
        zeros = 0 * self.known.terms[0, 0]
        return [Linear(X, [one.terms[power] for one in self.deltas], zeros) for power, X in self.X.terms.items()]


@dataclass(frozen=True, eq=False)
class RowPrecision:
    """A, B and T among N rows. `links` holds the row-standardised W under "rho" and M under "rho_e", if they exist."""

    size: int
    links: Mapping[str, Resolvent]

    @classmethod
    def of(cls, spec: ModelSpec) -> "RowPrecision":
        """That of the fitted rows."""
        return cls(len(spec.rows), {name: link.resolvent for name, link in spec.links.items()})

    @cached_property
    def A(self) -> Polynomial:
        return self._filter("rho", (1, 0))

    @cached_property
    def B(self) -> Polynomial:
        return self._filter("rho_e", (0, 1))

    @cached_property
    def T(self) -> Polynomial:
        return self.B @ self.A

    def innovations(self, y: Array, eta: Linear) -> Residuals:
        """ε. Then `through(P.T)` gives Pᵀε."""
        known = self.A @ y + Polynomial({(0, 0): -eta.offset})
        return Residuals(self.B @ known, self.B @ eta.X, tuple(self.B @ delta for delta in eta.deltas))

    def pulls(self, innovations: Residuals) -> Residuals:
        """Tᵀε. Given the others, row i has the variance σe²/(TᵀT)ᵢᵢ, and lies (Tᵀε)ᵢ/(TᵀT)ᵢᵢ from its mean."""
        return innovations.through(self.B.T).through(self.A.T)

    def jacobian(self, parameters: Parameters) -> Array | float:
        """log|A| + log|B|"""
        return sum(resolvent.logdet(getattr(parameters, name)) for name, resolvent in self.links.items())

    def log_inflation(self, parameters: Parameters) -> tuple[Array, Array]:
        """Each row's variance over σe² is the diagonal of (TᵀT)⁻¹. Its logarithm is (rows, nodes) times (nodes, S).

        That is a polynomial in artanh ρ and artanh ρₑ, which is exact at Chebyshev's nodes over the draws' range.
        """
        (rho, of_rho), (rho_e, of_rho_e) = (_nodes(one) for one in (parameters.rho, parameters.rho_e))
        gram, rows = self.T.T @ self.T, np.arange(self.size)
        weights = gram.monomials(np.repeat(rho, len(rho_e)), np.tile(rho_e, len(rho))).T
        variances, _ = factoriser(gram).covariances(weights, rows, rows)
        return np.log(variances.T), (of_rho[:, None] * of_rho_e).reshape(len(weights), -1)

    def typical_inflation(self, parameters: Parameters) -> Array:
        """The mean of that ratio over the rows, for each draw. It stands in for a row whose neighbours are unknown."""
        at_nodes, shares = self.log_inflation(parameters)
        return np.exp(np.log(np.exp(at_nodes).mean(axis=0)) @ shares)

    def _filter(self, name: str, power: Power) -> Polynomial:
        terms = {(0, 0): sparse.eye_array(self.size, format="csr")}
        return Polynomial(terms | {power: -self.links[name].matrix} if name in self.links else terms)


def factoriser(gram: Polynomial) -> BatchedCholesky:
    """For the normal with mean 0 and this precision. Its weights are the monomials."""
    bordered = gram.map(lambda term: sparse.block_diag([term, [[0.0]]])).terms
    return BatchedCholesky(Entries.of(list(bordered.values())), gram.terms[0, 0].shape[0])


def _nodes(rho: Array) -> tuple[Array, Array]:
    """Values that span the draws, and the (nodes, S) weights that interpolate between them."""
    at = np.arctanh(rho)
    if np.ptp(at) < 1e-9:
        return rho[:1], np.ones((1, len(rho)))
    middle, reach, nodes = (at.max() + at.min()) / 2, np.ptp(at) / 2, chebyshev.chebpts1(_NODES)
    basis = (chebyshev.chebvander(points, _NODES - 1).T for points in (nodes, (at - middle) / reach))
    return np.tanh(middle + reach * nodes), np.linalg.solve(*basis)
