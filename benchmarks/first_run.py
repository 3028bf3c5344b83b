"""The seconds from starting Python to a first fit, before and after the kernel is cached on disk."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import sized

SCRIPT = """
import time
marks = [time.perf_counter()]
import spmlm_pymc as spmlm
marks.append(time.perf_counter())
areas = spmlm.Areas.read("data/simulated_areas.geojson", id="area")
model = spmlm.mlcar("log(price) ~ log(size) + (1 | area)", "data/simulated_sales.csv", areas)
marks.append(time.perf_counter())
spmlm.fit(model, progressbar=False)
marks.append(time.perf_counter())
spmlm.fit(spmlm.spatial_logit("new ~ log(size) + (1 | area)", "data/simulated_sales.csv", areas), progressbar=False)
marks.append(time.perf_counter())
seconds = [after - before for before, after in zip(marks, marks[1:])]
print("import {:.2f} s; PyMC, GeoPandas and the model {:.1f} s; fit {:.1f} s; then a logit {:.1f} s".format(*seconds))
"""


def start_up() -> None:
    with tempfile.TemporaryDirectory() as cache:
        for state in sized(("Nothing cached", "Kernel cached"), ("As it is",)):
            print(f"{state}: ", end="", flush=True)
            environment = os.environ | sized({"NUMBA_CACHE_DIR": cache}, {})
            subprocess.run([sys.executable, "-c", SCRIPT], env=environment, cwd=Path(__file__).parents[1], check=True)


PARTS = [start_up]
