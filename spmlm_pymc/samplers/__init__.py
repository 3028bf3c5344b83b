"""Collapsed Gibbs, NUTS, and a step method for PyMC."""

from spmlm_pymc.samplers.choice import dear_factor, sample_interpolated
from spmlm_pymc.samplers.gibbs import Gibbs
from spmlm_pymc.samplers.moments import Moments, centred_moments
from spmlm_pymc.samplers.nuts import sample_nuts
from spmlm_pymc.samplers.prior import sample_prior
from spmlm_pymc.samplers.settings import Draws, Settings, labelled
from spmlm_pymc.samplers.step import GaussianBlock

__all__ = [
    "Draws",
    "GaussianBlock",
    "Gibbs",
    "Moments",
    "Settings",
    "centred_moments",
    "dear_factor",
    "labelled",
    "sample_interpolated",
    "sample_nuts",
    "sample_prior",
]
