"""The cost of the 2015 paper's Monte Carlo study, in runs of the baseline sampler, from a sample of it."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import cases, rivals
from benchmarks.timing import REPEATS, sized, verdict
from spmlm_pymc.backend import spec_of

SCRIPT = Path(__file__).parents[1] / "models" / "monte_carlo_2015.py"


def seconds_a_data_set() -> float:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, SCRIPT, "--replications", sized("3", "1"), "--workers", "1", "--out", out]
        subprocess.run(command, check=True, capture_output=True)
        # After the settings, the first data set pays for what a full study pays for only once.
        lines = Path(out, "replications.jsonl").read_text().splitlines()[2:]
    return sum(json.loads(line)["seconds"] for line in lines) / len(lines)


def cost() -> None:
    baseline = rivals.numpy_baseline(spec_of(cases.model("beijing_hsar")), chains=1)
    pairs = [(4000 * seconds_a_data_set(), baseline(seed)[1]) for seed in range(REPEATS)]
    print("On one core, 8,000 fits take {:.0f} s, and 10,000 iterations of the baseline {:.1f} s:".format(*pairs[-1]))
    print(verdict([study / one for study, one in pairs], most=200))


PARTS = [cost]
