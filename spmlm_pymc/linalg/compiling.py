"""The one way in which the package compiles a function with Numba."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, free of the GIL and with NumPy's division. The result is cached if a folder can hold it."""
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return njit(cache=True, **options)(function)
    except (RuntimeError, OSError):  # Numba found no writable folder, so each process compiles for itself.
        return njit(**options)(function)
