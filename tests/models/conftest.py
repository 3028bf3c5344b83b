import importlib
from pathlib import Path

import pytest


@pytest.fixture
def script(monkeypatch):
    """Imports one of the scripts, which find each other as they do when they are run."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "models")
    return importlib.import_module
