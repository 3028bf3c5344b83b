"""The libraries' caches, where the home folder is full or cannot be written, as on many clusters and containers."""

import atexit
import os
import shutil
import tempfile
from contextlib import suppress
from functools import cache
from typing import Any

_ROOM = 2**20  # bytes that a folder must still take


def provide_caches() -> None:
    """Send each cache that has no usable folder to a temporary one. ArviZ and PyTensor would crash without it.

    The folder is private and ends with the process, because cached code is run when it is read.
    """
    if os.name != "posix":
        return
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    general = _writable(os.environ.get("XDG_CACHE_HOME") or "~/.cache")
    pytensor = _writable("~/.pytensor") or "compiledir" in flags + _pytensor_settings()
    if general and pytensor:
        return
    with suppress(OSError):  # Not even a temporary folder can be written. The Gibbs sampler needs none.
        folder = tempfile.mkdtemp(prefix="spmlm-cache-")
        atexit.register(_remove, folder, os.getpid())
        if not general:
            os.environ["XDG_CACHE_HOME"] = folder
        if not pytensor:
            os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={folder},{flags}".rstrip(",")


@cache
def tolerate_full_cache() -> None:
    """Let Numba go on with the code that it has just compiled, if the disk cannot keep it. It would raise an OSError.

    Numba has no setting for this. The change is made to its class, since PyTensor and libpysal use the same cache.
    """
    from numba.core.caching import Cache

    save = Cache.save_overload

    def save_if_possible(self: Any, *arguments: Any) -> None:
        try:
            save(self, *arguments)
        except OSError:
            # The index is written first. Left behind, it could lead a later process to code that is out of date.
            with suppress(OSError):
                os.remove(self._cache_file._index_path)

    Cache.save_overload = save_if_possible


def _writable(path: str) -> bool:
    """Whether this folder, or the one in which it would be made, has room. Only writing reveals a quota."""
    path = os.path.abspath(os.path.expanduser(path))
    while not os.path.exists(path):
        path = os.path.dirname(path)
    try:
        with tempfile.TemporaryFile(dir=path) as probe:
            probe.write(bytes(_ROOM))
    except OSError:
        return False
    return True


def _pytensor_settings() -> str:
    text = ""
    for path in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep):
        with suppress(OSError), open(os.path.expanduser(path), errors="replace") as file:
            text += file.read()
    return text


def _remove(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # A forked child ends while its parent still needs the folder.
        shutil.rmtree(folder, ignore_errors=True)
