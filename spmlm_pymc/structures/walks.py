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
from spmlm_pymc.mappers import Periods
from spmlm_pymc.structures.base import Factors, FittedRows, Values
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

    def with_mapper(self, mapper: Periods) -> Self:
        bound = super().with_mapper(mapper)
        if not bound.matrices[0].trace() < _MOST_TRACE:
            raise InputError(
                f"The {bound.size:,} values of {mapper.ids.name!r} are too many or too close together to compute "
                f"{type(self).__name__} in double precision. Round them, or group them into intervals."
            )
        return bound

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

    def logdet(self, h: Values, xp: ModuleType = np) -> Tensor:
        return self._scaled[2]

    @property
    def factors(self) -> Factors:
        return Factors(self)

    def extend_effects(self, new: Array, effects: Array, noise: Array, h: Values) -> Array:
        """By intrinsic kriging, so that a period's forecast does not depend on which others are asked for."""
        places = np.searchsorted(self.timeline.steps, new)
        near = np.unique((places[:, None] + np.arange(-_REACH, _REACH)).clip(0, self.size - 1))
        require_memory(
            48 * (len(near) + len(new)) ** 2, f"Forecasting {len(new):,} periods", "Ask for fewer at a time."
        )
        weights, covariance = self._conditional(self.timeline.steps[near], new)
        variances, vectors = linalg.eigh(covariance)
        root = vectors * np.sqrt(variances.clip(0))
        found = np.tensordot(weights, effects[:, near], (1, 1)) + np.tensordot(root, noise, (1, 1))
        return found.swapaxes(0, 1)

    def _conditional(self, old: Array, new: Array) -> tuple[Array, Array]:
        """The (new, old) weights of the fitted effects in the new ones, and the covariance that is left.

        P (new, old) draws a level or a line through the nearest fitted periods. What a new period adds to that,
        r = θ_new − Pθ, is a sum of increments, and is taken given the fitted increments Dθ.
        """
        steps = np.append(old, new)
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
        return guess + gain @ d, r @ kernel @ r.T - gain @ crossed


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
        Whether the effects include the straight line, whose slope is `gamma_{group}[trend]`. That is the change for
        one unit of a column of numbers, or for the month, week or other unit that `print(model)` names.
        By default they do, unless the formula's fixed part already has that line.
    format
        How the periods are written, where they have two readings: such as "day-first", "year-week" or "%d/%m/%y".
    """

    _: KW_ONLY
    trend: bool | None = None

    order, fewest = 2, 4
    not_a_factor = "it would leave every area without a trend of its own. Use RW2 for the trend that all areas share"

    def __post_init__(self) -> None:
        super().__post_init__()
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

    def _conditional(self, old: Array, new: Array) -> tuple[Array, Array]:
        """Beyond either end, the fitted prior goes on over periods that are the usual gap u apart.

        The slope of the last gap g then changes with the variance (g + u)/2, and later slopes with the variance u.
        So about that last line, periods at the distances a ≤ b have the covariance abg/2 + a²(3b − a)/6 + au²/6.
        """
        weights, covariance = super()._conditional(old, new)
        if self._edition_2:  # which took a shock in every step, also where the fitted periods were further apart
            return weights, covariance
        usual = np.median(np.diff(self.timeline.steps))
        for end, inner, beyond in ((0, 1, new < old[0]), (-1, -2, new > old[-1])):
            gap, far = abs(old[end] - old[inner]), np.abs(new[beyond] - old[end])
            weights[beyond], covariance[beyond], covariance[:, beyond] = 0, 0, 0
            weights[beyond, end], weights[beyond, inner] = 1 + far / gap, -far / gap
            a, b = np.minimum.outer(far, far), np.maximum.outer(far, far)
            covariance[np.ix_(beyond, beyond)] = a * (3 * b * (gap + a) - a**2 + usual**2) / 6 / self._scaled[1]
        return weights, covariance

    @cached_property
    def _line(self) -> Array:
        return self.timeline.times - self.timeline.times.mean()

    def with_design(self, rows: FittedRows) -> Self:
        lines, name = rows.random * (rows.projector @ self._line)[:, None], self.timeline.ids.name
        known = np.column_stack([rows.fixed, rows.random])
        known /= np.linalg.norm(known, axis=0).clip(1e-300)
        left = lines - known @ np.linalg.lstsq(known, lines, rcond=1e-12)[0]
        lacking = np.linalg.norm(left, axis=0) > 1e-5 * np.linalg.norm(lines, axis=0)
        if self.trend is None and lacking[1:].any():
            warn(
                f"Only the first term of {name!r} gets RW2's straight line, so the other terms can bend over "
                f"time but have no trend. Add their interactions with {name!r} to the formula."
            )
        return replace(self, trend=bool(lacking[0])) if self.trend is None else self

    @cached_property
    def design(self) -> pd.DataFrame:
        return pd.DataFrame({"trend": self._line} if self.trend else {}, self.timeline.ids)

    def response(self, h: Values) -> Array:
        return self.design.to_numpy(float)

    @cached_property
    def constraints(self) -> sparse.csr_array:
        # θ − zγ is at right angles to 1 and to the line z.
        rows = np.stack([np.ones(self.size), self._line])
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        return sparse.csr_array(np.hstack([rows, np.outer([0, -1], rows[1] @ self.response({}))]))
