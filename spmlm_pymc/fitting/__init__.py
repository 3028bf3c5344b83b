"""Fitting a model, and what can be done with the result."""

from spmlm_pymc.fitting.result import Fit
from spmlm_pymc.fitting.sampling import fit

__all__ = ["Fit", "fit"]
