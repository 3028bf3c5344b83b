"""Priors on group effects, one to a file."""

from spmlm_pymc.structures.ar1 import AR1
from spmlm_pymc.structures.base import Structure, Values, WeightedSum
from spmlm_pymc.structures.bym2 import BYM2
from spmlm_pymc.structures.component import Component
from spmlm_pymc.structures.curve import Curve
from spmlm_pymc.structures.icar import ICAR
from spmlm_pymc.structures.iid import IID
from spmlm_pymc.structures.leroux import Leroux
from spmlm_pymc.structures.matern import Matern
from spmlm_pymc.structures.membership import Membership
from spmlm_pymc.structures.proper_car import ProperCAR
from spmlm_pymc.structures.sar import SAR
from spmlm_pymc.structures.space_time import SpaceTime
from spmlm_pymc.structures.spatial import Spatial, require_areas, resolvent_of
from spmlm_pymc.structures.temporal import Temporal
from spmlm_pymc.structures.walks import RW1, RW2

# Saved fits name their structures by these keys.
STRUCTURES = {
    kind.__name__: kind for kind in (IID, ICAR, Leroux, ProperCAR, BYM2, SAR, Membership, AR1, RW1, RW2, SpaceTime)
}

__all__ = [
    "AR1", "BYM2", "ICAR", "IID", "RW1", "RW2", "SAR", "STRUCTURES", "Component", "Curve", "Leroux", "Matern",
    "Membership", "ProperCAR", "SpaceTime", "Spatial", "Structure", "Temporal", "Values", "WeightedSum",
    "require_areas", "resolvent_of",
]  # fmt: skip
