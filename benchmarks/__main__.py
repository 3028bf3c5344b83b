"""Run the benchmarks: `python -m benchmarks`, or name some, as in `python -m benchmarks peers scale`."""

import os
import platform
import sys
import warnings
from importlib import import_module
from importlib.metadata import version

import spmlm_pymc as spmlm

USUAL = ["first_run", "peers", "adaptive", "scale", "study", "compare_memory"]
LONG = ["calibration", "lag_nuts"]

if __name__ == "__main__":
    names = sys.argv[1:] or USUAL
    if unknown := set(names) - {*USUAL, *LONG}:
        sys.exit(f"No benchmark is called {', '.join(unknown)}. Choose among {', '.join(USUAL + LONG)}.")
    warnings.simplefilter("ignore", spmlm.DataWarning)
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, PyMC {version('pymc')}")
    for name in names:
        print(f"\n== {name}", flush=True)
        import_module(f"benchmarks.{name}").main()
