import warnings

import pytest

from spmlm_pymc import DataWarning


@pytest.fixture(autouse=True)
def no_unexpected_notes():
    """Ordinary input must pass without a note, so a test has to ask for each one."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        yield
