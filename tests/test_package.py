import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import spmlm_pymc

ROOT = Path(__file__).parents[1]


def run(script, **options):
    return subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True, **options).stdout


def test_importing_loads_nothing_heavy():
    assert (
        run("import sys, spmlm_pymc; print({'pymc', 'numba', 'pandas', 'matplotlib'} & set(sys.modules))") == "set()\n"
    )


def test_the_wheel_has_the_package_s_version_and_every_file(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], check=True, cwd=ROOT)
    files = [path for path in (ROOT / "spmlm_pymc").rglob("*") if path.is_file() and "__pycache__" not in path.parts]
    with zipfile.ZipFile(next(tmp_path.glob(f"*-{spmlm_pymc.__version__}-*.whl"))) as wheel:
        assert {path.relative_to(ROOT).as_posix() for path in files} <= set(wheel.namelist())


@pytest.mark.skipif(sys.platform != "linux", reason="sets an address-space limit")
@pytest.mark.long
def test_what_memory_cannot_hold_is_refused_beforehand():
    script = """
import resource, psutil, spmlm_pymc as spmlm
us = spmlm.datasets.us_income()
model, fit = spmlm.mlcar(us.formula, us.data, us.areas), spmlm.fit
cap = psutil.Process().memory_info().vms + 2**30
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for sampler in ("gibbs", "nuts"):
    try:
        fit(model, sampler=sampler, draws=10**6)
    except spmlm.InputError as error:
        print(error)
people = us.data.sample(50_000, replace=True).assign(person=[f"p{i}" for i in range(50_000)])
try:
    spmlm.mlm("income ~ person", people)
except spmlm.InputError as error:
    print(error)
"""
    said = run(script)
    assert said.count("Ask for fewer draws") == 2
    assert "(1 | person)" in said


@pytest.mark.long
def test_pymc_s_rewrites_end_on_a_zero_numerator_and_keep_its_shape():
    script = """
import pytensor.tensor as pt, spmlm_pymc.distributions
from pymc.pytensorf import rewrite_pregrad

x = pt.dvector()
print(rewrite_pregrad(0 / x).eval({x: [1, 2, 3]}, mode="FAST_COMPILE").tolist())
"""
    assert run(script, timeout=300).strip() == "[0.0, 0.0, 0.0]"  # so an endless loop fails instead of hanging
