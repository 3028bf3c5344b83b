"""A PyMC step method for the Gaussian block."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pymc.step_methods.compound import BlockedStep
from pytensor.graph import ancestors, clone_replace

from spmlm_pymc._messages import InputError, examples
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.backend import Model, added_densities, spec_of
from spmlm_pymc.backend.model import shift_of
from spmlm_pymc.backend.whitening import ByInformation
from spmlm_pymc.latent import from_values
from spmlm_pymc.samplers.gaussian import GaussianTarget


class GaussianBlock(BlockedStep):
    """A step for `pm.sample(step=...)` that draws β, γ and θ jointly and exactly. PyMC gives the rest to NUTS.

    Parameters
    ----------
    model
        A Gaussian model from any of the factories. What you have added to it may involve the variances, λ and ρ,
        but only a Deterministic may involve β, γ or θ.

    Examples
    --------
    >>> import pymc as pm, spmlm_pymc as spmlm
    >>> us = spmlm.datasets.us_income()
    >>> with spmlm.mlcar("log_relative ~ decade + (1 | state)", us.data, us.areas) as model:
    ...     idata = pm.sample(step=GaussianBlock(model))  # doctest: +SKIP
    """

    name = "gaussian_block"

    def __new__(cls, model: Model, rng: Any = None) -> "GaussianBlock":
        return object.__new__(cls)  # the base class would take the model for a list of variables

    def __getnewargs_ex__(self) -> tuple[tuple[None], dict[str, Any]]:
        return (None,), {}

    def __init__(self, model: Model, rng: Any = None) -> None:
        spec = spec_of(model)
        if not spec.is_gaussian:
            raise InputError("GaussianBlock needs a Gaussian outcome. For any other family, use spmlm.fit.")
        self.rng, self._target = np.random.default_rng(rng), GaussianTarget(spec)
        self._drawn = [name for name in self._target.block.field.spans if name in spec.variables]
        block = [model[name] for name in self._drawn]
        _refuse_dependants(model, block)
        self.vars = [model.rvs_to_values[one] for one in block]

        thetas = [group.variable("theta") for group in spec.groups]
        self._given = [name for name in spec.variables if name not in (*self._drawn, *thetas)]
        others = [one for one in model.value_vars if one not in self.vars]
        self._inputs = [one.name for one in others]
        self._read = _compiled(others, model.replace_rvs_by_values([model[name] for name in self._given]))
        self._write, self._idle_shapes = _to_point(model, [model[name] for name in self._given], block)

    def step(self, point: dict[str, Array]) -> tuple[dict[str, Array], list[Any]]:
        given = self._read(*(point[name] for name in self._inputs))
        hyper = from_values(self._target.spec, {name: one[None] for name, one in zip(self._given, given, strict=True)})
        _, x = self._target.marginal(hyper, self.rng)
        drawn = self._target.block.field.unpack(x, hyper)
        idle = [self.rng.standard_normal(shape) for shape in self._idle_shapes]
        values = self._write(*given, *(drawn[name][0] for name in self._drawn), *idle)
        return {**point, **{one.name: value for one, value in zip(self.vars, values, strict=True)}}, []


def _refuse_dependants(model: Model, block: list[Tensor]) -> None:
    random = [model[name] for name in added_densities(model)]
    if found := [one.name for one in random if set(block) & set(ancestors([one]))]:
        raise InputError(
            f"{examples(found)} involves β, γ or θ, so they are no longer normal and GaussianBlock would draw them "
            "wrongly. Sample this model without it."
        )


def _to_point(model: Model, given: list[Tensor], block: list[Tensor]) -> tuple[Any, list[tuple[int, int]]]:
    """A function from the variables' own values and some idle noise to the block's transformed values."""
    outputs, noises, shapes = [], [], []
    for variable in block:
        transform, noise = model.rvs_to_transforms[variable], {}
        if isinstance(transform, ByInformation):
            noise["idle"] = pt.dmatrix()
            noises.append(noise["idle"])
            shapes.append((len(transform.free), transform.n_terms))
        outputs.append(transform.forward(variable, *variable.owner.inputs, **noise) - shift_of(model, variable))
    inputs = {variable: variable.type() for variable in [*given, *block]}
    return _compiled([*inputs.values(), *noises], clone_replace(outputs, inputs)), shapes


def _compiled(inputs: list[Tensor], outputs: list[Tensor]) -> Any:
    return compile_graph(inputs, outputs, on_unused_input="ignore")
