"""From models to their fits."""

from spmlm_pymc.fitting.many import fit_many
from spmlm_pymc.fitting.sampling import fit
from spmlm_pymc.fitting.thresholds import threshold_table

__all__ = ["fit", "fit_many", "threshold_table"]
