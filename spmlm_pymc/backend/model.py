"""The PyMC model that carries its specification."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph import graph_replace

from spmlm_pymc._limits import serial_blas
from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Tensor
from spmlm_pymc.backend.graph import DESIGN, PREDICTOR, add_variables
from spmlm_pymc.spec import ModelSpec


class Model(pm.Model):
    """A `pm.Model` whose variables are made when PyMC first looks at it. The Gibbs sampler never does.

    β is strongly correlated with θ and ρ, so samplers see it about its mean given those. PyMC's transforms can read
    only a variable's parents, so this class makes that change of variables where it gives out graphs of the
    transformed values. It is a shear, whose Jacobian is 1. A copy from `pm.do` or `pm.observe` goes without it.
    """

    _spec: ModelSpec
    _repr_latex_ = None  # notebooks show the text

    def __getattr__(self, name: str) -> Any:
        # Python comes here only for attributes that are missing.
        if self._is_built or name.startswith(("__", "_repr_", "_ipython_", "_spec")):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        self._build()
        return getattr(self, name)

    def __enter__(self) -> "Model":
        if not self._is_built:
            self._build()
        return super().__enter__()

    @property
    def _is_built(self) -> bool:
        return "named_vars" in vars(self)

    @serial_blas()
    def _build(self) -> None:
        try:
            pm.Model.__init__(self, model=None)
            del self._repr_latex_
            self._own: dict[str, Tensor] = {}
            with self:
                self._shifts = add_variables(self._spec)
            self._own = dict(self.named_vars)
        except BaseException:  # after Ctrl-C, half a model must not pass for a whole one
            self.__dict__ = {"_spec": self._spec}
            raise

    def logp(self, *args: Any, **kwargs: Any) -> Any:
        found = self._plain().logp(*args, **kwargs)
        return self._sheared(found) if isinstance(found, list) else self._sheared([found])[0]

    def replace_rvs_by_values(self, graphs: Sequence[Tensor], **kwargs: Any) -> list[Tensor]:
        return self._sheared(self._plain().replace_rvs_by_values(graphs, **kwargs))

    @property
    def unobserved_value_vars(self) -> list[Tensor]:
        """What samplers store. The linear predictor has a value for each row, so it is stored only on request.

        nutpie and the JAX samplers pick their `var_names` from this list, and do not pass them here.
        """
        wanted = PREDICTOR not in self._own or PREDICTOR in (sys._getframe(1).f_locals.get("var_names") or ())
        return [one for one in super().unobserved_value_vars if wanted or one.name != PREDICTOR]

    def add_named_variable(self, var: Tensor, *args: Any, **kwargs: Any) -> None:
        """A user's variable may take the name of the design or of the linear predictor, which then has none."""
        if var.name in (DESIGN, PREDICTOR) and (ours := self._own.pop(var.name, None)) is not None:
            # PyMC's own lists and dictionaries refuse to delete.
            for held in (self.deterministics, self.data_vars):
                list.__setitem__(held, slice(None), [one for one in held if one is not ours])
            for names in (self.named_vars, self.named_vars_to_dims, self.__dict__):
                dict.pop(names, var.name)
            ours.name = None
        super().add_named_variable(var, *args, **kwargs)

    def _plain(self) -> pm.Model:
        """The same variables in a model without the shear."""
        if not self._is_built:
            self._build()
        plain = object.__new__(pm.Model)
        plain.__dict__ = vars(self)
        return plain

    def _sheared(self, graphs: list[Tensor]) -> list[Tensor]:
        for variable, shift in reversed(self._shifts):
            value = self.rvs_to_values[variable]
            moved = value + self._plain().replace_rvs_by_values([shift])[0]
            graphs = graph_replace(graphs, {value: value.type.filter_variable(moved)}, strict=False)
        return graphs

    def __str__(self) -> str:
        added = additions_of(self)
        return str(self._spec) + (f"\nAdded:   {', '.join(added)}" if added else "")

    __repr__ = __str__

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def model_of(spec: ModelSpec) -> Model:
    model = object.__new__(Model)
    model._spec = spec
    return model


def additions_of(model: Model) -> list[str]:
    """The names of the variables that the user has added."""
    return [name for name in model.named_vars if name not in model._own] if model._is_built else []


def added_densities(model: Model) -> list[str]:
    """The additions that change the posterior: all but a Deterministic and Data."""
    added = additions_of(model)
    return [name for name in added if model[name] in (*model.basic_RVs, *model.potentials)]


def shift_of(model: Model, variable: Tensor) -> Tensor:
    """What the shear adds to a variable's transformed value, as a function of the other variables."""
    return next((shift for one, shift in model._shifts if one is variable), 0.0)


def spec_of(model: object) -> ModelSpec:
    if not isinstance(model, Model):
        raise InputError(
            f"This takes a model from a factory such as spmlm.mlcar, not a {type(model).__name__}. Sample a model that "
            "was written by hand, or copied by pm.do or pm.observe, with pm.sample."
        )
    spec, design = model._spec, model._own.get(DESIGN) if model._is_built else None
    if design is not None and not np.array_equal(design.get_value(borrow=True), spec.rows.X[:, spec.reported]):
        raise InputError(
            f"The model's {DESIGN!r} was changed by set_data, and its priors and results were made for the table's "
            "columns. To fit the new values, put them into the table and build the model again. To fit the old ones, "
            "set them back. pm.sample and PyMC's predictive sampling do use the new values."
        )
    return spec
