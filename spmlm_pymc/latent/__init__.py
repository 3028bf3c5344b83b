"""The latent Gaussian field x: all effects and coefficients, which are jointly normal given the hyperparameters."""

from spmlm_pymc.latent.field import LatentField
from spmlm_pymc.latent.hyper import Hyper, from_values
from spmlm_pymc.latent.likelihood import GaussianLikelihood

__all__ = ["GaussianLikelihood", "Hyper", "LatentField", "from_values"]
