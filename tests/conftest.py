import os

import matplotlib
import pytest
from matplotlib.figure import Figure

from benchmarks.cases import DOWNLOADS, Unavailable

matplotlib.use("agg")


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
def group_umask():
    """New files can be written by the group, as in a shared project's folder."""
    before = os.umask(0o002)
    yield
    os.umask(before)
