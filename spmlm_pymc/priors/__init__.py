"""Priors as objects. Each gives its density, its transform, its draws, its PyMC variable and its text."""

from spmlm_pymc.priors.base import Hyperprior, Interval, Positive, Prior
from spmlm_pymc.priors.choices import Priors
from spmlm_pymc.priors.complexity import PC, PCRange, PCShare
from spmlm_pymc.priors.covariance import LKJ, Covariance, InverseWishart
from spmlm_pymc.priors.normal import Cutpoints, LinearNormal
from spmlm_pymc.priors.parameters import Parameter, ResidualVariance
from spmlm_pymc.priors.scalar import Beta, Fixed, Gamma, HalfStudentT, InverseGamma, LogNormal, Variance

__all__ = [
    "LKJ", "PC", "Beta", "Covariance", "Cutpoints", "Fixed", "Gamma", "HalfStudentT", "Hyperprior", "Interval",
    "InverseGamma", "InverseWishart", "LinearNormal", "LogNormal", "PCRange", "PCShare", "Parameter", "Positive",
    "Prior", "Priors", "ResidualVariance", "Variance",
]  # fmt: skip
