"""A place for the libraries' caches, where the home folder cannot be written, as in many containers."""

import atexit
import os
import shutil
import tempfile
from contextlib import suppress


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


def _writable(path: str) -> bool:
    """Whether this folder can be written, or else made."""
    path = os.path.abspath(os.path.expanduser(path))
    while not os.path.exists(path):
        path = os.path.dirname(path)
    return os.path.isdir(path) and os.access(path, os.W_OK | os.X_OK)


def _pytensor_settings() -> str:
    text = ""
    for path in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep):
        with suppress(OSError), open(os.path.expanduser(path), errors="replace") as file:
            text += file.read()
    return text


def _remove(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # A forked child ends while its parent still needs the folder.
        shutil.rmtree(folder, ignore_errors=True)
