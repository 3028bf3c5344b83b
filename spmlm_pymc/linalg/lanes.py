"""A Numba type of eight numbers that adds and multiplies like one, in SIMD registers.

Numba does not vectorise a short loop of fixed length, so the kernels spell it out with this type.
LLVM splits it to whatever width the processor has. The numbers are doubles, unless they were loaded from an array of
single precision and have met no lanes of doubles since.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from spmlm_pymc._types import Array

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)


class _LanesType(types.Type):
    pass


_LANES, _SINGLES = _LanesType("Lanes"), _LanesType("SingleLanes")
_KINDS = {types.float64: _LANES, types.float32: _SINGLES}


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR if numba_type == _LANES else ir.VectorType(ir.FloatType(), WIDTH))


def aligned(rows: int, dtype: type = float) -> Array:
    """Zeros of shape (rows, WIDTH), with each row on one cache line."""
    spare: Array = np.zeros((rows + 1) * WIDTH, dtype)
    start = -spare.ctypes.data // spare.itemsize % WIDTH
    return spare[start : start + rows * WIDTH].reshape(rows, WIDTH)


def padded(values: Array) -> Array:
    """C-contiguous doubles, whose last column is repeated until the rows fill whole lanes."""
    if spare := -values.shape[-1] % WIDTH:
        values = np.concatenate([values, values[..., -1:].repeat(spare, axis=-1)], axis=-1)
    return np.ascontiguousarray(values, dtype=float)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    vector = context.get_value_type(_KINDS[signature.args[0].dtype])
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [row], source_etype=vector)


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of a C-contiguous (n, WIDTH) array. Any other shape is read as if it had been reshaped to that."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(_address(context, builder, signature, args), align=4, typ=vector)

    return _KINDS[array.dtype](array, row), emit


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Overwrite a row of a C-contiguous (n, WIDTH) array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        converted = _converted(context, builder, args[2], value, _KINDS[array.dtype])
        builder.store(converted, _address(context, builder, signature, args), align=4)

    return types.void(array, row, value), emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _widened(context, builder, signature, args)[0]

    return _LANES(types.float64), emit


def _unary(name: str) -> Any:
    @intrinsic
    def function(_: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kind, full_name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{WIDTH}f64"
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), args)

        return _LANES(_LANES), emit

    return function


sqrt, absolute = _unary("sqrt"), _unary("fabs")


@intrinsic
def if_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, `then` if left < right. A comparison with NaN gives `otherwise`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right, then, otherwise = _widened(context, builder, signature, args)
        return builder.select(builder.fcmp_ordered("<", left, right), then, otherwise)

    return _LANES(left, right, then, otherwise), emit


@intrinsic
def shift_bits(_: Any, value: Any, by: Any) -> Any:
    """Each lane's 64 bits, moved to the left by a constant number of places, or to the right by a negative one."""
    if not isinstance(by, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shift = builder.shl if by.literal_value > 0 else builder.lshr
        moved = shift(builder.bitcast(args[0], _BITS), _BITS([abs(by.literal_value)] * WIDTH))
        return builder.bitcast(moved, _VECTOR)

    return _LANES(_LANES, by), emit


@intrinsic
def join_bits(_: Any, left: Any, right: Any) -> Any:
    """The bitwise or."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        both = (builder.bitcast(one, _BITS) for one in _widened(context, builder, signature, args))
        return builder.bitcast(builder.or_(*both), _VECTOR)

    return _LANES(left, right), emit


def _widened(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """The arguments, each as lanes of the result's precision."""
    pairs = zip(args, signature.args, strict=True)
    return [_converted(context, builder, value, kind, signature.return_type) for value, kind in pairs]


def _converted(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    """A plain number is put in every lane."""
    vector = context.get_value_type(wanted)
    if kind == wanted:
        return value
    if isinstance(kind, _LanesType):
        return (builder.fpext if wanted == _LANES else builder.fptrunc)(value, vector)
    number = context.cast(builder, value, kind, types.float64 if wanted == _LANES else types.float32)
    first = builder.insert_element(vector(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define(function: Callable[..., Any], instruction: str) -> None:
    @type_callable(function)
    def infer(_: Any) -> Any:
        def result(left: Any, right: Any) -> Any:
            known = all(isinstance(kind, _LanesType | types.Number) for kind in (left, right))
            return next((kind for kind in (_LANES, _SINGLES) if known and kind in (left, right)), None)

        return result

    @lower_builtin(function, _LanesType, _LanesType)
    @lower_builtin(function, _LanesType, types.Number)
    @lower_builtin(function, types.Number, _LanesType)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = _widened(context, builder, signature, args)
        return getattr(builder, instruction)(*operands, flags=("contract",))  # lets a·b + c fuse


for _function, _instruction in [
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.isub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
]:
    _define(_function, _instruction)


@type_callable(operator.neg)
def _infer_negation(_: Any) -> Any:
    return lambda value: _LANES if value == _LANES else None


@lower_builtin(operator.neg, _LanesType)
def _negate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.fneg(args[0])
