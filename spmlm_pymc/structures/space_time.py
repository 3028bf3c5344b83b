"""The product of a structure over areas with one over periods (Knorr-Held 2000; Rushworth et al. 2014)."""

from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Self

import numpy as np
from scipy import sparse

from spmlm_pymc._limits import require_memory
from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.mappers import NewCells, Product
from spmlm_pymc.priors import Parameter
from spmlm_pymc.structures.base import Factors, Structure, Values, WeightedSum
from spmlm_pymc.structures.temporal import Temporal
from spmlm_pymc.structures.walks import differences

_BYTES_AN_ENTRY = 160  # while the matrices are made and ordered
_VALUES_AT_ONCE = 2**22


@dataclass(frozen=True, eq=False, repr=False)
class SpaceTime(WeightedSum):
    """An effect for every area in every period, for a term such as `(1 | area:year)`: K = K_space ⊗ K_time.

    The dependence over space is `lambda_{group}` and that over time `phi_{group}`, where the factor has one.

    Parameters
    ----------
    space
        `IID`, `ICAR`, `Leroux` or `ProperCAR`. Under `ICAR` each period's effects sum to zero in each part of the map.
    time
        `IID`, `AR1` or `RW1`. Under `RW1` each area's effects sum to zero over the periods.

    Examples
    --------
    >>> import spmlm_pymc as spmlm
    >>> us = spmlm.datasets.us_income()
    >>> effects = {"state:year": SpaceTime(spmlm.Leroux(us.areas), spmlm.AR1())}
    >>> model = spmlm.multilevel("log_relative ~ 1 + (1 | state:year)", us.data, effects=effects)
    """

    space: WeightedSum
    time: WeightedSum

    not_a_factor = "it is a product already"

    def __post_init__(self) -> None:
        for role, factor in (("space", self.space), ("time", self.time)):
            if not isinstance(factor, Structure):
                reason = "it needs a structure that has been made, as in SpaceTime(Leroux(areas), AR1())"
            elif not isinstance(factor, WeightedSum):
                reason = "its K is not a sum of a few fixed matrices"
            elif role == "space" and isinstance(factor, Temporal):
                reason = "the structure over areas comes first, and that over periods second"
            elif role == "time" and factor.areas is not None:
                reason = "the second factor is over periods, so it takes no areas. Write AR1(), RW1() or IID()"
            elif not (reason := factor.not_a_factor or ""):
                continue
            raise InputError(f"SpaceTime cannot take {factor!r} for {role}: {reason}.")

    def __repr__(self) -> str:
        return f"SpaceTime({self.space!r}, {self.time!r})"

    @property
    def n_effects(self) -> int:
        return self.space.n_effects * self.time.n_effects

    def mapper(self) -> Product:
        return Product(self.space.mapper(), self.time.mapper())

    def with_mapper(self, mapper: Product) -> Self:
        space, time = self.space.with_mapper(mapper.space), self.time.with_mapper(mapper.time)
        entries = sum(one.nnz for one in space.matrices) * sum(one.nnz for one in time.matrices)
        require_memory(
            _BYTES_AN_ENTRY * entries,
            f"The prior of {space.n_effects:,} areas in each of {time.size:,} periods",
            f"Group the values of {mapper.panel.periods.name!r} into longer periods.",
        )
        return replace(self, space=space, time=time)

    @property
    def needs_main_effect(self) -> tuple[bool, bool]:
        return self.time.rank < self.time.size, self.space.rank < self.space.size

    # The prior. A sum to zero over time would be J constraints, so u holds each area's running sums instead:
    # θ = (I ⊗ B)u, where B takes differences. Then K_time becomes BᵀK_time·B, which has full rank, and |BᵀB| = T.

    @cached_property
    def _basis(self) -> sparse.sparray:
        """B, of shape (T, rank of K_time)."""
        return differences(self.time.size).T if self.time.rank < self.time.size else sparse.eye_array(self.time.size)

    @cached_property
    def loading(self) -> sparse.sparray | None:
        if self.space.loading is None and self.time.rank == self.time.size:
            return None
        over_space = sparse.eye_array(self.space.size) if self.space.loading is None else self.space.loading
        return sparse.kron(over_space, self._basis, "csr")

    @cached_property
    def zero_sums(self) -> Array:
        sets = self.space.zero_sums[:, None].astype(np.int64)
        return np.where(sets < 0, -1, sets * self.time.rank + np.arange(self.time.rank)).ravel()

    @cached_property
    def matrices(self) -> list[sparse.sparray]:
        over_time = [self._basis.T @ one @ self._basis for one in self.time.matrices]
        return [sparse.kron(one, other, "csr") for one in self.space.matrices for other in over_time]

    @cached_property
    def parameters(self) -> list[Parameter]:
        return [*self.space.parameters, *(replace(one, name=_over_time(one)) for one in self.time.parameters)]

    def _of_time(self, h: Values) -> Values:
        """The parameters of K_time, under the names that it knows them by."""
        return {one.name: h[_over_time(one)] for one in self.time.parameters}

    def coefficients(self, h: Values, xp: ModuleType = np) -> list[Tensor]:
        over_time = self.time.coefficients(self._of_time(h), xp)
        return [one * other for one in self.space.coefficients(h, xp) for other in over_time]

    def logdet(self, h: Values, xp: ModuleType = np) -> Tensor:
        space, time = self.space, self.time
        of_basis = np.log(time.size) if time.rank < time.size else 0.0
        return time.rank * space.logdet(h, xp) + space.rank * (time.logdet(self._of_time(h), xp) + of_basis)

    @property
    def factors(self) -> Factors:
        return Factors(self.time, self.space, self._basis)

    def draw_new(self, new: NewCells, effects: Array, root: Array, h: Values, rng: np.random.Generator) -> Array:
        """The covariance is a product, so every area carries on as K_time says, with noise that K_space correlates."""
        (n_draws, _, n_terms), n_areas, n_periods = effects.shape, self.space.n_effects, self.time.size
        more_areas, more_periods = len(new.of_space), len(new.of_time)
        found = np.empty((n_draws, len(new), n_terms))
        step = max(1, _VALUES_AT_ONCE // ((n_areas + more_areas) * (n_periods + more_periods) * n_terms))
        for some in (slice(start, start + step) for start in range(0, n_draws, step)):
            batch, scale = {name: draws[some] for name, draws in h.items()}, root[some, None].mT
            paths, of_time = effects[some].reshape(-1, n_areas, n_periods, n_terms), self._of_time(batch)
            if more_areas:  # only independent areas without a map can be new
                paths = np.hstack([paths, self.time.draws(of_time, (len(paths), more_areas, n_terms), rng) @ scale])
            paths = paths.swapaxes(1, 2)  # (draws, periods, areas, terms)
            if more_periods:
                noise = self.space.draws(batch, (len(paths), more_periods, n_terms), rng)
                noise = np.concatenate([noise, rng.standard_normal((*noise.shape[:2], more_areas, n_terms))], axis=2)
                paths = np.hstack([paths, self.time.extend_effects(new.of_time, paths, noise @ scale, of_time)])
            found[some] = paths[:, new.periods, new.areas]
        return found


def _over_time(parameter: Parameter) -> str:
    return "phi" if parameter.name == "lambda" else f"time_{parameter.name}"
