"""A table, a formula and priors become a frozen ModelSpec of arrays and labels."""

from spmlm_pymc.spec.build import build_spec, within_limits
from spmlm_pymc.spec.dependence import RowDependence
from spmlm_pymc.spec.encoding import Encoder
from spmlm_pymc.spec.families import Family, Own
from spmlm_pymc.spec.gaps import MISSING
from spmlm_pymc.spec.group import Group
from spmlm_pymc.spec.model import ModelSpec
from spmlm_pymc.spec.rows import CrossProducts, Rows
from spmlm_pymc.spec.spread import SPREAD, own_at

__all__ = [
    "MISSING", "SPREAD", "CrossProducts", "Encoder", "Family", "Group", "ModelSpec", "Own", "RowDependence", "Rows",
    "build_spec", "own_at", "within_limits",
]  # fmt: skip
