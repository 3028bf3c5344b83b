"""The package works where neither its own folder nor the home folder can be written.

Permissions do not bind the root user, so a plain file stands where each folder would be.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import spmlm_pymc
from spmlm_pymc._caches import provide_caches
from spmlm_pymc.linalg import compiled
from tests.test_files import disk_that_takes

pytestmark = pytest.mark.skipif(os.name != "posix", reason="Windows keeps its caches elsewhere")
SETTINGS = ("XDG_CACHE_HOME", "PYTENSOR_FLAGS", "PYTENSORRC", "NUMBA_CACHE_DIR")
SCRIPT = """
import spmlm_pymc as spmlm
names = [getattr(spmlm, name) for name in spmlm.__all__]
import pytensor
print(spmlm.__file__, pytensor.config.base_compiledir, sep="\\n")
"""


@pytest.mark.long
def test_every_name_imports_without_a_writable_cache(tmp_path):
    package = tmp_path / "spmlm_pymc"
    shutil.copytree(Path(spmlm_pymc.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for marker in package.rglob("__init__.py"):
        marker.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "tmp").mkdir()
    env = {name: value for name, value in os.environ.items() if name not in SETTINGS}
    env |= {"HOME": f"{tmp_path}/home", "TMPDIR": f"{tmp_path}/tmp", "PYTHONPATH": str(tmp_path)}
    source, cache = subprocess.check_output([sys.executable, "-c", SCRIPT], env=env, cwd=tmp_path, text=True).split()
    assert Path(source).parent.samefile(package)
    assert Path(cache).parent.samefile(tmp_path / "tmp")
    assert not Path(cache).exists()


def test_a_function_that_cannot_be_cached_is_still_compiled():
    sourceless = eval("lambda x: 2 * x")
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(sourceless)
    assert compiled(sourceless)(21) == 42


@pytest.mark.parametrize(
    ("home", "chosen"),
    [
        (".", {}),
        ("file", {"XDG_CACHE_HOME": "cache", "PYTENSOR_FLAGS": "base_compiledir=cache"}),
        ("file", {"XDG_CACHE_HOME": "cache", "PYTENSORRC": "file"}),
    ],
)
def test_a_usable_home_and_the_user_s_own_folders_are_left_alone(tmp_path, monkeypatch, home, chosen):
    monkeypatch.chdir(tmp_path)
    Path("file").write_text("[global]\nbase_compiledir = cache\n")
    settings = {"HOME": str(tmp_path / home), **chosen}
    monkeypatch.setattr(os, "environ", dict(settings))
    provide_caches()
    assert os.environ == settings


def test_a_full_cache_does_not_stop_compiled_code_or_keep_an_index_to_it(tmp_path, monkeypatch):
    def double(x):
        return 2 * x

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    with disk_that_takes(4096):
        found = compiled(double)(21)
    assert found == 42
    assert [path.is_dir() for path in tmp_path.rglob("*")] == [True]
