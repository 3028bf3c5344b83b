"""What the benchmarks share: their size, the clock, and the wording of a ratio."""

import multiprocessing
import os
import resource
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")

TINY = bool(os.environ.get("TINY"))  # a run that only shows that the code still works


def sized(full: Result, tiny: Result) -> Result:
    return tiny if TINY else full


REPEATS = sized(3, 1)


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def apart(measure: Callable[..., Result], cases: Iterable[tuple]) -> list[Result]:
    """Each case in a process of its own, so that `peak_memory` is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=sized(1, None)) as pool:
        return list(pool.map(measure, *zip(*cases, strict=True)))


def peak_memory() -> float:
    """Of this process, in GiB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def spread(values: Sequence[float]) -> str:
    """The median, and the range."""
    digits = 0 if min(values) >= 100 else 1 if min(values) >= 3 else 2
    return f"{statistics.median(values):,.{digits}f} ({min(values):,.{digits}f} to {max(values):,.{digits}f})"


def verdict(ratios: Sequence[float], *, least: float = 0, most: float = float("inf")) -> str:
    target = f"at least {least:,g}" if least else f"at most {most:g}"
    state = "not judged" if TINY else "met" if least <= statistics.median(ratios) <= most else "MISSED"
    return f"ratio {spread(ratios)}; target {target}: {state}"
