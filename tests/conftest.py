import gc
import os
import signal
import sys
import time

import matplotlib
import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from matplotlib.figure import Figure

from benchmarks.cases import DOWNLOADS, Unavailable

matplotlib.use("agg")
# No test may depend on how busy the machine is.
settings.register_profile("untimed", settings.default, deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("untimed")
# Python's defaults would spend a tenth of the time on searching the libraries' million objects for cycles.
gc.set_threshold(50_000, 20, 100)
# The modules whose random numbers are Monte Carlo noise. The others' are data, which must stay as they are.
MONTE_CARLO = ("spmlm_pymc.samplers", "spmlm_pymc.analysis", "pymc", "tests.calibration", "tests.references")


def pytest_addoption(parser):
    parser.addoption("--reseed", type=int, default=0, help="a number from 1 gives the samplers other random numbers")


def pytest_runtest_setup():
    """.ci/run sets a deadline for its last steps, in seconds since 1970."""
    if time.time() > float(os.environ.get("DEADLINE", "inf")):
        pytest.skip("NOT RUN: the deadline has passed")


def pytest_configure(config):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job starts with Ctrl-C ignored.


def pytest_collection_finish():
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Under --reseed, equal seeds still give equal draws, but not those of a plain run or of another process."""
    shift, plain = item.config.getoption("reseed"), np.random.default_rng

    def shifted(seed=None):
        is_noise = sys._getframe(1).f_globals.get("__name__", "").startswith(MONTE_CARLO)
        return plain([*np.ravel(seed), shift] if is_noise and isinstance(seed, int | np.integer | list) else seed)

    with pytest.MonkeyPatch.context() as patch:
        if shift and not item.get_closest_marker("fixed_seeds"):
            patch.setattr(np.random, "default_rng", shifted)
        return (yield)


@pytest.fixture(autouse=True, scope="session")
def no_downloads():
    """The loaders read what is already there, and a test whose data is missing skips."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPMLM_DATA", str(DOWNLOADS))
        yield


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except Unavailable as reason:
        raise pytest.skip.Exception(str(reason)) from None


@pytest.fixture
def ax():
    return Figure((6, 6), layout="constrained").add_subplot()


@pytest.fixture
def one_compilation(monkeypatch):
    """NUTS compiles the test's first model, and uses that for every later fit."""
    import nutpie

    compiled, compile_model = [], nutpie.compile_pymc_model

    def remembered(model, **options):
        if not compiled:
            compiled.append(compile_model(model, **options))
        return compiled[0]

    monkeypatch.setattr(nutpie, "compile_pymc_model", remembered)


@pytest.fixture
def group_umask():
    """New files can be written by the group, as in a shared project's folder."""
    before = os.umask(0o002)
    yield
    os.umask(before)
