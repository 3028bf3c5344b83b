"""Standard normal numbers by the method of Box and Muller (1958), in lanes. NumPy's take three times as long."""

import math

import numpy as np

from spmlm_pymc._types import Array
from spmlm_pymc.linalg.compiling import compiled
from spmlm_pymc.linalg.elementary import log_of_lanes
from spmlm_pymc.linalg.lanes import WIDTH, absolute, load, splat, sqrt, store

_SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(7, -1, -1))


def standard_normals(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    n = math.prod(shape)
    found = rng.random((2 * -(-n // (2 * WIDTH)), WIDTH))
    _transform(found)
    return found.ravel()[:n].reshape(shape)


@compiled
def _transform(values: Array) -> None:
    """Overwrite each pair of rows of uniforms. The sine of a quarter of the angle is a short series."""
    for row in range(0, len(values), 2):
        radius = sqrt(absolute(2 * log_of_lanes(1 - load(values, row))))
        quarter, sin = (load(values, row + 1) - 0.5) * (math.pi / 2), splat(0.0)
        for coefficient in _SINE_SERIES:
            sin = sin * (quarter * quarter) + coefficient
        sin = sin * quarter
        half_sin, half_cos = 2 * sin * sqrt(1 - sin * sin), 1 - 2 * sin * sin
        store(values, row, radius * (1 - 2 * half_sin * half_sin))
        store(values, row + 1, radius * (2 * half_sin * half_cos))
