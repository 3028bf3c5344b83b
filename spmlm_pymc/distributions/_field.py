"""The normal distribution of a structure's effects."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.logprob.transforms import Transform
from scipy import sparse

from spmlm_pymc._law import Law, columns, combination, entries, sparse_times, sums_by
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.linalg import small
from spmlm_pymc.structures import Structure, Values


def parameters(structure: Structure, params: Sequence[Tensor]) -> tuple[Values, Tensor, Tensor]:
    """h, cov and γ or None, from a `Field`'s parameters."""
    h = {parameter.name: value for parameter, value in zip(structure.parameters, params, strict=False)}
    return h, params[len(h)], params[len(h) + 1] if structure.design.size else None


class Field(Law):
    """u of shape (size, P), with covariance K(h)⁻¹ ⊗ cov.

    The parameters are each of the structure's, then cov, and then γ if there are covariates.
    """

    def __init__(self, structure: Structure, n_terms: int) -> None:
        self.structure, self.n_terms, self.shape = structure, n_terms, (structure.size, n_terms)
        self.signature = "()," * len(structure.parameters) + "(p,p)" + ",(q)" * bool(structure.design.size) + "->(j,p)"
        if np.any(structure.zero_sums >= 0):
            self.transform = ZeroSums(structure.zero_sums, n_terms)

    def draw(self, rng: np.random.Generator, *params: Array) -> Array:
        structure, (h, cov, gamma) = self.structure, parameters(self.structure, params)
        for one in structure.parameters:
            if not one.support.contains(h[one.name]):
                raise ValueError(
                    f"{one.name} must lie within {one.support.lower, one.support.upper}, not {h[one.name]}."
                )
        value = structure.cholesky.solve(np.tile(structure.weights(h), (self.n_terms, 1)), rng).x.T
        value = value @ np.linalg.cholesky(cov).T
        if gamma is not None:
            value[:, 0] += structure.response(h) @ gamma
        return value

    def logp(self, value: Tensor, *params: Tensor) -> Tensor:
        h, cov, gamma = parameters(self.structure, params)
        structure, n_terms = self.structure, self.n_terms
        factor = small.cholesky(entries(cov, n_terms), pt)
        terms = columns(value, n_terms)
        if gamma is not None:
            terms = [pt.concatenate([term, gamma * float(p == 0)]) for p, term in enumerate(terms)]
        rows, beside, of_weights = self._pairs
        products = sum(term[rows] * term[beside] for term in small.solve(factor, terms))
        squares = (products * combination(of_weights, structure.weights(h, pt))).sum()
        twice = n_terms * (structure.logdet(h, pt) - structure.rank * np.log(2 * np.pi)) - squares
        logp = twice / 2 - structure.rank * small.half_logdet(factor, pt)

        if structure.rank < structure.size:
            means = sparse.diags_array(1 / abs(structure.constraints).sum(axis=1)) @ structure.constraints
            off = pt.max([pt.abs(sparse_times(means, term)).max() - 1e-3 * pt.abs(term).max() for term in terms])
            logp = pt.where(off <= 1e-9, logp, -np.inf)
        conditions = [row[-1] > 0 for row in factor]
        conditions += [one.support.contains(h[one.name]) for one in structure.parameters]
        return check_parameters(
            logp, *conditions, msg="cov is positive definite, and each parameter is within its range"
        )

    @cached_property
    def _pairs(self) -> tuple[Array, Array, sparse.csr_array]:
        """The pairs that K links, and what each of its weights makes of their product."""
        rows, beside, values, term = self.structure.entries
        width = rows.max() + 1
        keys, pair = np.unique(rows * width + beside, return_inverse=True)
        doubled, shape = np.where(rows == beside, values, 2 * values), (len(keys), self.structure.n_weights)
        return keys // width, keys % width, sparse.csr_array((doubled, (pair, term)), shape)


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
