"""The product of a structure over areas with one over periods (Knorr-Held 2000; Rushworth et al. 2014)."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._limits import require_memory
from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.formulas import Formula
from spmlm_pymc.structures.ar1 import AR1
from spmlm_pymc.structures.base import Panel, Structure, batch_of
from spmlm_pymc.structures.icar import ICAR
from spmlm_pymc.structures.iid import IID
from spmlm_pymc.structures.leroux import Leroux
from spmlm_pymc.structures.modes import Modes
from spmlm_pymc.structures.proper_car import ProperCAR
from spmlm_pymc.structures.walks import RW1, differences

_OF_SPACE, _OF_TIME = (IID, ICAR, Leroux, ProperCAR), (IID, AR1, RW1)
_REASONS = {
    "BYM2": "it is a sum of two parts, and their products with time could hardly be told apart. Leroux is much like it",
    "Membership": "it is a sum of two parts, and their products with time could hardly be told apart",
    "SAR": "it links neighbours of neighbours, so its product with time is too dense to factorise. Try ProperCAR",
    "RW2": "it would leave every area without a trend of its own. Use RW2 for the trend that all areas share",
}
_BYTES_AN_ENTRY = 160  # while the matrices are made and ordered
_VALUES_AT_ONCE = 2**22


@dataclass(frozen=True, eq=False, repr=False)
class SpaceTime(Structure):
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

    space: Structure
    time: Structure
    _: KW_ONLY
    _columns: tuple[str, str] | None = None

    areas = None

    def __post_init__(self) -> None:
        for role, factor, kinds in (("space", self.space, _OF_SPACE), ("time", self.time, _OF_TIME)):
            if type(factor) in kinds:
                continue
            name = type(factor).__name__
            if not isinstance(factor, Structure):
                reason = "it needs a structure that has been made, as in SpaceTime(Leroux(areas), AR1())"
            elif type(factor) in (*_OF_SPACE, *_OF_TIME):
                reason = "the structure over areas comes first, and that over periods second"
            else:
                reason = _REASONS.get(name, "its product with another structure is not defined")
            choices = ", ".join(kind.__name__ for kind in kinds)
            raise InputError(f"SpaceTime cannot take {factor!r} for {role}: {reason}. The choices are {choices}.")
        if self.time.areas is not None:
            raise InputError("The second factor of SpaceTime is over periods, so it takes no areas. Write IID().")

    def __repr__(self) -> str:
        return f"SpaceTime({self.space!r}, {self.time!r})"

    # From rows to cells. Cell j·T + t is area j in period t.

    def select(self, formula: Formula, name: str, rows: pd.DataFrame) -> pd.DataFrame:
        if len(columns := formula.group_columns[name]) != 2:
            raise InputError(
                f"SpaceTime needs a group of two columns, the area and the period, and {name!r} has {len(columns)}. "
                'Write the term as (1 | area:year), and pass effects={"area:year": ...}.'
            )
        turned = self.space.areas is not None and columns[1] == self.space.areas.ids.name
        return rows[list(columns[::-1] if turned else columns)]

    def bind(self, values: pd.DataFrame, rows: pd.DataFrame) -> tuple[Self, Array]:
        area, period = values.columns
        try:
            space, j = self.space.bind(values[area], rows)
        except InputError as error:
            raise InputError(f"{error} In {area}:{period}, SpaceTime takes the first column for the areas.") from None
        time, t = self.time.bind(values[period], rows)
        entries = sum(one.nnz for one in space.matrices) * sum(one.nnz for one in time.matrices)
        require_memory(
            _BYTES_AN_ENTRY * entries,
            f"The prior of {len(space.ids):,} areas in each of {time.size:,} periods",
            f"Group the values of {period!r} into longer periods.",
        )
        return replace(self, space=space, time=time, _columns=(area, period)), j * np.int64(time.size) + t

    def locate(self, values: pd.DataFrame) -> Array:
        return self._cells(values)[0]

    def _cells(self, values: pd.DataFrame) -> tuple[Array, Array, Array]:
        """Each row's cell, and the area and the period of each cell that is new."""
        j, t = self.space.locate(values.iloc[:, 0]), self.time.locate(values.iloc[:, 1])
        codes, new = j * np.int64(self.time.size) + t, (j >= len(self.space.ids)) | (t >= self.time.size)
        width = np.int64(t.max() + 1)
        cells, which = np.unique(j[new] * width + t[new], return_inverse=True)
        codes[new] = len(self.ids) + which
        return codes, *np.divmod(cells, width)

    @cached_property
    def panel(self) -> Panel:
        assert self._columns is not None
        area, period = self._columns
        return Panel(self.space.areas, self.space.ids.rename(area), self.time.ids.rename(period))

    @cached_property
    def ids(self) -> pd.Index:
        areas, periods = (one.astype(str) for one in (self.space.ids, self.time.ids))
        return pd.Index([f"{area}:{period}" for area in areas for period in periods])

    @property
    def levelled(self) -> list[str]:
        factors = (self.panel.periods.name, self.space), (self.panel.places.name, self.time)
        return [column for column, across in factors if across.rank < across.size]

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

    @property
    def _factors(self) -> dict[str, Structure]:
        """Those that have a parameter, by its name."""
        return {kind: one for kind, one in (("lambda", self.space), ("phi", self.time)) if one.bounds}

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        return {kind: one.ranges["lambda"] for kind, one in self._factors.items()}

    def admits(self, lam: float, kind: str = "lambda") -> bool:
        return self._factors[kind].admits(lam)

    def _split(self, lam: Tensor) -> tuple[Tensor, Tensor]:
        """λ and φ. A factor without a parameter ignores what it is given."""
        return lam if isinstance(lam, tuple) else (lam, lam)

    def coefficients(self, lam: Tensor) -> list[Tensor]:
        lam, phi = self._split(lam)
        over_time = self.time.coefficients(phi)
        return [one * other for one in self.space.coefficients(lam) for other in over_time]

    def logdet(self, lam: Tensor, xp: ModuleType = np) -> Tensor:
        (lam, phi), space, time = self._split(lam), self.space, self.time
        of_basis = np.log(time.size) if time.rank < time.size else 0.0
        return time.rank * space.logdet(lam, xp) + space.rank * (time.logdet(phi, xp) + of_basis)

    @cached_property
    def modes(self) -> Modes:
        return Modes.of(self, self.time, self.space, self._basis.toarray())

    # Forecasts

    def note_unseen(self, values: pd.DataFrame) -> None:
        self.space.note_unseen(values.iloc[:, 0])

    def unseen(self, values: pd.DataFrame, effects: Array, root: Array, lam: Tensor, rng: np.random.Generator) -> Array:
        """The covariance is a product, so every area carries on as K_time says, with noise that K_space correlates."""
        _, j, t = self._cells(values)
        (n_draws, _, n_terms), n_areas, n_periods = effects.shape, len(self.space.ids), self.time.size
        more_areas, more_periods = max(j.max() + 1 - n_areas, 0), max(t.max() + 1 - n_periods, 0)
        periods, found = values.iloc[:, 1].drop_duplicates(), np.empty((n_draws, len(j), n_terms))
        step = max(1, _VALUES_AT_ONCE // ((n_areas + more_areas) * (n_periods + more_periods) * n_terms))
        for some in (slice(start, start + step) for start in range(0, n_draws, step)):
            (one_lam, phi), scale = self._split(batch_of(lam, n_draws, some)), root[some, None].mT
            paths = effects[some].reshape(-1, n_areas, n_periods, n_terms)
            if more_areas:  # only independent areas without a map can be new
                paths = np.hstack([paths, self.time.draws(phi, more_areas, n_terms, rng) @ scale])
            paths = paths.swapaxes(1, 2)  # (draws, periods, areas, terms)
            if more_periods:
                noise = self.space.draws(one_lam, more_periods, n_terms, rng)
                noise = np.concatenate([noise, rng.standard_normal((*noise.shape[:2], more_areas, n_terms))], axis=2)
                paths = np.hstack([paths, self.time.carry(periods, paths, noise @ scale, phi)])
            found[some] = paths[:, t, j]
        return found
