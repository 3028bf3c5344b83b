"""Boundaries: the borders across which the effects step, and the fit without those borders."""

from spmlm_pymc.adaptive.adapting import adapt
from spmlm_pymc.adaptive.result import AdaptiveFit

__all__ = ["AdaptiveFit", "adapt"]
