"""The density of each row given the others, where rows are linked or differ in their spread.

A change δ of row i's outcome moves each innovation εⱼ by Tⱼᵢδ. If ℓ(δ) is the joint log-density, then the row's density
given the others is exp ℓ(0) / ∫ exp ℓ(δ) dδ (Bürkner, Gabry and Vehtari 2021). A missing outcome counts as a parameter.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from spmlm_pymc._types import Array
from spmlm_pymc.analysis.linear import Parameters, entries
from spmlm_pymc.analysis.precision import Unknowns, blocks_of, fitted_innovations, pulls
from spmlm_pymc.spec import SPREAD, ModelSpec, Own, own_at

_NODES = 64
_WIDTH = 1.5  # of each centre's scale, in those of the integrand
_REACH = 200  # of the nodes, in such scales


class LinkedLikelihood:
    """Chunks count the rows that have an outcome."""

    def __init__(self, spec: ModelSpec) -> None:
        self.dependence, self.family, self.Z = spec.dependence, spec.family, spec.linked.Z
        self.innovations = fitted_innovations(spec)
        self._pulls, self._diagonal = pulls(self.dependence, self.innovations), self.dependence.T.column_squares()

    def terms(self, parameters: Parameters, chunk: slice = slice(None)) -> tuple[Array, Array]:
        """Each row's log-density given the others, as (rows, S); and these rows' part of the joint one, as (S,)."""
        rows = self.dependence.observed[chunk]
        each = self._of_innovations(parameters, rows)
        if not self.dependence:
            return each, each.sum(axis=0)
        if self.family.conjugate and SPREAD not in parameters.own:
            diagonal = self._diagonal[rows].at(parameters.rho, parameters.rho_e)
            gap, variance = self._pulls(parameters, rows) / diagonal, parameters.own["sigma2_e"] / diagonal
            return _normal(gap, variance), each.sum(axis=0)
        return self._given_others(parameters, rows), each.sum(axis=0)

    def joint_rest(self, parameters: Parameters) -> Array | float:
        """What the joint log-density of the observed outcomes has beyond the rows' parts.

        That is the log-Jacobian, and the integral over the missing outcomes. Student's t has no such integral.
        """
        jacobian, missing = self.dependence.log_jacobian(parameters.rho, parameters.rho_e), self.dependence.missing
        if not len(missing):
            return jacobian
        if not self.family.conjugate:
            return np.full(len(parameters), np.nan)
        unknowns = Unknowns(self.dependence.T[:, missing], self.Z)

        def integral(some: Parameters) -> Array:
            weights, slopes = unknowns.weights(some), unknowns.slopes(some, self.innovations).T
            gain = np.vecdot(slopes, unknowns.cholesky.divide(weights, slopes))
            twice = gain - unknowns.cholesky.solve(weights).logdet + len(missing) * np.log(2 * np.pi)
            return twice / 2 + self._of_innovations(some, missing).sum(axis=0)

        return jacobian + np.concatenate([integral(parameters[block]) for block in blocks_of(parameters)])

    def _of_innovations(self, parameters: Parameters, rows: Array) -> Array:
        errors = self.innovations(parameters, rows)
        own = own_at(parameters.own, self.Z[rows])
        return self.family.log_density(np.zeros((len(rows), 1)), errors, np.ones(1), own)

    def _given_others(self, parameters: Parameters, rows: Array) -> Array:
        """From the entries of the rows' columns of T, each with the innovation that it moves."""
        pattern, values = self._columns
        owner, moved, places = entries(pattern, rows)
        slopes = values[places - 1] @ self.dependence.T.monomials(parameters.rho, parameters.rho_e)
        touched, which = np.unique(moved, return_inverse=True)
        errors, own = self.innovations(parameters, touched)[which], own_at(parameters.own, self.Z[moved])
        sums = sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))))
        if self.family.conjugate:
            precision = sums @ (slopes**2 / own["sigma2_e"])
            return _normal(sums @ (slopes * errors / own["sigma2_e"]) / precision, 1 / precision)
        return -_log_t_integral(errors, slopes, own, sums, moved == rows[owner])

    @cached_property
    def _columns(self) -> tuple[sparse.csr_array, Array]:
        """The pattern of Tᵀ, which numbers its entries from 1, and their (entries, terms) values."""
        terms = list(self.dependence.T.T.terms.values())
        pattern = sparse.csr_array(sum(map(abs, terms)))
        i, j = pattern.tocoo().coords
        numbered = sparse.csr_array((np.arange(1, len(i) + 1), pattern.indices, pattern.indptr), pattern.shape)
        return numbered, np.column_stack([term[i, j] for term in terms])


def _normal(gap: Array, variance: Array) -> Array:
    return -(gap**2 / variance + np.log(2 * np.pi * variance)) / 2


def _log_t_integral(errors: Array, slopes: Array, own: Own, sums: sparse.csr_array, is_own: Array) -> Array:
    """log ∫ exp(ℓ(δ) − ℓ(0)) dδ for each row, where ℓ sums the log-densities of its innovations under Student's t.

    There may be a mode where the row's own innovation vanishes, one near the observed outcome, and one where the row
    explains a neighbour's outlying innovation. So the trapezoid rule is applied in u(δ) = Σ asinh((δ − centre)/scale),
    whose nodes lie densely at each of these three centres, and reach far into the tails.
    """
    nu, owner = own["nu"], sums.tocoo().row
    width = np.broadcast_to(nu * own["sigma2_e"], errors.shape)
    here = width + errors**2
    outlying = np.where(is_own[:, None] | (slopes == 0), 0, here / width) + is_own[:, None] / 2
    worst = outlying == np.maximum.reduceat(outlying, sums.indptr[:-1])[owner]
    centres, scales = [], []
    for weights in is_own[:, None] / width, 1 / here, worst / width:
        precision = sums @ (weights * slopes**2)
        centres.append(-(sums @ (weights * slopes * errors)) / precision)
        scales.append(_WIDTH / np.sqrt((nu + 1) * precision))
    total = np.full(centres[0].shape, -np.inf)
    for step, length in _nodes(np.array(centres), np.array(scales)):
        fall = sums @ np.log((width + (errors + slopes * step[owner]) ** 2) / here)
        total = np.logaddexp(total, np.log(length) - (nu + 1) / 2 * fall)
    return total


def _nodes(centres: Array, scales: Array) -> Iterator[tuple[Array, Array]]:
    """Values of δ at equal steps of u, found by Newton's method, and the length that each stands for."""

    def u(step: Array) -> Array:
        return np.arcsinh((step - centres) / scales).sum(axis=0)

    def slope(step: Array) -> Array:
        return (1 / np.sqrt(scales**2 + (step - centres) ** 2)).sum(axis=0)

    step, last = (centres - _REACH * scales).min(axis=0), (centres + _REACH * scales).max(axis=0)
    first = u(step)
    spacing = (u(last) - first) / _NODES
    for node in range(1, _NODES):
        for _ in range(3):
            step = step + (first + node * spacing - u(step)) / slope(step)
        yield step, spacing / slope(step)
