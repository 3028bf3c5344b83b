"""A ModelSpec becomes a PyMC model, and each paper's model is a factory."""

from spmlm_pymc.zoo.factories import area_lag, hsar, micar, mlcar, mlm, multilevel, sar, spatial_logit
from spmlm_pymc.zoo.model import Model, additions_of, model_of, spec_of

__all__ = [
    "Model", "additions_of", "area_lag", "hsar", "micar", "mlcar", "mlm", "model_of", "multilevel", "sar",
    "spatial_logit", "spec_of",
]  # fmt: skip
