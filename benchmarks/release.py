"""Default fits of this checkout against those of another commit: RELEASE, by default version 0.1.0."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import cases
from benchmarks.timing import REPEATS, spread, verdict

ROOT = Path(__file__).parents[1]
SCRIPT = """
import sys, time, warnings, spmlm_pymc as spmlm
warnings.simplefilter("ignore")
land, health = spmlm.datasets.beijing_land(), spmlm.datasets.king_county_health()
for build in (
    lambda: spmlm.hsar(land.formula, land.data, land.areas, lag=land.lag),
    lambda: spmlm.spatial_logit(health.formula, health.data, health.areas),
):
    rates = []
    for seed in range(16):
        start = time.perf_counter()
        fit = spmlm.fit(build(), random_seed=seed, progressbar=False)
        rates.append((time.perf_counter() - start, fit.summary().ess_bulk.min()))
    print(sum(ess for _, ess in rates[1:]) / sum(seconds for seconds, _ in rates[1:]))
"""


def rates(folder: Path | str) -> list[float]:
    found = subprocess.run([sys.executable, "-c", SCRIPT], cwd=folder, capture_output=True, text=True)
    if "ModuleNotFoundError" in found.stderr and folder != ROOT:
        raise cases.Unavailable(f"the other commit needs a package: {found.stderr.splitlines()[-1]}")
    found.check_returncode()
    return [float(line) for line in found.stdout.split()]


def default_fits() -> None:
    cases.beijing(), cases.king_county()
    commit = os.environ.get("RELEASE", "ee0a092")
    archive = subprocess.run(["git", "archive", commit, "spmlm_pymc"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise cases.Unavailable(f"needs the commit {commit} in this clone")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "x"], input=archive.stdout, cwd=folder, check=True)
        old, new = np.transpose([[rates(folder), rates(ROOT)] for _ in range(REPEATS)], (1, 2, 0))
    for work, before, now in zip(("Beijing HSAR", "King County logit"), old, new, strict=True):
        print(f"{work}: {spread(now)} ESS/s against {spread(before)}; {verdict(now / before, least=1)}")


PARTS = [default_fits]
