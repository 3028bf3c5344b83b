"""What the benchmarks share: the real data's place, the clock, and the wording of a ratio."""

import statistics
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

SHARED = Path(__file__).parents[2] / "shared"
REPEATS = 3
Result = TypeVar("Result")


def has_real_data() -> bool:
    if not (found := (SHARED / "data").is_dir()):
        print("Skipped: this needs the real data in ../shared/data.")
    return found


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def spread(values: Sequence[float]) -> str:
    """The median, and the range."""
    digits = 0 if min(values) >= 100 else 1
    return f"{statistics.median(values):,.{digits}f} ({min(values):,.{digits}f} to {max(values):,.{digits}f})"


def verdict(ratios: Sequence[float], *, least: float = 0, most: float = float("inf")) -> str:
    target = f"at least {least:,g}" if least else f"at most {most:g}"
    return (
        f"ratio {spread(ratios)}; target {target}: {'met' if least <= statistics.median(ratios) <= most else 'MISSED'}"
    )
