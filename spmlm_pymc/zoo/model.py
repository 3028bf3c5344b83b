"""The PyMC model that carries its specification."""

from typing import Any

import pymc as pm

from spmlm_pymc._limits import serial_blas
from spmlm_pymc._messages import InputError
from spmlm_pymc.spec import ModelSpec
from spmlm_pymc.zoo.graph import add_variables


class Model(pm.Model):
    """A `pm.Model` whose variables are made when PyMC first looks at it. The Gibbs sampler never does."""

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
            with self:
                add_variables(self._spec)
            self._own = tuple(self.named_vars)
        except BaseException:  # after Ctrl-C, half a model must not pass for a whole one
            self.__dict__ = {"_spec": self._spec}
            raise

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


def spec_of(model: object) -> ModelSpec:
    if not isinstance(model, Model):
        raise InputError(
            f"This takes a model from a factory such as spmlm.mlcar, not a {type(model).__name__}. Sample a model that "
            "was written by hand, or copied by pm.do or pm.observe, with pm.sample."
        )
    return model._spec
