"""Stopping work in other threads. Python delivers Ctrl-C to the main thread alone."""

import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
_CURRENT: ContextVar["Stop | None"] = ContextVar("stop", default=None)


class Stop(threading.Event):
    """A request to stop. Sent to another process, it arrives as a new one, which is never set."""

    @contextmanager
    def obeyed(self) -> Iterator[None]:
        """Within this block, `stop_if_asked` follows this request in the calling thread."""
        token = _CURRENT.set(self)
        try:
            stop_if_asked()
            yield
        finally:
            _CURRENT.reset(token)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Stop, ()


def stop_if_asked() -> None:
    """Raise `CancelledError` if nobody waits for this thread's work any more. Long loops call this."""
    if (stop := _CURRENT.get()) is not None and stop.is_set():
        raise CancelledError


def result_of(future: Future[T]) -> T:
    """Waits in short spells, as an unlimited wait misses a Ctrl-C that came just before it, and any under Polars."""
    while not wait([future], timeout=0.05).done:
        pass
    return future.result()
