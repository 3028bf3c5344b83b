"""A table, a formula and priors become a frozen ModelSpec of arrays and labels."""

from spmlm_pymc.spec.build import build_spec
from spmlm_pymc.spec.densities import HALF_T_DF, Covariance, Dependence, HalfT, InverseWishart, LinearNormal
from spmlm_pymc.spec.families import Family, softplus
from spmlm_pymc.spec.model import Group, ModelSpec
from spmlm_pymc.spec.priors import Priors
from spmlm_pymc.spec.rows import CrossProducts, Rows

__all__ = [
    "HALF_T_DF", "Covariance", "CrossProducts", "Dependence", "Family", "Group", "HalfT", "InverseWishart",
    "LinearNormal", "ModelSpec", "Priors", "Rows", "build_spec", "softplus",
]  # fmt: skip
