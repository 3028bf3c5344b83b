"""Requests that cannot fit are refused, in a process whose memory is capped."""

import subprocess
import sys

import pytest

SCRIPT = """
import resource, sys
from pathlib import Path
import geopandas, libpysal, numpy as np, pandas as pd, psutil, shapely
from spmlm_pymc import Areas, InputError, kernel_weights

cap = psutil.Process().memory_info().vms + 2**30
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))

def attempt(name, call):
    try:
        call()
        print(name, "accepted")
    except InputError as error:
        print(name, error)

points = pd.DataFrame(np.random.default_rng(0).uniform(0, 1e4, (10**6, 2)), columns=["x", "y"])
attempt("all_pairs", lambda: kernel_weights(points, ["x", "y"], bandwidth=1e4, threshold=np.inf))
attempt("one_building", lambda: kernel_weights(points * 0 + 500, ["x", "y"], bandwidth=1, threshold=1))
attempt("modest", lambda: kernel_weights(points[:100_000], ["x", "y"], bandwidth=50, threshold=60))
x = np.arange(20_000)
attempt("tolerance", lambda: Areas(geopandas.GeoSeries(shapely.box(x, 0, x + 1, 1)), tolerance=1e6))
for path in Path(sys.argv[1]).iterdir():
    attempt(path.name, lambda: Areas.read(path))
"""
BILLION = {
    "a.gal": "1000000000\n1 1\n2\n2 1\n1\n",
    "a.gwt": "0 1000000000 map id\n1 2 1\n2 1 1\n",
    "a.graph": "1000000000\n1 1 2\n2 1 1\n",
    "a.txt": "list(num=c(1000000000, 1), adj=c(2, 1))",
    "a.mtx": "%%MatrixMarket matrix coordinate real general\n1000000000 1000000000 1\n1 2 1\n",
}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_requests_under_a_cap_of_one_gibibyte(tmp_path):
    for name, text in BILLION.items():
        (tmp_path / name).write_text(text)
    output = subprocess.check_output([sys.executable, "-c", SCRIPT, tmp_path], text=True)
    answers = dict(line.split(" ", 1) for line in output.splitlines())
    assert "smaller threshold=" in answers["all_pairs"]
    assert "smaller threshold=" in answers["one_building"]
    assert "smaller tolerance=" in answers["tolerance"]
    assert answers["modest"] == "accepted"
    for name in BILLION:
        assert "1,000,000,00" in answers[name]
