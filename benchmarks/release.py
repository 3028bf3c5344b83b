"""Default fits of this checkout against those of another commit: RELEASE, by default version 0.2.0.

The effective draws are divided by the wall time, and by the CPU time. A busy machine disturbs the second less.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks import cases
from benchmarks.timing import REPEATS, TINY, spread, verdict

ROOT = Path(__file__).parents[1]
SCRIPT = """
import time, warnings, numpy as np, spmlm_pymc as spmlm
warnings.simplefilter("ignore")
land, health = spmlm.datasets.beijing_land(), spmlm.datasets.king_county_health()
for build in (
    lambda: spmlm.hsar(land.formula, land.data, land.areas, lag=land.lag),
    lambda: spmlm.spatial_logit(health.formula, health.data, health.areas),
):
    runs = []
    for seed in range(16):
        wall, cpu = time.perf_counter(), time.process_time()
        fit = spmlm.fit(build(), random_seed=seed, progressbar=False)
        runs.append((time.perf_counter() - wall, time.process_time() - cpu, fit.summary().ess_bulk.min()))
    wall, cpu, ess = np.sum(runs[1:], axis=0)  # the first fit compiles
    print(ess / wall, ess / cpu)
"""


def numbers_from(script: str, folder: Path | str) -> list[float]:
    """What the script prints, under the package in that folder."""
    found = subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True)
    if "ModuleNotFoundError" in found.stderr and folder != ROOT:
        raise cases.Unavailable(f"the other commit needs a package: {found.stderr.splitlines()[-1]}")
    found.check_returncode()
    return [float(line) for line in found.stdout.split()]


@contextmanager
def other_commit() -> Iterator[str]:
    """A folder that holds the package of the commit RELEASE."""
    commit = os.environ.get("RELEASE", "7410ec9")
    archive = subprocess.run(["git", "archive", commit, "spmlm_pymc"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise cases.Unavailable(f"needs the commit {commit} in this clone")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "x"], input=archive.stdout, cwd=folder, check=True)
        yield folder


def against_release(module: str, function: str) -> list[list[float]]:
    """The numbers that a function of a benchmark returns, under the commit RELEASE and then under this checkout."""
    if TINY:  # The other commit would compile for longer than the benchmark runs.
        return [getattr(import_module(f"benchmarks.{module}"), function)()] * 2
    script = f"""
import sys, warnings
sys.path.append({str(ROOT)!r})
warnings.simplefilter("ignore")
from benchmarks import {module}
print(*{module}.{function}())
"""
    with other_commit() as folder:
        return [numbers_from(script, one) for one in (folder, ROOT)]


def default_fits() -> None:
    cases.beijing(), cases.king_county()
    with other_commit() as folder:
        runs = [[numbers_from(SCRIPT, one) for one in (folder, ROOT)] for _ in range(REPEATS)]
    old, new = np.transpose(runs, (1, 2, 0))
    measures = product(("Beijing HSAR", "King County logit"), ("second", "CPU second"))
    for (work, unit), before, now in zip(measures, old, new, strict=True):
        print(f"{work}, ESS per {unit}: {spread(now)} against {spread(before)}; {verdict(now / before, least=1)}")


PARTS = [default_fits]
