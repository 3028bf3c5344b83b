"""Effects over time, written in the patterns over time that their prior keeps apart."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Self

import numpy as np
from scipy import sparse

from spmlm_pymc._limits import require_memory
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.priors import Parameter
from spmlm_pymc.structures import Structure, Values, WeightedSum

_TYPICAL = 0.9  # AR1's eigenvectors change little with its correlation


@dataclass(frozen=True, eq=False, repr=False)
class Modes(WeightedSum):
    """A structure in the variables v, of shape (M, J): each of J places has the path u = Wv, where W is `vectors`.

    The M paths are the eigenvectors of K_time within its constraints, so no constraint over time is left. Here K_time
    is reduced to its diagonal, which is exact for a walk and close for AR1. So this serves as a guide to scales only.
    """

    whole: Structure
    vectors: Array  # W: (length of a place's u, M)
    spectra: Array  # (matrices of K_time, M): their diagonals
    space: WeightedSum | None

    @classmethod
    def of(cls, whole: Structure) -> Self | None:
        """None for a structure that is not over time."""
        if whole.factors is None:
            return None
        time, space, basis = whole.factors
        n = time.size
        require_memory(40 * n**2, f"Preparing {n:,} periods for NUTS", "Group them into longer periods.")
        paths = np.linalg.eigh(time.precision({one.name: _TYPICAL for one in time.parameters})[:n, :n].toarray())[1][
            :, n - time.rank :
        ]
        constraints = time.constraints[:, :n]
        paths -= constraints.T @ (constraints @ paths)  # what rounding has left
        spectra = [np.sum(paths * (sparse.csr_array(one)[:n, :n] @ paths), axis=0) for one in time.matrices]
        return cls(
            whole, paths if basis is None else np.linalg.lstsq(basis.toarray(), paths)[0], np.array(spectra), space
        )

    @property
    def n_effects(self) -> int:
        """The number of places."""
        return 1 if self.space is None else self.space.size

    @property
    def parameters(self) -> Sequence[Parameter]:
        return self.whole.parameters

    @cached_property
    def loading(self) -> sparse.sparray:
        by_place = sparse.kron(sparse.eye_array(self.n_effects), sparse.csr_array(self.vectors), format="csc")
        to_u = by_place[:, np.arange(by_place.shape[1]).reshape(self.n_effects, -1).T.ravel()]
        return to_u if self.whole.loading is None else self.whole.loading @ to_u

    @cached_property
    def zero_sums(self) -> Array:
        sets = np.full(1, -1) if self.space is None else self.space.zero_sums
        return np.where(sets < 0, -1, sets + (sets.max() + 1) * np.arange(self.vectors.shape[1])[:, None]).ravel()

    @cached_property
    def matrices(self) -> list[sparse.sparray]:
        over_space = [sparse.eye_array(1)] if self.space is None else self.space.matrices
        return [sparse.kron(sparse.diags_array(one), other, "csr") for other in over_space for one in self.spectra]

    def weights(self, h: Values, xp: ModuleType = np) -> Tensor:
        return self.whole.weights(h, xp)

    @cached_property
    def log_volume(self) -> float:
        """The logarithm of the factor by which going from v to u stretches volumes, within the constraints."""
        return np.linalg.slogdet(self.vectors.T @ self.vectors)[1] / 2 * (1 if self.space is None else self.space.rank)
