"""What this machine allows: memory and threads."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import psutil
from threadpoolctl import ThreadpoolController

from spmlm_pymc._messages import InputError

_SMALL = 2**26
_HOLDERS: list[Any] = []
_HOLDERS_LOCK = threading.Lock()


def free_memory() -> float:
    """Bytes that this process may still take, under the machine's, the container's and its own limit."""
    free = [psutil.virtual_memory().available]
    used = psutil.Process().memory_info()
    if sys.platform == "linux":
        import resource

        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            free.append(cap - used.vms)
        with suppress(OSError, ValueError):  # no container, or one without a limit
            free.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) - used.rss)
    return max(0, min(free))


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse a request before it is allocated, if it cannot fit."""
    if n_bytes > _SMALL and n_bytes > (free := free_memory()):
        raise InputError(
            f"{what} would need about {n_bytes / 2**30:,.1f} GiB of memory, "
            f"and {free / 2**30:,.1f} GiB is free. {remedy}"
        )


def default_threads() -> int:
    """NUMBA_NUM_THREADS if it is set, else the cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(os.environ.get("NUMBA_NUM_THREADS", cores))


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  SciPy loads a BLAS of its own, which the controller must see.

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread: its rounding depends on their number, and they would compete with ours."""
    with _HOLDERS_LOCK:  # the limit is the whole process's, so the last thread out lifts it
        _HOLDERS.append(_HOLDERS[0] if _HOLDERS else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _HOLDERS_LOCK:
            limit = _HOLDERS.pop()
            if not _HOLDERS:
                limit.restore_original_limits()
