"""exp and expit of large arrays, in SIMD lanes. Without AVX-512, NumPy and SciPy take several times as long."""

import numpy as np

from spmlm_pymc._types import Array
from spmlm_pymc.linalg import elementary
from spmlm_pymc.linalg.compiling import compiled
from spmlm_pymc.linalg.lanes import WIDTH, if_less, load, store

_SMALL = 2**14  # values, for which loading the compiled code would take longer than it saves


def exp(x: Array) -> Array:
    """An overflow gives infinity, without a warning."""
    with np.errstate(over="ignore"):
        return np.exp(x) if np.size(x) < _SMALL else _apply(_exp, x)


def expit(x: Array) -> Array:
    return elementary.expit(x) if np.size(x) < _SMALL else _apply(_expit, x)


def _apply(kernel: object, x: Array) -> Array:
    values = np.ascontiguousarray(x, dtype=np.float64).ravel()
    if spare := -len(values) % WIDTH:
        values = np.append(values, np.zeros(spare))
    found = np.empty_like(values)
    kernel(values.reshape(-1, WIDTH), found.reshape(-1, WIDTH))  # type: ignore[operator]
    return found[: x.size].reshape(x.shape)


@compiled
def _exp(values: Array, out: Array) -> None:
    for i in range(len(values)):
        x = load(values, i)
        store(out, i, if_less(700.0, x, np.inf, if_less(x, -700.0, 0.0, elementary.exp(x))))


@compiled
def _expit(values: Array, out: Array) -> None:
    for i in range(len(values)):
        store(out, i, elementary.expit(load(values, i)))
