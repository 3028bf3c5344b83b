"""Functions that take NumPy arrays in Python, and lanes in compiled code.

So a density is written once, for the analyses and for the sampler. The versions for lanes are within a few units of the
last place, and several times faster than eight calls of the C library.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload, register_jitable
from scipy import special

from spmlm_pymc._types import Tensor
from spmlm_pymc.linalg.lanes import absolute, if_less, join_bits, load, shift_bits

# Inlined, a density and its derivatives share their exponentials, and stay in registers.
_INLINE = {"forceinline": True, "error_model": "numpy"}
on_lanes_too = register_jitable(**_INLINE)

_LN2_HIGH = math.ldexp(round(math.ldexp(math.log(2), 32)), -32)  # its product with an exponent is exact
_LN2_LOW = -4.2009150726810846e-11  # log 2 less that
_WHOLE = 2.0**52  # the sum with this holds a whole number in its last bits
_BIAS = 1023.0
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_ATANH_SERIES = tuple(1 / k for k in range(21, 0, -2))


def _for_lanes(function: Callable[..., Any]) -> Callable[[Callable[..., Any]], None]:
    def register(version: Callable[..., Any]) -> None:
        overload(function, jit_options=_INLINE, strict=False)(lambda *_: version)

    return register


def exp(x: Tensor) -> Tensor:
    return np.exp(x)


def log1p(x: Tensor) -> Tensor:
    """log(1 + x), for x ≥ 0."""
    return np.log1p(x)


def expit(x: Tensor) -> Tensor:
    return special.expit(x)


def softplus(x: Tensor) -> Tensor:
    """log(1 + eˣ)."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def where(condition: Any, then: Tensor, otherwise: Tensor) -> Tensor:
    """The condition is on the data, so it is the same in all lanes."""
    return np.where(condition, then, otherwise)


def pick(table: Tensor, row: Any) -> Tensor:
    """One row of a (rows, batch) table, or one for each number in a column of them."""
    return table[row] if np.ndim(row) == 0 else np.asarray(table)[np.ravel(row).astype(int)]


@on_lanes_too
def _polynomial(coefficients: tuple[float, ...], x: Tensor) -> Tensor:
    """Of an even degree. Its even and odd terms are summed apart, so that neither sum waits for the other."""
    square = x * x
    even, odd = coefficients[0] * square + coefficients[2], coefficients[1] * square + coefficients[3]
    for i in range(4, len(coefficients) - 1, 2):
        even, odd = even * square + coefficients[i], odd * square + coefficients[i + 1]
    return (even * x + odd) * x + coefficients[-1]


@_for_lanes(exp)
def _exp(x: Tensor) -> Tensor:
    """2ᵏ·eʳ, with k whole and |r| ≤ ½ log 2. It stays within exp(±700)."""
    x = if_less(x, -700.0, -700.0, if_less(700.0, x, 700.0, x))
    biased = x * (1 / math.log(2)) + (_WHOLE + _BIAS)
    k = biased - (_WHOLE + _BIAS)
    return shift_bits(biased, 52) * _polynomial(_EXP_SERIES, x - k * _LN2_HIGH - k * _LN2_LOW)


@on_lanes_too
def log_of_lanes(x: Tensor) -> Tensor:
    """For x = 2ᵏm > 0, with m near 1: k log 2 + 2 atanh((m − 1)/(m + 1)). Infinity and NaN give NaN."""
    biased = join_bits(shift_bits(x * math.sqrt(2), -52), _WHOLE)
    k = biased - (_WHOLE + _BIAS)
    m = x * shift_bits((_WHOLE + _BIAS) - k, 52)
    s = (m - 1) / (m + 1)
    return k * math.log(2) + 2 * s * _polynomial(_ATANH_SERIES, s * s)


@_for_lanes(log1p)
def _log1p(x: Tensor) -> Tensor:
    rounded = 1 + x
    return log_of_lanes(rounded) + if_less(x, 1.0, (x - (rounded - 1)) * (2 - rounded), 0.0)  # what 1 + x lost


@_for_lanes(expit)
def _expit(x: Tensor) -> Tensor:
    small = exp(-absolute(x))
    return if_less(0.0, x, 1.0, small) / (1 + small)


@_for_lanes(softplus)
def _softplus(x: Tensor) -> Tensor:
    return if_less(x, 0.0, 0.0, x) + log1p(exp(-absolute(x)))


@_for_lanes(where)
def _where(condition: bool, then: Tensor, otherwise: Tensor) -> Tensor:
    return then if condition else otherwise


@_for_lanes(pick)
def _pick(table: Tensor, row: Any) -> Tensor:
    return load(table, int(row))
