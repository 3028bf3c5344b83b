"""The one way in which the package compiles a function with Numba."""

import inspect
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from numba import cfunc, njit

from spmlm_pymc._caches import tolerate_full_cache

tolerate_full_cache()


def _checksum(files: Iterable[str | Path], start: int = 0) -> int:
    for file in files:
        with suppress(OSError):
            start = zlib.crc32(Path(file).read_bytes(), start)
    return start


_SHARED = _checksum(sorted(Path(__file__).parent.glob("*.py")))


def compiled(function: Callable[..., Any], *callees: Callable[..., Any]) -> Any:
    """Compile on first use, free of the GIL and with NumPy's division. The result is cached if a folder can hold it.

    `callees` are the functions that it calls, if they lie outside this package and its own file.
    """
    return _cached(partial(njit, nogil=True), function, _checksum(map(inspect.getfile, callees), _SHARED))


def callback(function: Callable[..., Any], signature: Any, *callees: Callable[..., Any]) -> Any:
    """Compile now, into a function that compiled code can take as an argument. `callees` lie outside this package."""
    return _cached(partial(cfunc, signature), function, _checksum(map(inspect.getfile, callees), _SHARED))


def _cached(compiler: Callable[..., Any], function: Callable[..., Any], checksum: int) -> Any:
    # Numba notices a change only in the function's own file. The checksum of what it calls goes into the cache's name.
    function.__qualname__ += f"_{checksum:08x}"
    try:
        return compiler(cache=True, error_model="numpy")(function)
    except (RuntimeError, OSError):  # Numba found no writable folder, so each process compiles for itself.
        return compiler(error_model="numpy")(function)
