"""Fitting a model, and what can be done with the result."""

from spmlm_pymc.fitting.comparing import compare
from spmlm_pymc.fitting.loading import load
from spmlm_pymc.fitting.many import fit_many
from spmlm_pymc.fitting.reporting import report
from spmlm_pymc.fitting.result import Fit
from spmlm_pymc.fitting.sampling import fit
from spmlm_pymc.fitting.thresholds import threshold_table

__all__ = ["Fit", "compare", "fit", "fit_many", "load", "report", "threshold_table"]
