"""The outcomes of rows that depend on their neighbours, as PyMC variables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.logprob.transforms import Transform

from spmlm_pymc._law import Law, sparse_times
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.spec import MISSING, ModelSpec, Own, RowDependence


def linked_outcome(spec: ModelSpec, eta: Tensor, own: Own, rhos: Mapping[str, Tensor]) -> Tensor:
    """The unnamed variable of the observed outcomes. Any missing ones are added to the current model.

    η and `own`, the family's parameters, are those of all linked rows. `rhos` holds ρ and ρₑ.
    """
    params, missing = (*spec.dependence.rhos(rhos, 0.0), eta, *own.values()), np.zeros(0)
    if MISSING in spec.variables:
        missing = Missing(spec, own).register(MISSING, *params, dims=tuple(spec.variables[MISSING]))
    return Linked(spec, own).dist(missing, *params)


class _Filtered(Law):
    """Some elements of A⁻¹(η + B⁻¹ε), where ε follows the family. The parameters end in ρ, ρₑ, η and the family's."""

    def __init__(self, spec: ModelSpec, own: Own, places: Array, first: str = "") -> None:
        self.dependence, self.family, self.names = spec.dependence, spec.family, list(own)
        self.places, self.shape = places, places.shape
        self.signature = first + ",".join(["(),(),(n)", *("(n)" if x.ndim else "()" for x in own.values())]) + "->(r)"

    def draw(self, rng: np.random.Generator, *params: Array) -> Array:
        rho, rho_e, eta, *own = params[-3 - len(self.names) :]
        innovations = self.family.draw(rng, 0 * eta, np.ones(1), dict(zip(self.names, own, strict=True)))
        return self.dependence.outcomes(eta, innovations, rho, rho_e)[self.places]


class Linked(_Filtered):
    """The observed outcomes. Their first parameter is the missing ones, and their density is the joint one of both."""

    def __init__(self, spec: ModelSpec, own: Own) -> None:
        super().__init__(spec, own, spec.dependence.observed, "(m),")

    def logp(self, value: Tensor, missing: Tensor, rho: Tensor, rho_e: Tensor, eta: Tensor, *own: Tensor) -> Tensor:
        y = in_order(self.dependence, value, missing)
        law = self.family.likelihood(0.0, np.ones(1), dict(zip(self.names, own, strict=True)))
        each = pm.logp(law, self.dependence.innovations(y, eta, rho, rho_e, sparse_times))
        total = each.sum() + self.dependence.log_jacobian(rho, rho_e, pt)
        return check_parameters(total, pt.abs(rho) < 1, pt.abs(rho_e) < 1, msg="-1 < rho < 1 and -1 < rho_e < 1")


class Missing(_Filtered):
    """The missing outcomes. Their density is part of that of `Linked`."""

    def __init__(self, spec: ModelSpec, own: Own) -> None:
        super().__init__(spec, own, spec.dependence.missing)
        self.transform = _Scaled(spec.linked.y[self.places], np.sqrt(spec.noise))

    def logp(self, value: Tensor, *params: Tensor) -> Tensor:
        return 0 * value.sum()

    def start(self, *params: Any) -> Tensor:
        return self.transform.location


class _Scaled(Transform):
    """value = location + scale · z, for one number as the scale."""

    name = "scaled"

    def __init__(self, location: Array, scale: float) -> None:
        self.location, self.scale = location, scale

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return (value - self.location) / self.scale

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.location + self.scale * value

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.constant(len(self.location) * np.log(self.scale), dtype="float64")


def in_order(dependence: RowDependence, observed: Tensor, missing: Tensor) -> Tensor:
    """One vector over the linked rows, from its parts for the rows with an outcome and for those without."""
    if not len(dependence.missing):
        return observed
    return pt.concatenate([observed, missing])[np.argsort(np.append(dependence.observed, dependence.missing))]
