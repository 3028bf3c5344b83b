"""What this machine allows: memory and threads."""

import ctypes
import math
import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any

import psutil
from threadpoolctl import ThreadpoolController

from spmlm_pymc._messages import InputError

_SMALL = 2**26
_PROCESS = Path("/proc/self")
_HOLDERS: list[Any] = []
_HOLDERS_LOCK = threading.Lock()


def free_memory() -> float:
    """Bytes that this process may still take, under the machine's limit, its control groups' and its own."""
    free = [psutil.virtual_memory().available]
    used = psutil.Process().memory_info()
    if sys.platform == "linux":
        import resource

        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            free.append(cap - used.vms)
    for group in _control_groups("memory"):
        for limit in _numbers(group, "memory.max", "memory.limit_in_bytes"):
            free.append(limit - max(used.rss, _held(group)))
    return max(0, min(free))


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse a request before it is allocated, if it cannot fit."""
    if n_bytes > _SMALL and n_bytes > (free := free_memory()):
        raise InputError(
            f"{what} would need about {n_bytes / 2**30:,.1f} GiB of memory, "
            f"and {free / 2**30:,.1f} GiB is free. {remedy}"
        )


def return_freed_memory() -> None:
    """glibc keeps what threads have freed, which would add to the peak of the next large request."""
    with suppress(AttributeError, OSError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)


def default_threads() -> int:
    """NUMBA_NUM_THREADS if it is set, else the cores that this process may use, within any quota of CPU time."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _control_groups("cpu"):
        match _numbers(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            case [quota, period]:
                cores = min(cores, math.ceil(quota / period))
    return int(os.environ.get("NUMBA_NUM_THREADS", cores))


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of those above it, in version 1 or 2. The limits of all of them hold.

    Slurm, for one, limits a job and runs the process several levels below it.
    """
    memberships = re.findall(r"(?m)^\d+:([^:\n]*):(.*)$", _text(_PROCESS / "cgroup"))
    paths = {name: PurePosixPath(path) for names, path in memberships for name in names.split(",")}
    mounts = re.findall(r"(?m)^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$", _text(_PROCESS / "mountinfo"))
    for root, mount, kind, options in mounts:
        path = paths.get("" if kind == "cgroup2" else controller)
        if path is not None and (kind == "cgroup2" or controller in options.split(",")):
            # A container's mount starts at its own group, whose path outside it may not know.
            below = path.relative_to(root) if path.is_relative_to(root) and ".." not in path.parts else PurePosixPath()
            yield from (Path(mount, folder) for folder in (below, *below.parents))


def _numbers(group: Path, *names: str) -> list[int]:
    """The positive numbers in these files. "max" and -1 stand for no limit."""
    return [int(word) for name in names for word in _text(group / name).split() if word.isdecimal() and int(word)]


def _held(group: Path) -> int:
    """The bytes that all of a group's processes hold. Cached files do not count, since the kernel gives those up."""
    return sum(map(int, re.findall(r"(?m)^(?:anon|shmem|total_rss|total_shmem) (\d+)$", _text(group / "memory.stat"))))


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="replace")
    return ""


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
