"""One whole number from whatever `random_seed` takes."""

import secrets
from numbers import Integral
from typing import TypeAlias

import numpy as np

from spmlm_pymc._messages import InputError

Seed: TypeAlias = int | np.random.Generator | None


def as_seed(seed: Seed) -> int:
    if seed is None:
        return secrets.randbits(32)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**32))
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"random_seed takes a whole number from 0, a NumPy Generator or None, not {seed!r}.")
    return int(seed)
