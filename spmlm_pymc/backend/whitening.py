"""Changes of variable under which NUTS sees roughly independent standard normals. They leave the posterior alone."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from numpy.polynomial import chebyshev
from pymc.logprob.transforms import Transform
from scipy import sparse

from spmlm_pymc._law import columns, combination, entries, sums_by
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.backend.modes import Modes
from spmlm_pymc.distributions._field import parameters
from spmlm_pymc.linalg import small
from spmlm_pymc.structures import Structure, Values

_NODES, _REACH = 20, 0.97


class Affine(Transform):
    """value = location + scale · z"""

    name = "whitened"

    def __init__(self, location: Array, scale: Array, inverse: Array) -> None:
        self.location, self.scale, self.inverse = location, scale, inverse

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.dot(self.inverse, value - self.location)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.dot(self.scale, value) + self.location

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.constant(np.linalg.slogdet(self.scale)[1], dtype="float64")


def level_sets(structure: Structure) -> tuple[Array, Array]:
    """Sets of u that share a level: each that sums to zero, and the rest of each of u's parts. And which are free."""
    parts = np.arange(structure.size) // structure.n_effects
    labels, sets = np.unique(np.where(structure.zero_sums < 0, -1 - parts, structure.zero_sums), return_inverse=True)
    return sets, labels < 0


class _Scales(NamedTuple):
    """Cholesky factors of P×P precisions, and what the prior says of each set's level."""

    own: small.Matrix  # A: of each area, given the others
    pooled: small.Matrix  # B: of their sum over each set
    level: small.Matrix  # C: of each set's level
    precision: small.Matrix  # Γ
    pulls: Tensor  # K1
    location: list[Tensor]  # m: the share of the covariates' mean that each area's own rows leave standing
    pushes: list[Tensor]  # what that location and γ add to 1ᵀKu


class ByInformation(Transform):
    """Divides each area's effects by their conditional standard deviation, and then each set's level by its own.

    An area with many rows is thereby centred and one with few is not. The level is left to the prior, as the intercept
    takes it out of the likelihood: without this, it makes a funnel as λ nears 1. Where a set sums to zero, its level
    is instead an idle standard normal, whose density `log_jac_det` includes.

    Element j of u has P terms and lies in the set s. With the rows' information Hⱼ, and Hₛ for the level, the (P, P)
    Cholesky factors A, B and C are those of

        AⱼAⱼᵀ = KⱼⱼΓ + Hⱼ,    BₛBₛᵀ = Σⱼ AⱼAⱼᵀ,    CₛCₛᵀ = (1ₛᵀK1)Γ + Hₛ

    From standard values z of shape (size, P), `backward` takes

        wₛ = Bₛ⁻¹ Σⱼ Aⱼzⱼ              the part of z that moves the level, itself a standard normal
        dⱼ = Aⱼ⁻ᵀzⱼ − Bₛ⁻ᵀwₛ           deviations, whose precision-weighted mean is zero
        lₛ = Cₛ⁻¹Γ·1ₛᵀK(d + m, γ)      how far the prior then pulls the level
        uⱼ = mⱼ + dⱼ + Cₛ⁻ᵀ(wₛ − lₛ)

    where mⱼ = (AⱼAⱼᵀ)⁻¹KⱼⱼΓ·E[uⱼ | γ]. So log|∂u/∂z| = Σₛ (log|Bₛ| − log|Cₛ|) − Σⱼ log|Aⱼ|. In a set that sums to zero,
    K1 is read as 1, and Hₛ and wₛ are left out of the last lines, which then take away the plain mean of d.

    Parameters
    ----------
    information
        (size, P, P): the precision that the rows give each element of u.
    level_information
        (sets, P, P): the same for each set's level, once β has taken what it can.
    """

    name = "whitened"

    def __init__(self, structure: Structure, information: Array, level_information: Array) -> None:
        self.structure, self.n_terms = structure, information.shape[-1]
        self.sets, self.free = level_sets(structure)
        self.information = information.transpose(1, 2, 0).copy()
        self.level_information = level_information.transpose(1, 2, 0) * self.free

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        scales, z = self._scales(*inputs[2:]), columns(value, self.n_terms)
        standard = self._standard_level(scales, z)
        about = self._shift(small.solve_transposed(scales.own, z), small.solve_transposed(scales.pooled, standard), -1)
        pushed = [one * self.free - lean for one, lean in zip(standard, self._lean(scales, about), strict=True)]
        about = self._shift(about, small.solve_transposed(scales.level, pushed))
        return pt.stack([one + location for one, location in zip(about, scales.location, strict=True)], axis=1)

    def forward(self, value: Tensor, *inputs: Tensor, idle: Tensor = None) -> Tensor:
        """`idle` gives the (sets, P) standard normals of the sets that sum to zero. They are zero without it."""
        scales = self._scales(*inputs[2:])
        u = [value[:, p] - location for p, location in enumerate(scales.location)]
        level = small.solve_transposed(
            scales.pooled, self._standard_level(scales, small.transposed_times(scales.own, u))
        )
        about = self._shift(u, level, -1)
        pushed, leans = small.transposed_times(scales.level, level), self._lean(scales, about)
        standard = [one + lean for one, lean in zip(pushed, leans, strict=True)]
        if idle is not None:
            standard = [one + idle[:, p] * ~self.free for p, one in enumerate(standard)]
        scaled = self._shift(about, small.solve_transposed(scales.pooled, standard))
        return pt.stack(small.transposed_times(scales.own, scaled), axis=1)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        scales = self._scales(*inputs[2:])
        of_sets = small.half_logdet(scales.pooled, pt) - small.half_logdet(scales.level, pt) * self.free
        if not self.free.all():
            standard = self._standard_level(scales, columns(value, self.n_terms))
            constant = self.n_terms * np.log(2 * np.pi * np.bincount(self.sets))
            of_sets -= (small.dot(standard, standard) + constant) / 2 * ~self.free
        return of_sets.sum() - small.half_logdet(scales.own, pt).sum()

    def _scales(self, *params: Tensor) -> _Scales:
        h, cov, gamma = parameters(self.structure, params)
        structure, size, free = self.structure, self.structure.size, self.free[self.sets]
        precision = small.inverse(small.cholesky(entries(cov, self.n_terms), pt))
        weights, (diagonals, row_sums) = structure.weights(h, pt), self._sums
        diagonal = combination(diagonals, weights)
        pulls = combination(sparse.diags_array(1.0 * free) @ row_sums[:size], weights) + ~free

        def factor(prior: Tensor, data: Array) -> small.Matrix:
            rows = enumerate(precision)
            return small.cholesky([[prior * one + data[p, q] for q, one in enumerate(row)] for p, row in rows], pt)

        pooled = np.apply_along_axis(lambda one: np.bincount(self.sets, one), -1, self.information)
        own, location, pushes = factor(diagonal, self.information), [0.0] * self.n_terms, [0.0] * self.n_terms
        if gamma is not None:
            drawn = diagonal * self._mean(h, gamma)
            location = small.solve_transposed(own, small.solve(own, [drawn * one for one in precision[0]]))
            pushes = [sums_by(pulls * one, self.sets) for one in location]
            pushes[0] += (combination(row_sums[size:], weights) * gamma).sum()
        level = factor(sums_by(pulls, self.sets), self.level_information)
        return _Scales(own, factor(sums_by(diagonal, self.sets), pooled), level, precision, pulls, location, pushes)

    @cached_property
    def _sums(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The matrices that take K's weights to its diagonal, and to the sums of its rows over u."""
        structure, (rows, beside, values, term) = self.structure, self.structure.entries
        shape, off = (structure.constraints.shape[1], structure.n_weights), rows != beside

        def added(places: Array, kept: Array) -> sparse.csr_array:
            return sparse.csr_array((values[kept], (places[kept], term[kept])), shape)

        sums = added(rows, beside < structure.size) + added(beside, off & (rows < structure.size))
        return added(rows, ~off)[: structure.size], sums

    def _mean(self, h: Values, gamma: Tensor) -> Tensor:
        """Near enough to the prior mean of u, which would take a sparse solve: a Chebyshev series in λ."""
        lam = h.get("lambda", 0.0)
        basis = pt.cos(pt.arccos(pt.clip(lam / _REACH, -0.999, 0.999)) * np.arange(_NODES))
        return pt.dot(self._mean_series, pt.outer(basis, gamma).ravel())

    @cached_property
    def _mean_series(self) -> Array:
        nodes = chebyshev.chebpts1(_NODES)
        typical = {one.name: one.support.constrain(np.zeros(()))[0] for one in self.structure.parameters}
        responses = np.stack([self.structure.response({**typical, "lambda": _REACH * node}) for node in nodes], axis=1)
        return (np.linalg.inv(chebyshev.chebvander(nodes, _NODES - 1)) @ responses).reshape(self.structure.size, -1)

    def _standard_level(self, scales: _Scales, z: list[Tensor]) -> list[Tensor]:
        """The component of z that moves each set's precision-weighted mean."""
        return small.solve(scales.pooled, [sums_by(one, self.sets) for one in small.times(scales.own, z)])

    def _lean(self, scales: _Scales, about: list[Tensor]) -> list[Tensor]:
        """Minus the level's conditional mean, in its standard units, given the deviations about it."""
        sums = [sums_by(scales.pulls * one, self.sets) + push for one, push in zip(about, scales.pushes, strict=True)]
        return small.solve(scales.level, small.times(scales.precision, sums))

    def _shift(self, terms: list[Tensor], by_set: list[Tensor], sign: int = 1) -> list[Tensor]:
        each = self.sets if self.sets.any() else 0
        return [term + sign * one[each] for term, one in zip(terms, by_set, strict=True)]


class InModes(ByInformation):
    """The whitening of effects over time, in their `Modes` v, (M·J, P): place j has uⱼ = Σₘ Wₘvₘⱼ + E[uⱼ | γ].

    Neighbouring periods are too closely tied for a scale of each to serve, and the modes are not. Each mode's level
    over the places is a set of its own.
    """

    def __init__(self, modes: Modes, information: Array, level_information: Array) -> None:
        super().__init__(modes, information, level_information)
        self.modes = modes

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        vectors, v = self.modes.vectors, columns(super().backward(value, *inputs), self.n_terms)
        u = [pt.dot(one.reshape((vectors.shape[1], -1)).T, vectors.T.copy()).ravel() for one in v]
        return pt.stack([u[0] + self._trend(inputs), *u[1:]], axis=1)

    def forward(self, value: Tensor, *inputs: Tensor, idle: Tensor = None) -> Tensor:
        inverse, u = np.linalg.pinv(self.modes.vectors), columns(value, self.n_terms)
        u[0] -= self._trend(inputs)
        v = [pt.dot(inverse, one.reshape((self.modes.n_effects, -1)).T).ravel() for one in u]
        return super().forward(pt.stack(v, axis=1), *inputs, idle=idle)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return super().log_jac_det(value, *inputs) + self.n_terms * self.modes.log_volume

    def _trend(self, inputs: tuple[Tensor, ...]) -> Tensor:
        """E[u | γ], which over time does not depend on λ."""
        gamma = parameters(self.modes.whole, inputs[2:])[2]
        return 0.0 if gamma is None else pt.dot(self.modes.whole.response({}), gamma)
