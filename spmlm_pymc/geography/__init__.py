"""Areas and their neighbours, weights among rows, and the matching of rows to areas by id."""

from spmlm_pymc.geography.areas import Areas
from spmlm_pymc.geography.borders import shared_borders
from spmlm_pymc.geography.groups import match_groups, require_same_groups
from spmlm_pymc.geography.kernel import kernel_weights
from spmlm_pymc.geography.matching import match_ids, require_unrounded
from spmlm_pymc.geography.matrices import Weights, row_standardise, to_matrix
from spmlm_pymc.geography.network import Network
from spmlm_pymc.geography.origin import Origin
from spmlm_pymc.geography.rows import row_weights

__all__ = [
    "Areas", "Network", "Origin", "Weights", "kernel_weights", "match_groups", "match_ids", "require_same_groups",
    "require_unrounded", "row_standardise", "row_weights", "shared_borders", "to_matrix",
]  # fmt: skip
