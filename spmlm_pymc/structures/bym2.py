"""The scaled Besag-York-Mollié model (Riebler et al. 2016)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spmlm_pymc.structures.icar import ICAR
from spmlm_pymc.structures.shares import Shares


@dataclass(frozen=True, eq=False, repr=False)
class BYM2(Shares):
    """Independent effects plus an intrinsic CAR, with λ the spatial share of the variance.

    Each connected part is scaled so that the geometric mean of its variances is 1. An island's variance is 1.
    """

    @cached_property
    def second(self) -> ICAR:
        return ICAR(self.areas)

    @cached_property
    def spread(self) -> sparse.sparray:
        each = np.arange(len(self.ids))
        variances, _ = self.second.cholesky.covariances(np.ones((1, 1)), each, each, np.zeros(len(each)))
        _, part, sizes = np.unique(self.second.zero_sums, return_inverse=True, return_counts=True)
        return sparse.diags_array(np.exp(-np.bincount(part, np.log(variances[0])) / sizes / 2)[part])
