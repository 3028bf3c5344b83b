"""The seconds from starting Python to a first fit, before and after the kernel is cached on disk."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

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
seconds = [after - before for before, after in zip(marks, marks[1:])]
print("import {:.2f} s; PyMC, GeoPandas and the model {:.1f} s; fit {:.1f} s".format(*seconds))
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        for state in ("Nothing cached", "Kernel cached"):
            print(f"{state}: ", end="", flush=True)
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", SCRIPT], env=environment, cwd=Path(__file__).parents[1], check=True)
