"""The normal distribution of a structure's effects."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.logprob.transforms import Transform
from scipy import sparse

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.distributions._law import Law, columns, entries, sparse_times, sums_by
from spmlm_pymc.linalg import small
from spmlm_pymc.structures import Structure


def parameters(structure: Structure, params: Sequence[Tensor]) -> tuple[Tensor, Tensor, Tensor]:
    """λ, cov and γ or None, from a `Field`'s parameters."""
    n = max(len(structure.ranges), 1)
    return tuple(params[:n]) if n > 1 else params[0], params[n], params[n + 1] if structure.design.size else None


class Field(Law):
    """u of shape (size, P), with covariance K(λ)⁻¹ ⊗ cov.

    The parameters are each dependence parameter (or one that is ignored), cov, and γ if there are covariates.
    """

    def __init__(self, structure: Structure, n_terms: int) -> None:
        self.structure, self.n_terms, self.shape = structure, n_terms, (structure.size, n_terms)
        self.signature = "()," * max(len(structure.ranges), 1) + "(p,p)" + ",(q)" * bool(structure.design.size)
        self.signature += "->(j,p)"
        if np.any(structure.zero_sums >= 0):
            self.transform = ZeroSums(structure.zero_sums, n_terms)

    def draw(self, rng: np.random.Generator, *params: Array) -> Array:
        structure, (lam, cov, gamma) = self.structure, parameters(self.structure, params)
        for (kind, bounds), value in zip(structure.ranges.items(), params, strict=False):
            if not structure.admits(float(value), kind):
                raise ValueError(f"lam must lie within {bounds}, not {value}.")
        value = structure.cholesky.solve(np.tile(structure.weights(lam), (self.n_terms, 1)), rng).x.T
        value = value @ np.linalg.cholesky(cov).T
        if gamma is not None:
            value[:, 0] += structure.response(float(lam)) @ gamma
        return value

    def logp(self, value: Tensor, *params: Tensor) -> Tensor:
        lam, cov, gamma = parameters(self.structure, params)
        structure, n_terms = self.structure, self.n_terms
        factor = small.cholesky(entries(cov, n_terms), pt)
        terms = columns(value, n_terms)
        if gamma is not None:
            terms = [pt.concatenate([term, gamma * float(p == 0)]) for p, term in enumerate(terms)]
        rows, beside, weights = self._pairs
        products = sum(term[rows] * term[beside] for term in small.solve(factor, terms))
        squares = small.dot(structure.coefficients(lam), [(products * one).sum() for one in weights])
        twice = n_terms * (structure.logdet(lam, pt) - structure.rank * np.log(2 * np.pi)) - squares
        logp = twice / 2 - structure.rank * small.half_logdet(factor, pt)

        if structure.rank < structure.size:
            means = sparse.diags_array(1 / abs(structure.constraints).sum(axis=1)) @ structure.constraints
            off = pt.max([pt.abs(sparse_times(means, term)).max() - 1e-3 * pt.abs(term).max() for term in terms])
            logp = pt.where(off <= 1e-9, logp, -np.inf)
        conditions = [row[-1] > 0 for row in factor]
        for (kind, (lower, upper)), one in zip(structure.ranges.items(), params, strict=False):
            conditions += [one >= lower if structure.admits(lower, kind) else one > lower, one < upper]
        return check_parameters(logp, *conditions, msg="cov is positive definite, and lam is within its range")

    @cached_property
    def _pairs(self) -> tuple[Array, Array, Array]:
        """The pairs that K links, and what each of its matrices makes of their product."""
        rows, beside, values, term = self.structure.entries
        width = rows.max() + 1
        keys, pair = np.unique(rows * width + beside, return_inverse=True)
        weights = np.zeros((len(self.structure.matrices), len(keys)))
        np.add.at(weights, (term, pair), np.where(rows == beside, values, 2 * values))
        return keys // width, keys % width, weights


class ZeroSums(Transform):
    """Lays n − 1 free numbers into the n that sum to zero, set by set. A reflection does it, so lengths are kept."""

    name = "zerosum"

    def __init__(self, zero_sums: Array, n_terms: int) -> None:
        self.n_terms = n_terms
        labels, first, self.sets, sizes = np.unique(zero_sums, True, True, True)
        self.free = np.setdiff1d(np.arange(len(zero_sums)), first[labels >= 0])
        # The mirror's normal is 1/√n plus the dropped element's axis.
        normal = np.where(zero_sums >= 0, sizes[self.sets] ** -0.5 + np.isin(np.arange(len(zero_sums)), first), 0)
        self.normal = normal / np.sqrt(1 + sizes[self.sets] ** -0.5)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self._reflect(value)[self.free]

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self._reflect(pt.set_subtensor(pt.zeros((len(self.sets), self.n_terms))[self.free], value))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.zeros(())

    def _reflect(self, value: Tensor) -> Tensor:
        terms = columns(value, self.n_terms)
        return pt.stack([x - self.normal * sums_by(x * self.normal, self.sets)[self.sets] for x in terms], axis=1)
