"""A table, a formula and priors become a frozen ModelSpec of arrays and labels."""

from spmlm_pymc.spec.build import build_spec, within_limits
from spmlm_pymc.spec.densities import (
    HALF_T_DF,
    Covariance,
    Cutpoints,
    Dependence,
    Gamma,
    HalfT,
    InverseWishart,
    LinearNormal,
    OwnPrior,
)
from spmlm_pymc.spec.encoding import Encoder
from spmlm_pymc.spec.families import Family, Own
from spmlm_pymc.spec.links import Link
from spmlm_pymc.spec.model import Group, ModelSpec
from spmlm_pymc.spec.priors import Priors
from spmlm_pymc.spec.rows import CrossProducts, Rows

__all__ = [
    "HALF_T_DF", "Covariance", "CrossProducts", "Cutpoints", "Dependence", "Encoder", "Family", "Gamma", "Group",
    "HalfT", "InverseWishart", "LinearNormal", "Link", "ModelSpec", "Own", "OwnPrior", "Priors", "Rows", "build_spec",
    "within_limits",
]  # fmt: skip
