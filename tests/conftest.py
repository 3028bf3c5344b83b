import os
from pathlib import Path

import matplotlib
import pytest
from matplotlib.figure import Figure

matplotlib.use("agg")

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference posteriors that may lie beside the checkout."""
    if not (SHARED / "reference.json").exists():
        pytest.skip("needs the real data in ../shared")
    return SHARED


@pytest.fixture
def ax():
    return Figure((6, 6), layout="constrained").add_subplot()


@pytest.fixture
def group_umask():
    """New files can be written by the group, as in a shared project's folder."""
    before = os.umask(0o002)
    yield
    os.umask(before)
