"""The general model, and a factory for each paper's model."""

from spmlm_pymc.zoo.factories import area_lag, hsar, micar, mlcar, mlm, multilevel, sar, spatial_logit

__all__ = ["area_lag", "hsar", "micar", "mlcar", "mlm", "multilevel", "sar", "spatial_logit"]
