from pathlib import Path

import pytest

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference posteriors that may lie beside the checkout."""
    if not (SHARED / "reference.json").exists():
        pytest.skip("needs the real data in ../shared")
    return SHARED
