"""Run the benchmarks: `python -m benchmarks`, or name some, as in `python -m benchmarks scale peers.glasgow`.

Each module lists its `PARTS`. With the variable TINY set they all run at a size that only shows that they work.
"""

import os
import platform
import sys
import warnings
from importlib import import_module
from importlib.metadata import version

import spmlm_pymc as spmlm
from benchmarks.cases import DOWNLOADS, Unavailable
from benchmarks.timing import TINY

USUAL = [
    "first_run", "peers", "release", "scale", "comparing", "adaptive", "small_areas", "among_rows", "curves", "study",
]  # fmt: skip
LONG = ["answers", "census", "cliffs", "race", "space_time", "lag_nuts", "fields"]

if __name__ == "__main__":
    chosen = [name.partition(".")[::2] for name in sys.argv[1:] or USUAL + LONG * TINY]
    if unknown := {name for name, _ in chosen} - {*USUAL, *LONG}:
        sys.exit(f"No benchmark is called {', '.join(unknown)}. Choose among {', '.join(USUAL + LONG)}.")
    if TINY:  # it downloads nothing
        os.environ["SPMLM_DATA"] = str(DOWNLOADS)
    warnings.simplefilter("ignore", spmlm.DataWarning)
    warnings.simplefilter("ignore" if TINY else "default", spmlm.ConvergenceWarning)
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, PyMC {version('pymc')}")
    for name, only in chosen:
        parts = {part.__name__: part for part in import_module(f"benchmarks.{name}").PARTS}
        if only and only not in parts:
            sys.exit(f"{name} has no part called {only}. Choose among {', '.join(parts)}.")
        for part in [only] if only else parts:
            print(f"\n== {name}.{part}", flush=True)
            try:
                parts[part]()
            except Unavailable as reason:
                print(f"Skipped: {reason}")
