"""The scaled Besag-York-Mollié model (Riebler et al. 2016)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array
from spmlm_pymc.linalg import BatchedCholesky, Entries
from spmlm_pymc.priors import PC, Parameter, PCShare
from spmlm_pymc.structures.icar import ICAR
from spmlm_pymc.structures.shares import Shares


@dataclass(frozen=True, eq=False, repr=False)
class BYM2(Shares):
    """Independent effects plus an intrinsic CAR, with λ the spatial share of the variance.

    Each connected part is scaled so that the geometric mean of its variances is 1. An island's variance is 1.
    """

    @cached_property
    def parameters(self) -> tuple[Parameter]:  # type: ignore[override]
        return (replace(Shares.parameters[0], from_pc=self._share_prior),)

    @cached_property
    def second(self) -> ICAR:
        return ICAR(self.areas)

    @cached_property
    def spread(self) -> sparse.sparray:
        _, part, sizes = np.unique(self.second.zero_sums, return_inverse=True, return_counts=True)
        return sparse.diags_array(np.exp(-np.bincount(part, np.log(self._variances)) / sizes / 2)[part])

    @cached_property
    def _variances(self) -> Array:
        """The variances of the intrinsic CAR, before it is scaled."""
        each = np.arange(self.n_effects)
        return self.second.cholesky.covariances(np.ones((1, 1)), each, each, np.zeros(len(each)))[0][0]

    def _share_prior(self, statement: PC) -> PCShare:
        parts = self.second.zero_sums
        if (parts < 0).all():
            raise InputError(f"No area has a neighbour, so λ changes nothing and {statement} has no meaning. Use IID.")
        return PCShare.of(statement, self._distance, lowest=-4 - np.log(np.bincount(parts[parts >= 0]).max()))

    def _distance(self, shares: Array) -> Array:
        """How far the effects are from independent ones, at each λ.

        The scaled CAR has the precision Q, the covariance Σ and m constraints. With determinants within those,

            d² = λ(tr Σ − J) − log|(1 − λ)I + λΣ| = λ(tr Σ − J) − log|(1 − λ)Q + λI| + log|Q| − m·log(1 − λ)

        So sparse factors serve, where the eigenvalues of Σ would take a dense matrix.
        """
        size, scales, car = self.n_effects, self.spread.diagonal() ** 2, self.second
        entries = Entries.of([sparse.diags_array(1 / scales) @ car.matrices[0], sparse.eye_array(size)])
        weights = np.column_stack([np.append(1, 1 - shares), np.append(0, shares)])
        logdets = BatchedCholesky(entries, size, constraints=car.constraints).solve(weights).logdet
        mixed = logdets[1:] - logdets[0] + (size - car.rank) * np.log1p(-shares)
        return np.sqrt(shares * (scales @ self._variances - size) - mixed)
