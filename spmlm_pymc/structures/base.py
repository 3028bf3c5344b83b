"""What every prior on group effects tells the samplers."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.formulas import Formula
from spmlm_pymc.geography import Areas, match_ids, row_standardise
from spmlm_pymc.linalg import BatchedCholesky, Entries, Resolvent

if TYPE_CHECKING:
    from spmlm_pymc.structures.modes import Modes


class Panel(NamedTuple):
    """The layout of effects that are those of every place in every period, place by place."""

    areas: Areas | None
    places: pd.Index  # each index is named after its column
    periods: pd.Index


class Structure:
    """A prior on the effects of J groups: θ = Lu, where vec(u) ~ N(0, (K(λ) ⊗ Γ)⁻¹).

    K(λ) is a weighted sum of fixed sparse matrices, and L is the identity unless θ is a sum of parts.
    With q covariates, the matrices have q further rows and columns, and their quadratic form is over (u, γ).
    Where there are several dependence parameters, `lam` is their tuple, in the order of `ranges`.

    A subclass is a frozen dataclass. Its fields with a leading underscore are filled in by `bind`.
    """

    areas: Areas | None

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The open range of λ, if there is one."""
        return None

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The open range of each dependence parameter, by its name."""
        return {"lambda": self.bounds} if self.bounds else {}

    @property
    def ids(self) -> pd.Index:
        """The J groups."""
        raise NotImplementedError

    @property
    def panel(self) -> Panel | None:
        """The places and periods, if the groups are their pairs."""
        return None

    @property
    def matrices(self) -> Sequence[sparse.sparray]:
        raise NotImplementedError

    def coefficients(self, lam: Tensor) -> Sequence[Tensor]:
        """The weight of each matrix."""
        raise NotImplementedError

    def logdet(self, lam: Tensor, xp: ModuleType = np) -> Tensor:
        """log|K(λ)|, within the constraints. `xp` is NumPy or `pytensor.tensor`."""
        raise NotImplementedError

    def select(self, formula: Formula, name: str, rows: pd.DataFrame) -> pd.Series:
        """The `values` that the other methods take: each row's label in the formula's group of that name."""
        return formula.group_values(name, rows)

    def bind(self, values: pd.Series, rows: pd.DataFrame) -> tuple[Self, Array]:
        """This structure, completed from the data, and the position of each row's group among its ids."""
        return self, self.locate(values)

    def beside(self, fixed: Array, random: Array, codes: Array) -> Self:
        """This bound structure, completed from the rows' (N, K) fixed columns, (N, P) terms and positions."""
        return self

    def locate(self, values: pd.Series) -> Array:
        """The position of each value among the ids. New groups, if there can be any, are numbered on from J."""
        raise NotImplementedError

    def unseen(self, values: pd.Series, effects: Array, root: Array, lam: Tensor, rng: np.random.Generator) -> Array:
        """(S, new groups, P) effects, given S draws of the (J, P) fitted ones, of a root of Γ⁻¹, and of λ."""
        shape = len(effects), int(self.locate(values).max()) + 1 - len(self.ids), effects.shape[2]
        return self.carry(values, effects, rng.standard_normal(shape) @ root.mT, lam)

    def carry(self, values: pd.Series, effects: Array, noise: Array, lam: Array) -> Array:
        """(S, new groups, ...) effects from the (S, J, ...) fitted ones, and noise that is independent among groups."""
        return noise

    def note_unseen(self, values: pd.Series) -> None:
        """Warn of new groups, about which the fit says nothing."""
        codes, known = self.locate(values), len(self.ids)
        if (new := codes >= known).any():
            warn(
                f"{codes.max() + 1 - known:,} values of {values.name!r} were not in the fitted rows, so their effects "
                f"are drawn from the prior. They are in {new.sum():,} rows ({examples(values.index[new])})."
            )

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

    @cached_property
    def constraints(self) -> sparse.csr_array:
        """C, of shape (m, size + q), where C(u, γ) = 0. Over u its rows are orthonormal. By default, the zero sums."""
        members = np.flatnonzero(self.zero_sums >= 0)
        _, row, sizes = np.unique(self.zero_sums[members], return_inverse=True, return_counts=True)
        return sparse.csr_array((sizes[row] ** -0.5, (row, members)), (len(sizes), self.size + self.design.shape[1]))

    @property
    def levelled(self) -> list[str]:
        """The columns whose values the constraints leave without a level, so that they need a term of their own."""
        return []

    @property
    def modes(self) -> "Modes | None":
        """Other variables than u, if NUTS does better in those."""
        return None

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

    def admits(self, lam: float, kind: str = "lambda") -> bool:
        """Whether a dependence parameter may be fixed at this value."""
        return self.bounds is not None and self.bounds[0] < lam < self.bounds[1]

    @cached_property
    def size(self) -> int:
        """The length of u."""
        return len(self.ids) if self.loading is None else self.loading.shape[1]

    @cached_property
    def rank(self) -> int:
        return self.size - self.constraints.shape[0]

    @cached_property
    def entries(self) -> Entries:
        return Entries.of(self.matrices)

    def weights(self, lam: Array) -> Array:
        """The coefficients for a batch of λ, as (batch, matrices)."""
        first = lam[0] if isinstance(lam, tuple) else lam
        return np.stack(np.broadcast_arrays(first, *self.coefficients(lam))[1:], axis=-1)

    def precision(self, lam: Tensor) -> sparse.csr_array:
        """K(λ), with the rows and columns of γ."""
        terms = [weight * matrix for weight, matrix in zip(self.coefficients(lam), self.matrices, strict=True)]
        return sparse.csr_array(sum(terms[1:], terms[0]))

    @cached_property
    def cholesky(self) -> BatchedCholesky:
        """The factorisation of K alone."""
        inside = self.entries.rows < self.size
        entries = Entries(*(part[inside] for part in self.entries))
        return BatchedCholesky(entries, self.size, constraints=self.constraints[:, : self.size])

    def draws(self, lam: Array, count: int, n_terms: int, rng: np.random.Generator) -> Array:
        """(S, count, J, P) independent draws of θ about its mean, at unit variance, for S values of λ."""
        u = self.cholesky.solve(np.repeat(weights := self.weights(lam), count * n_terms, axis=0), rng).x
        return (u if self.loading is None else u @ self.loading.T).reshape(len(weights), count, n_terms, -1).mT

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


def batch_of(lam: Tensor, n_draws: int, some: slice) -> Tensor:
    """Some of the draws of a structure's dependence parameters."""
    if isinstance(lam, tuple):
        return tuple(one[some] for one in lam)
    return np.broadcast_to(lam, n_draws)[some]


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
