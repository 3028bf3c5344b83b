"""Multiple membership (Browne, Goldstein and Rasbash 2001)."""

from dataclasses import dataclass
from functools import cached_property

from scipy import sparse

from spmlm_pymc.geography import row_standardise
from spmlm_pymc.structures.iid import IID
from spmlm_pymc.structures.shares import Shares


@dataclass(frozen=True, eq=False, repr=False)
class Membership(Shares):
    """θ = u + Mv: an area's own effect, plus the weighted mean of a second set of effects over its neighbours.

    u and v are independent, with variances (1 − λ)σ² and λσ².
    """

    @property
    def links(self) -> sparse.csr_array:
        return self.areas.network.weights

    @cached_property
    def second(self) -> IID:
        return IID(self.areas)

    @cached_property
    def spread(self) -> sparse.sparray:
        return row_standardise(self.links)
