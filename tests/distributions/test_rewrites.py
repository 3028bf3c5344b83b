"""PyMC's rewrites come to an end on the graphs that our models make."""

import subprocess
import sys

SCRIPT = """
import pytensor.tensor as pt, spmlm_pymc.distributions
from pymc.pytensorf import rewrite_pregrad

x = pt.dvector()
print(rewrite_pregrad(0 / x).eval({x: [1, 2, 3]}, mode="FAST_COMPILE").tolist())
"""


def test_a_zero_numerator_is_simplified_and_keeps_its_shape():
    # In a process of its own, so that an endless loop fails instead of hanging.
    done = subprocess.run([sys.executable, "-c", SCRIPT], check=True, capture_output=True, text=True, timeout=300)
    assert done.stdout.strip() == "[0.0, 0.0, 0.0]"
