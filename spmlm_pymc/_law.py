"""One PyTensor random variable that takes its behaviour from a plain object."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pytensor.tensor.random.op import RandomVariable

from spmlm_pymc._compat import draw_in_python, mend_rewrites
from spmlm_pymc._keywords import unknown_keyword
from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array, Tensor

_FEW_COLUMNS = 32

mend_rewrites()


_KEYWORDS = ("shape", "size", "name", "rng", "dtype")


class Law:
    """A distribution of one value of a fixed shape. Its methods need not know of batches."""

    signature: str  # as for a generalised ufunc
    shape: tuple[int, ...]
    transform: Any = None

    @property
    def title(self) -> str:
        """The distribution's name in PyMC's printed model and its graph."""
        return type(self).__name__

    def draw(self, rng: np.random.Generator, *params: Any) -> Array:
        raise NotImplementedError

    def logp(self, value: Tensor, *params: Any) -> Tensor:
        raise NotImplementedError

    def start(self, *params: Any) -> Tensor:
        """A point of the support."""
        return np.zeros(self.shape)

    def before_drawing(self, *params: Tensor) -> None:
        """Called with the symbolic parameters when a function that draws from this law is compiled."""

    def dist(self, *params: Tensor, **kwargs: Any) -> Tensor:
        """The unnamed variable. Takes the keywords of any PyMC distribution's `dist`."""
        for keyword in sorted(kwargs.keys() - {*_KEYWORDS, "return_next_rng"}):  # PyTensor would ignore it
            raise unknown_keyword("dist", keyword, _KEYWORDS)
        asked = kwargs.get("shape")
        core = tuple(asked)[-len(self.shape) :] if self.shape and isinstance(asked, tuple | list) else self.shape
        if all(isinstance(length, int) for length in core) and core != self.shape:
            raise InputError(f"These weights give values of shape {self.shape}, not {core}. Check their size.")
        op = LawRV(self, name=f"spmlm_{type(self).__name__}", signature=self.signature, dtype="float64")
        params = tuple(pt.as_tensor(param).astype("float64") for param in params)
        return type("OfLaw", (pm.Distribution,), {"rv_op": op}).dist(params, **kwargs)  # type: ignore[attr-defined]

    def register(self, name: str, *params: Tensor, **kwargs: Any) -> Tensor:
        """The variable, added to the current model."""
        return pm.modelcontext(None).register_rv(self.dist(*params), name, **kwargs)


class LawRV(RandomVariable):
    __props__ = (*RandomVariable.__props__, "law")

    def __init__(self, law: Law, **props: Any) -> None:
        super().__init__(**props)
        draw_in_python(LawRV)
        self.law = law
        self._print_name = law.title, rf"\operatorname{{{law.title}}}"

    def __str__(self) -> str:
        return self.name

    def prepare_node(self, node: Any, *args: Any, **kwargs: Any) -> None:
        self.law.before_drawing(*node.inputs[2:])

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> list[Tensor]:
        return [pt.constant(length, dtype="int64") for length in self.law.shape]

    def rng_fn(self, rng: np.random.Generator, *args: Any) -> Array:
        *params, size = map(np.asarray, args)
        cuts = [param.ndim - ndim for param, ndim in zip(params, self.ndims_params, strict=True)]
        batches = [param.shape[:cut] for param, cut in zip(params, cuts, strict=True)]
        batch = np.broadcast_shapes(*batches) if args[-1] is None else tuple(size)
        params = [np.broadcast_to(param, batch + param.shape[cut:]) for param, cut in zip(params, cuts, strict=True)]
        draws = [self.law.draw(rng, *(param[at] for param in params)) for at in np.ndindex(batch)]
        return np.reshape(draws, batch + self.law.shape)


@_logprob.register(LawRV)
def _logp(op: LawRV, values: Any, rng: Any, size: Any, *params: Tensor, **kwargs: Any) -> Tensor:
    def core(value: Tensor, *params: Tensor) -> Tensor:
        return op.law.logp(pt.specify_shape(value, op.law.shape) if op.law.shape else value, *params)

    inputs = [pt.as_tensor(values[0]), *params]
    if not op.ndim_supp or [one.ndim for one in inputs] == [op.ndim_supp, *op.ndims_params]:
        return core(*inputs)
    of_params, of_value = op.signature.split("->")
    return pt.vectorize(core, ",".join(filter(None, (of_value, of_params))) + "->()")(*inputs)


@_support_point.register(LawRV)
def _start(op: LawRV, rv: Tensor, rng: Any, size: Any, *params: Tensor) -> Tensor:
    return pt.broadcast_to(pt.as_tensor(op.law.start(*params)).astype("float64"), rv.shape)


@_default_transform.register(LawRV)
def _transform(op: LawRV, rv: Tensor) -> Any:
    return op.law.transform


def entries(matrix: Tensor, size: int) -> list[list[Tensor]]:
    """A square tensor, in the form that `linalg.small` takes."""
    return [[matrix[p, q] for q in range(size)] for p in range(size)]


def columns(matrix: Tensor, size: int) -> list[Tensor]:
    return [matrix[:, p] for p in range(size)]


def sparse_times(matrix: Any, vector: Tensor) -> Tensor:
    """A fixed SciPy matrix times a vector. For a constant vector it folds into a constant."""
    coo = matrix.tocoo()
    return pt.inc_subtensor(pt.zeros(coo.shape[0])[coo.row], coo.data * vector[coo.col])


def combination(matrix: Any, weights: Tensor) -> Tensor:
    """A fixed SciPy matrix times a vector that may be short. PyTensor fuses a few columns, added one by one."""
    if matrix.shape[1] > _FEW_COLUMNS:
        return sparse_times(matrix, weights)
    parts = [weights[i] * column for i, column in enumerate(matrix.toarray().T.copy())]
    return sum(parts[1:], parts[0])


def sums_by(values: Tensor, labels: Array) -> Tensor:
    """The sum of the values under each label, from 0 to the largest."""
    if not labels.any():
        return values.sum(keepdims=True)
    return pt.inc_subtensor(pt.zeros(labels.max() + 1)[labels], values)
