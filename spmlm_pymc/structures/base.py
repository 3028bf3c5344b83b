"""What every prior on group effects tells the samplers."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from types import ModuleType
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.geography import Areas, match_ids, row_standardise
from spmlm_pymc.linalg import BatchedCholesky, Entries, Resolvent


class Structure:
    """A prior on the effects of J groups: θ = Lu, where vec(u) ~ N(0, (K(λ) ⊗ Γ)⁻¹).

    K(λ) is a weighted sum of fixed sparse matrices, and L is the identity unless θ is a sum of parts.
    With q covariates, the matrices have q further rows and columns, and their quadratic form is over (u, γ).

    A subclass is a frozen dataclass. Its fields with a leading underscore are filled in by `bind`.
    """

    areas: Areas | None

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The open range of λ, if there is one."""
        return None

    @property
    def ids(self) -> pd.Index:
        """The J groups."""
        raise NotImplementedError

    @property
    def matrices(self) -> Sequence[sparse.sparray]:
        raise NotImplementedError

    def coefficients(self, lam: Tensor) -> Sequence[Tensor]:
        """The weight of each matrix."""
        raise NotImplementedError

    def logdet(self, lam: Tensor, xp: ModuleType = np) -> Tensor:
        """log|K(λ)|, within the constraints. `xp` is NumPy or `pytensor.tensor`."""
        raise NotImplementedError

    def bind(self, values: pd.Series, rows: pd.DataFrame) -> tuple[Self, Array]:
        """This structure, completed from the data, and the position of each row's group among its ids."""
        return self, self.locate(values)

    def locate(self, values: pd.Series) -> Array:
        """The position of each value among the ids. A new group that can be drawn from the prior gets J or more."""
        raise NotImplementedError

    @property
    def columns(self) -> list[str]:
        """The columns that `bind` reads from the rows."""
        return []

    @property
    def loading(self) -> sparse.sparray | None:
        """L, of shape (J, size), or None for the identity."""
        return None

    @property
    def zero_sums(self) -> Array:
        """For each element of u, the number of the set within which it sums to zero, or −1."""
        return np.full(self.size, -1)

    @property
    def design(self) -> pd.DataFrame:
        """The (J, q) covariates, whose coefficients are γ."""
        return pd.DataFrame(index=self.ids)

    def response(self, lam: float) -> Array:
        """The (size, q) matrix that takes γ to the mean of u."""
        return np.zeros((self.size, 0))

    def impacts(self, lam: Array, gamma: Array) -> dict[str, tuple[Array, Array]]:
        """The mean direct and total impact on θ of each covariate, for each draw."""
        return {}

    def admits(self, lam: float) -> bool:
        """Whether λ may be fixed at this value."""
        return self.bounds is not None and self.bounds[0] < lam < self.bounds[1]

    @cached_property
    def size(self) -> int:
        """The length of u."""
        return len(self.ids) if self.loading is None else self.loading.shape[1]

    @cached_property
    def rank(self) -> int:
        return self.size - len(np.unique(self.zero_sums[self.zero_sums >= 0]))

    @cached_property
    def entries(self) -> Entries:
        return Entries.of(self.matrices)

    def weights(self, lam: Array) -> Array:
        """The coefficients for a batch of λ, as (batch, matrices)."""
        return np.stack(np.broadcast_arrays(lam, *self.coefficients(lam))[1:], axis=-1)

    def precision(self, lam: float) -> sparse.csr_array:
        """K(λ), with the rows and columns of γ."""
        terms = [weight * matrix for weight, matrix in zip(self.coefficients(lam), self.matrices, strict=True)]
        return sparse.csr_array(sum(terms[1:], terms[0]))

    @cached_property
    def cholesky(self) -> BatchedCholesky:
        """The factorisation of K alone."""
        inside = self.entries.rows < self.size
        return BatchedCholesky(Entries(*(part[inside] for part in self.entries)), self.size, zero_sums=self.zero_sums)

    @property
    def options(self) -> dict[str, Any]:
        """The constructor's arguments, other than the areas, that differ from their defaults."""
        given = [field for field in fields(self) if field.name != "areas" and field.name[0] != "_"]  # type: ignore[arg-type]
        return {field.name: getattr(self, field.name) for field in given if getattr(self, field.name) != field.default}

    def on(self, areas: Areas) -> Self:
        """The same structure with other links between the same areas."""
        return replace(self, areas=areas)  # type: ignore[type-var]

    def __repr__(self) -> str:
        areas = [] if self.areas is None else [f"{len(self.areas):,} areas"]
        options = [f"{name}={value!r}" for name, value in self.options.items()]
        return f"{type(self).__name__}({', '.join(areas + options)})"

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False, repr=False)
class Spatial(Structure):
    """A structure over the areas of a map."""

    areas: Areas

    def __post_init__(self) -> None:
        require_areas(self.areas, type(self).__name__)

    @property
    def ids(self) -> pd.Index:
        return self.areas.ids

    def locate(self, values: pd.Series) -> Array:
        return match_ids(values, self.areas.network)

    @property
    def links(self) -> sparse.csr_array:
        """The areas' weights as this structure reads them: by default, the symmetric adjacency."""
        return self.areas.network.adjacency


def require_areas(areas: object, user: str) -> None:
    if not isinstance(areas, Areas):
        raise InputError(
            f"{user} takes an Areas, not a {type(areas).__name__}. "
            'Make one with Areas(source, id="column") or Areas.read(path, id="column").'
        )


_RESOLVENTS: WeakKeyDictionary[Areas, Resolvent] = WeakKeyDictionary()


def resolvent_of(areas: Areas) -> Resolvent:
    """I − λM for the areas' row-standardised weights M. Every model of these areas shares its eigenvalues."""
    if areas not in _RESOLVENTS:
        _RESOLVENTS[areas] = Resolvent(row_standardise(areas.network.weights))
    return _RESOLVENTS[areas]
