"""A first-order autoregression over time."""

from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np
from scipy import sparse

from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.priors import Parameter
from spmlm_pymc.structures.base import Values
from spmlm_pymc.structures.temporal import Temporal


@dataclass(frozen=True, eq=False, repr=False)
class AR1(Temporal):
    """Effects of periods, each with variance σ², whose correlation is λ to the power of the steps between them.

    Periods may be numbers, dates, an ordered categorical, or text such as "2019Q1", "Jan 2019", "2019/20" and "0-4".
    `print(model)` shows their order and their step. Where some lie between whole steps, λ is positive.

    Parameters
    ----------
    format
        How the periods are written, where they have two readings: such as "day-first", "year-week" or "%d/%m/%y".
    """

    @property
    def parameters(self) -> tuple[Parameter]:
        return (Parameter.uniform("lambda", -1.0 if self.timeline.steps.dtype.kind == "i" else 0.0, 1.0),)

    @cached_property
    def _gaps(self) -> tuple[Array, Array, Array]:
        """The distinct gaps, which of them follows each period, and how often each occurs."""
        return np.unique(np.diff(self.timeline.steps), return_inverse=True, return_counts=True)

    @cached_property
    def matrices(self) -> list[sparse.sparray]:
        # θ₁² + Σ (θₜ − φθₜ₋₁)² / (1 − φ²), where φ = λ^gap
        identity = sparse.eye_array(self.size, format="csr")
        terms = [identity[[0]].T @ identity[[0]]]
        gaps, which, _ = self._gaps
        for i in range(len(gaps)):
            before = np.flatnonzero(which == i)
            earlier, later = identity[before], identity[before + 1]
            terms += [later.T @ later, later.T @ earlier + earlier.T @ later, earlier.T @ earlier]
        return terms

    def coefficients(self, h: Values, xp: ModuleType = np) -> list[Tensor]:
        powers = [h["lambda"] ** gap for gap in self._gaps[0].tolist()]
        return [1.0, *(part / (1 - phi**2) for phi in powers for part in (1, -phi, phi**2))]

    def logdet(self, h: Values, xp: ModuleType = np) -> Tensor:
        gaps, _, counts = self._gaps
        return -(counts * xp.log1p(-(xp.expand_dims(h["lambda"], -1) ** (2 * gaps)))).sum(axis=-1)

    def extend_effects(self, new: Array, effects: Array, noise: Array, h: Values) -> Array:
        """Each new period in turn, given the nearest known one on each side.

        With correlations a and b to those, its mean is (a(1 − b²)θ₋ + b(1 − a²)θ₊) / (1 − a²b²), and its variance
        (1 − a²)(1 − b²) / (1 − a²b²). A side without a period has the correlation 0.
        """
        old, lam = self.timeline.steps, h["lambda"]
        if np.any(new % 1) and np.any(lam < 0):
            raise InputError(
                f"Some new periods of {self.timeline.ids.name!r} lie between the fitted steps, and the correlation of "
                "one step may be negative, which has no meaning for a part of a step. Use whole steps from the fitted "
                "periods."
            )
        lam, found = np.reshape(lam, (-1, *[1] * (effects.ndim - 2))), np.empty_like(noise)
        for i, (step, after) in enumerate(zip(new, np.searchsorted(old, new), strict=True)):
            if i and (not after or new[i - 1] > old[after - 1]):
                a, left = lam ** (step - new[i - 1]), found[:, i - 1]
            else:
                a, left = lam ** abs(step - old[after - 1]) * (after > 0), effects[:, after - 1]
            b, right = (lam ** (old[after] - step), effects[:, after]) if after < len(old) else (0.0, 0.0)
            both = 1 - (a * b) ** 2
            mean = (a * (1 - b**2) * left + b * (1 - a**2) * right) / both
            found[:, i] = mean + np.sqrt((1 - a**2) * (1 - b**2) / both) * noise[:, i]
        return found
