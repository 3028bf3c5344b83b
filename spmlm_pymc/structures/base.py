"""What every prior on group effects tells the samplers. It knows K, and nothing of how rows meet the effects."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import cached_property
from types import ModuleType
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.geography import Areas
from spmlm_pymc.linalg import BatchedCholesky, Entries
from spmlm_pymc.linalg.cholesky import in_lanes
from spmlm_pymc.mappers import Levels, Mapper, Projector
from spmlm_pymc.priors import Parameter

# A structure's parameters by name. Each is a number, a batch of numbers, or a scalar of PyTensor.
Values: TypeAlias = Mapping[str, Tensor]


class FittedRows(NamedTuple):
    table: pd.DataFrame
    fixed: Array  # (N, K)
    random: Array  # (N, P) what the group's effects multiply
    projector: Projector


class Factors(NamedTuple):
    """K as K_space ⊗ K_time. `basis` takes one place's u to its effects over time, if those differ."""

    time: "WeightedSum"
    space: "WeightedSum | None" = None
    basis: sparse.sparray | None = None


class Structure:
    """A prior on J effects: θ = Lu, where vec(u) ~ N(0, (K(h) ⊗ Γ)⁻¹) and h are its `parameters`.

    K has a fixed sparse pattern, and L is the identity unless θ is a sum of parts. With q covariates, K has q further
    rows and columns, and its quadratic form is over (u, γ).

    A subclass is a frozen dataclass that gives `n_effects`, `entries`, `weights` and `logdet`. Its fields with a
    leading underscore are filled in from the data.
    """

    areas: Areas | None = None  # the map that it was made for

    @property
    def parameters(self) -> Sequence[Parameter]:
        return ()

    @property
    def n_effects(self) -> int:
        """J."""
        raise NotImplementedError

    @property
    def entries(self) -> Entries:
        """K's lower triangle. An entry is its value times the weight that its `term` names, and equal places add up."""
        raise NotImplementedError

    def weights(self, h: Values, xp: ModuleType = np) -> Tensor:
        """(..., n_weights). If every entry has a weight of its own, K can be any function of h."""
        raise NotImplementedError

    def logdet(self, h: Values, xp: ModuleType = np) -> Tensor:
        """log|K(h)|, within the constraints. `xp` is NumPy or `pytensor.tensor`."""
        raise NotImplementedError

    # What it learns from the data

    def mapper(self) -> Mapper:
        """How rows usually meet these effects."""
        return Levels()

    def with_mapper(self, mapper: Any) -> Self:
        """This structure, completed from the effects that the fitted mapper has."""
        return self

    @property
    def columns(self) -> list[str]:
        """The columns that `with_design` reads from the rows."""
        return []

    def with_design(self, rows: FittedRows) -> Self:
        """This structure, with its covariates."""
        return self

    def on(self, areas: Areas) -> Self:
        """The same structure with other links between the same areas."""
        return replace(self, areas=areas)  # type: ignore[type-var]

    # Parts, constraints and covariates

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
    def needs_main_effect(self) -> tuple[bool, bool]:
        """Whether the constraints leave a panel's places without a level, and whether they leave its periods so."""
        return False, False

    @property
    def factors(self) -> Factors | None:
        """K's factors over time and space, if neighbouring periods are so closely tied that NUTS must know."""
        return None

    @property
    def design(self) -> pd.DataFrame:
        """The (J, q) covariates, whose coefficients are γ."""
        return pd.DataFrame(index=pd.RangeIndex(self.n_effects))

    def response(self, h: Values) -> Array:
        """The (size, q) matrix that takes γ to the mean of u."""
        return np.zeros((self.size, 0))

    def impacts(self, h: Values, gamma: Array) -> dict[str, tuple[Array, Array]]:
        """The mean direct and total impact on θ of each covariate, for each draw."""
        return {}

    # New effects. `new` is what the mapper's `new_effects` gives, and h holds S draws.

    def draw_new(self, new: Any, effects: Array, root: Array, h: Values, rng: np.random.Generator) -> Array:
        """(S, new, P) effects, given S draws of the (J, P) fitted ones and of a root of Γ⁻¹."""
        noise = rng.standard_normal((len(effects), len(new), effects.shape[2]))
        return self.extend_effects(new, effects, noise @ root.mT, h)

    def extend_effects(self, new: Any, effects: Array, noise: Array, h: Values) -> Array:
        """(S, new, ...) effects from the (S, J, ...) fitted ones, and noise that is independent among the new ones."""
        return noise

    # What follows from the above

    @cached_property
    def size(self) -> int:
        """The length of u."""
        return self.n_effects if self.loading is None else self.loading.shape[1]

    @cached_property
    def rank(self) -> int:
        return self.size - self.constraints.shape[0]

    @cached_property
    def n_weights(self) -> int:
        return int(self.entries.term.max()) + 1

    def add_weights(self, h: Values, scales: Array, lanes: Array) -> None:
        """Add a batch of weights, each times its scale, to the (blocks, n_weights, 8) array that the kernels read.

        A structure with a weight for each entry may compute them there. Copying them would take most of a fit's time.
        """
        lanes += in_lanes(self.weights(h) * scales[:, None])

    def precision(self, h: Values) -> sparse.csr_array:
        """K(h), with the rows and columns of γ."""
        rows, columns, values, term = self.entries
        halves = values * self.weights(h)[term] / (1 + (rows == columns))
        lower = sparse.csr_array((halves, (rows, columns)), (self.constraints.shape[1],) * 2)
        return sparse.csr_array(lower + lower.T)

    def typical_precision(self, h: Values) -> Array:
        """Roughly that of one effect given the others: by default, the mean of K's diagonal."""
        return self.weights(h) @ self._mean_diagonals

    @cached_property
    def _mean_diagonals(self) -> Array:
        """Of each of K's matrices. Where θ is a sum of parts, the first part is the independent one."""
        (rows, columns, values, term), n_effects = self.entries, min(self.n_effects, self.size)
        on_diagonal = (rows == columns) & (rows < n_effects)
        return np.bincount(term[on_diagonal], values[on_diagonal], self.n_weights) / n_effects

    @cached_property
    def cholesky(self) -> BatchedCholesky:
        """The factorisation of K alone."""
        inside = self.entries.rows < self.size
        entries = Entries(*(part[inside] for part in self.entries))
        return BatchedCholesky(entries, self.size, constraints=self.constraints[:, : self.size])

    def draws(self, h: Values, shape: tuple[int, int, int], rng: np.random.Generator) -> Array:
        """Independent draws of θ about its mean, at unit variance. For the shape (S, n, P) they are (S, n, J, P)."""
        weights = np.broadcast_to(self.weights(h), (shape[0], self.n_weights))
        u = self.cholesky.solve(np.repeat(weights, shape[1] * shape[2], axis=0), rng).x
        return (u if self.loading is None else u @ self.loading.T).reshape(*shape, -1).mT

    @property
    def options(self) -> dict[str, Any]:
        """The constructor's arguments, other than the areas, that differ from their defaults."""
        given = [field for field in fields(self) if field.name != "areas" and field.name[0] != "_"]  # type: ignore[arg-type]
        return {field.name: getattr(self, field.name) for field in given if getattr(self, field.name) != field.default}

    def __repr__(self) -> str:
        areas = [] if self.areas is None else [f"{len(self.areas):,} areas"]
        options = [f"{name}={value!r}" for name, value in self.options.items()]
        return f"{type(self).__name__}({', '.join(areas + options)})"

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]


class WeightedSum(Structure):
    """The usual case: K(h) is a weighted sum of a few fixed sparse matrices."""

    not_a_factor: ClassVar[str | None] = None  # why `SpaceTime` cannot take it, if it cannot

    @property
    def matrices(self) -> Sequence[sparse.sparray]:
        raise NotImplementedError

    def coefficients(self, h: Values, xp: ModuleType = np) -> Sequence[Tensor]:
        """The weight of each matrix."""
        return [1.0]

    @cached_property
    def entries(self) -> Entries:
        return Entries.of(self.matrices)

    @cached_property
    def n_weights(self) -> int:
        return len(self.matrices)

    def weights(self, h: Values, xp: ModuleType = np) -> Tensor:
        found = self.coefficients(h, xp)
        return np.stack(np.broadcast_arrays(*found), axis=-1) if xp is np else xp.stack(found).astype("float64")
