"""The PyMC back end: a ModelSpec becomes a PyMC model."""

from spmlm_pymc.backend.model import Model, added_densities, additions_of, model_of, spec_of

__all__ = ["Model", "added_densities", "additions_of", "model_of", "spec_of"]
