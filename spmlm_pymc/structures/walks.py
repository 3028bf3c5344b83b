"""Random walks over the sorted values of a group (Lindgren and Rue 2008), scaled as by Sørbye and Rue (2014)."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from spmlm_pymc._limits import require_memory
from spmlm_pymc._messages import InputError, warn
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.linalg import BatchedCholesky, Entries
from spmlm_pymc.structures.modes import Modes
from spmlm_pymc.structures.temporal import Temporal

_MOST_TRACE = 1e12  # of K. Rounding errs by about 1e-16 times this in the log-density.
_REACH = 40  # a period's weight in a forecast at least halves with each period between them


def differences(n: int) -> sparse.csr_array:
    """The (n − 1, n) matrix that takes each element from the next."""
    return sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n), format="csr")


@dataclass(frozen=True, eq=False, repr=False)
class Walk(Temporal):
    """K = s·DᵀV⁻¹D, where the increments Dθ are independent with the variances V.

    θ is constrained along what D cannot see. s makes the geometric mean of its variances 1.
    """

    order: ClassVar[int]

    @staticmethod
    def increments(steps: Array) -> tuple[sparse.csr_array, Array]:
        """D and the diagonal of V, for periods at these steps."""
        raise NotImplementedError

    @staticmethod
    def kernel(distance: Array) -> Array:
        """The generalised covariance G: any two sums of increments, aᵀθ and bᵀθ, have the covariance aᵀGb / s."""
        raise NotImplementedError

    def bind(self, values: pd.Series, rows: pd.DataFrame) -> tuple[Self, Array]:
        bound, codes = super().bind(values, rows)
        if not bound.matrices[0].trace() < _MOST_TRACE:
            raise InputError(
                f"The {bound.size:,} values of {values.name!r} are too many or too close together to compute "
                f"{type(self).__name__} in double precision. Round them, or group them into intervals."
            )
        return bound, codes

    @cached_property
    def _scaled(self) -> tuple[sparse.csr_array, float, float]:
        """K, s and log|K|."""
        d, variances = self.increments(self.timeline.steps)
        plain, each, one = d.T @ sparse.diags_array(1 / variances) @ d, np.arange(self.size), np.ones((1, 1))
        factor = BatchedCholesky(Entries.of([plain]), self.size, constraints=self.constraints[:, : self.size])
        with np.errstate(invalid="ignore"):
            log_scale = np.log(factor.covariances(one, each, each, np.zeros(self.size))[0]).mean()
        return plain * np.exp(log_scale), np.exp(log_scale), factor.solve(one).logdet[0] + self.rank * log_scale

    @cached_property
    def matrices(self) -> list[sparse.sparray]:
        matrix = sparse.coo_array(self._scaled[0])
        matrix.resize((self.constraints.shape[1],) * 2)
        return [matrix]

    def coefficients(self, lam: Tensor) -> list[Tensor]:
        return [1.0]

    def logdet(self, lam: Tensor, xp: ModuleType = np) -> Tensor:
        return self._scaled[2]

    @cached_property
    def modes(self) -> Modes:
        return Modes.of(self, self)

    def carry(self, values: pd.Series, effects: Array, noise: Array, lam: Array) -> Array:
        """By intrinsic kriging, so that a period's forecast does not depend on which others are asked for.

        P (new, old) draws a level or a line through the nearest fitted periods. What a new period adds to that,
        r = θ_new − Pθ, is a sum of increments, and is drawn given the fitted increments Dθ.
        """
        new = self.timeline.locate(values)[1]
        places = np.searchsorted(self.timeline.steps, new)
        near = np.unique((places[:, None] + np.arange(-_REACH, _REACH)).clip(0, self.size - 1))
        old = self.timeline.steps[near]
        steps = np.append(old, new)
        require_memory(48 * len(steps) ** 2, f"Forecasting {len(new):,} periods", "Ask for fewer at a time.")

        guess, each = np.zeros((len(new), len(old))), np.arange(len(new))
        left = (np.searchsorted(old, new) - 1).clip(0, len(old) - self.order)
        guess[each, left] = 1
        if self.order == 2:
            guess[each, left + 1] = (new - old[left]) / (old[left + 1] - old[left])
            guess[each, left] -= guess[each, left + 1]
        d, r = self.increments(old)[0].toarray(), np.hstack([-guess, np.eye(len(new))])
        kernel = self.kernel(np.abs(steps[:, None] - steps)) / self._scaled[1]
        crossed = d @ kernel[: len(old)] @ r.T
        among = d @ kernel[: len(old), : len(old)] @ d.T
        gain = np.linalg.solve(among, crossed).T
        variances, vectors = linalg.eigh(r @ kernel @ r.T - gain @ crossed)
        weights, root = guess + gain @ d, vectors * np.sqrt(variances.clip(0))
        found = np.tensordot(weights, effects[:, near], (1, 1)) + np.tensordot(root, noise, (1, 1))
        return found.swapaxes(0, 1)


@dataclass(frozen=True, eq=False, repr=False)
class RW1(Walk):
    """A random walk: each change has a variance in proportion to the time that it takes. The effects sum to zero.

    It is scaled so that the geometric mean of the effects' variances is σ². Periods are read as by `AR1`.
    """

    order = 1

    @staticmethod
    def increments(steps: Array) -> tuple[sparse.csr_array, Array]:
        return differences(len(steps)), np.diff(steps)

    @staticmethod
    def kernel(distance: Array) -> Array:
        return -distance / 2

    @cached_property
    def zero_sums(self) -> Array:
        return np.zeros(self.size, dtype=np.int64)


@dataclass(frozen=True, eq=False, repr=False)
class RW2(Walk):
    """A smooth curve, whose slope is a random walk. It is a straight line plus bends, and sums to zero.

    It is scaled so that the geometric mean of the bends' variances is σ². Periods are read as by `AR1`.

    Parameters
    ----------
    trend
        Whether the effects include the straight line, whose change for each step is `gamma_{group}[trend]`.
        By default they do, unless the formula's fixed part already has that line.
    """

    _: KW_ONLY
    trend: bool | None = None

    order, fewest = 2, 4

    def __post_init__(self) -> None:
        if not isinstance(self.trend, bool | None):
            raise InputError(f"trend takes True, False or None, not {self.trend!r}.")

    @staticmethod
    def increments(steps: Array) -> tuple[sparse.csr_array, Array]:
        gaps = np.diff(steps)
        slopes = sparse.diags_array(1 / gaps) @ differences(len(steps))
        return differences(len(gaps)) @ slopes, (gaps[1:] + gaps[:-1]) / 2

    @staticmethod
    def kernel(distance: Array) -> Array:
        return (distance**3 - distance) / 12

    @cached_property
    def _line(self) -> Array:
        return self.timeline.steps - self.timeline.steps.mean()

    def beside(self, fixed: Array, random: Array, codes: Array) -> Self:
        lines = random * self._line[codes, None]
        known = np.column_stack([fixed, random])
        known /= np.linalg.norm(known, axis=0).clip(1e-300)
        left = lines - known @ np.linalg.lstsq(known, lines, rcond=1e-12)[0]
        lacking = np.linalg.norm(left, axis=0) > 1e-5 * np.linalg.norm(lines, axis=0)
        if self.trend is None and lacking[1:].any():
            warn(
                f"Only the first term of {self.ids.name!r} gets RW2's straight line, so the other terms can bend over "
                f"time but have no trend. Add their interactions with {self.ids.name!r} to the formula."
            )
        return replace(self, trend=bool(lacking[0])) if self.trend is None else self

    @cached_property
    def design(self) -> pd.DataFrame:
        return pd.DataFrame({"trend": self._line} if self.trend else {}, self.ids)

    def response(self, lam: float) -> Array:
        return self.design.to_numpy(float)

    @cached_property
    def constraints(self) -> sparse.csr_array:
        # θ − zγ is at right angles to 1 and to the line z.
        rows = np.stack([np.ones(self.size), self._line])
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        return sparse.csr_array(np.hstack([rows, np.outer([0, -1], rows[1] @ self.response(0))]))
