"""A first-order autoregression over time."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.structures.base import Structure
from spmlm_pymc.structures.levels import distinct, positions


@dataclass(frozen=True, eq=False, repr=False)
class AR1(Structure):
    """Effects of periods, each with variance σ², whose correlation is λ to the power of the steps between them.

    Periods may be numbers, dates or an ordered categorical. The step is the largest that divides every gap:
    a year for 2001, 2002, 2005. Where no whole number of steps fits, it is the smallest gap, and λ is positive.
    """

    _: KW_ONLY
    _ids: pd.Index | None = None
    _gaps: Array | None = None

    areas = None

    @property
    def ids(self) -> pd.Index:
        return self._ids

    @property
    def bounds(self) -> tuple[float, float]:
        return (-1.0 if self._steps[0].dtype.kind == "i" else 0.0), 1.0

    def bind(self, values: pd.Series, rows: pd.DataFrame) -> tuple[Self, Array]:
        ids, codes = distinct(values)
        if len(ids) < 2:
            raise InputError(f"AR1 needs two periods or more, and {values.name!r} has one. Remove its term.")
        times = _times(ids)
        order = np.argsort(times)
        gaps = np.diff(times[order])
        if not gaps.all():
            twins = ids[order][np.flatnonzero(gaps == 0)[0] + np.arange(2)]
            raise InputError(f"{examples(twins)} in {values.name!r} are the same period. Write it in one way.")
        gaps = gaps / (np.gcd.reduce(gaps) if gaps.dtype.kind in "iu" else gaps.min())
        whole = np.allclose(gaps, gaps.round(), rtol=0, atol=1e-6)
        gaps = gaps.round().astype(np.int64) if whole else gaps
        return replace(self, _ids=ids[order], _gaps=gaps), np.argsort(order)[codes]

    def locate(self, values: pd.Series) -> Array:
        codes = positions(values, self.ids)
        if len(new := values[codes >= len(self.ids)].unique()):
            raise InputError(
                f"{len(new)} periods of {values.name!r} ({examples(new)}) were not in the fitted rows, and AR1 does "
                "not forecast. Use fitted periods."
            )
        return codes

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        return np.unique(np.asarray(self._gaps), return_counts=True)

    @cached_property
    def matrices(self) -> list[sparse.sparray]:
        # θ₁² + Σ (θₜ − φθₜ₋₁)² / (1 − φ²), where φ = λ^gap
        identity = sparse.eye_array(self.size, format="csr")
        terms = [identity[[0]].T @ identity[[0]]]
        for gap in self._steps[0]:
            before = np.flatnonzero(self._gaps == gap)
            earlier, later = identity[before], identity[before + 1]
            terms += [later.T @ later, later.T @ earlier + earlier.T @ later, earlier.T @ earlier]
        return terms

    def coefficients(self, lam: Tensor) -> list[Tensor]:
        powers = [lam**gap for gap in self._steps[0].tolist()]
        return [1.0, *(part / (1 - phi**2) for phi in powers for part in (1, -phi, phi**2))]

    def logdet(self, lam: Tensor, xp: ModuleType = np) -> Tensor:
        gaps, counts = self._steps
        return -(counts * xp.log1p(-(xp.expand_dims(lam, -1) ** (2 * gaps)))).sum(axis=-1)


def _times(ids: pd.Index) -> Array:
    """The periods on a numeric scale."""
    if isinstance(ids, pd.CategoricalIndex):
        numbers = ids.categories.dtype.kind in "fiu"
        return np.asarray(ids.tolist()) if numbers else ids.codes.astype(np.int64)
    if isinstance(ids, pd.PeriodIndex):
        return ids.asi8
    if not (numbers := pd.to_numeric(ids.astype(str), errors="coerce")).hasnans:
        return numbers.to_numpy()
    dates = ids if isinstance(ids, pd.DatetimeIndex) else pd.to_datetime(ids, format="ISO8601", errors="coerce")
    if dates.hasnans:
        warn(
            f"AR1 takes the values of {ids.name!r} as evenly spaced, in the order {examples(ids)}. "
            "For another order or for gaps, give numbers, dates or an ordered categorical."
        )
        return np.arange(len(ids))
    dates = dates.tz_localize(None)  # a day stays a day when the clocks change
    months = (dates.year * 12 + dates.month).to_numpy(np.int64)
    monthly = (dates.day.nunique() == 1 or dates.is_month_end.all()) and len(set(months)) == len(months)
    return months if monthly else dates.asi8
