"""The priors of one model, with every number filled in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.special import betaln, multigammaln

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.linalg import small

HALF_T_DF = 3


@dataclass(frozen=True, eq=False)
class LinearNormal:
    """Independent normals on combinations of coefficients: matrix · β ~ N(mean − ρ·lag_slope, sd²).

    The matrix is the identity, but for a first row that may centre the intercept.
    """

    matrix: Array
    mean: Array
    lag_slope: Array
    sd: Array

    def of(self, which: slice) -> "LinearNormal":
        """The prior of some coefficients, which must not involve the others."""
        return LinearNormal(self.matrix[which, which], self.mean[which], self.lag_slope[which], self.sd[which])

    def describe(self, i: int) -> str:
        lag = f" {'−' if self.lag_slope[i] > 0 else '+'} {abs(self.lag_slope[i]):.3g}·rho" if self.lag_slope[i] else ""
        centred = ", at the columns' means" if np.count_nonzero(self.matrix[i]) > 1 else ""
        return f"Normal({self.mean[i]:.3g}{lag}, sd {self.sd[i]:.3g}){centred}"


@dataclass(frozen=True)
class Dependence:
    """The prior of λ, ρ or a share: a Beta stretched over the bounds, or a fixed value."""

    bounds: tuple[float, float]
    shape: tuple[float, float] = (1.0, 1.0)
    fixed: float | None = None

    def __str__(self) -> str:
        bounds, (a, b) = "({:g}, {:g})".format(*self.bounds), self.shape
        if self.fixed is not None:
            return f"fixed at {self.fixed:g}"
        return f"Uniform{bounds}" if self.shape == (1, 1) else f"Beta({a:g}, {b:g}) on {bounds}"


@dataclass(frozen=True)
class Gamma:
    shape: float
    rate: float

    def __str__(self) -> str:
        return f"Gamma({self.shape:g}, rate {self.rate:g})"


@dataclass(frozen=True, eq=False)
class Cutpoints:
    """C ordered normals: cₖ − centre·β ~ N(mean, sd²), where β are the slopes.

    The Gibbs sampler writes cₖ = δₖ − b, where b is an intercept and δ is 0 at the `anchor`. The prior is then
    b + centre·β ~ N(mean(δ) − mean, sd²/C), times exp(−Σ (δₖ − mean(δ))² / 2sd²).
    """

    names: pd.Index
    mean: float
    sd: float
    centre: Array
    guess: Array

    @property
    def anchor(self) -> int:
        """The cutpoint that halves the rows, which the data determine best."""
        return int(np.abs(self.guess).argmin())

    def with_intercept(self, beta: LinearNormal) -> LinearNormal:
        """`beta` with the prior of b as its first row, in which mean(δ) has the place of ρ."""
        firsts = {"matrix": np.append(1, self.centre), "mean": -self.mean, "lag_slope": -1.0}
        firsts["sd"] = self.sd / np.sqrt(len(self.names))
        return replace(beta, **{name: np.concatenate([[one], getattr(beta, name)[1:]]) for name, one in firsts.items()})

    def __str__(self) -> str:
        return f"Normal({self.mean:.3g}, sd {self.sd:.3g}), ordered" + ", at the columns' means" * bool(
            self.centre.any()
        )


@dataclass(frozen=True, eq=False)
class Covariance:
    """A prior on a P×P covariance Σ that is zero between `blocks` of terms. A lone variance has P = 1."""

    blocks: tuple[tuple[int, ...], ...]
    scale: Array

    @property
    def widths(self) -> Array:
        """The size of each term's block."""
        return np.array([len(block) for block in self.blocks for _ in block])

    @property
    def df(self) -> Array:
        """For each term, the degrees of freedom of the Wishart or inverse Wishart with this prior's correlations."""
        raise NotImplementedError

    @property
    def floor(self) -> Array:
        """For each term, the variance far below which the prior has no mass."""
        return np.zeros(len(self.scale))

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The correlated terms, as places in the lower triangle."""
        return [(p, q) for block in self.blocks for p in block for q in block if q < p]

    def correlation_factor(self, free: Sequence[Tensor], xp: ModuleType) -> tuple[small.Matrix, Tensor]:
        """The Cholesky factor of the correlation matrix, and the log Jacobian, from one free number for each pair.

        The tanh of each number is a partial correlation (Lewandowski, Kurowicka and Joe 2009).
        """
        numbers = iter(free)
        factor, log_jacobian = [], 0.0
        for block in self.blocks:
            for p in block:
                row, rest = [0.0] * block[0], 1.0
                for q in range(block[0], p):
                    number = next(numbers)
                    row.append(rest * xp.tanh(number))
                    rest = rest / xp.cosh(number)
                    log_jacobian = log_jacobian - (block[-1] + 1 - q) * xp.log(xp.cosh(number))
                factor.append([*row, rest])
        return factor, log_jacobian

    def log_density(self, variances: Array, precisions: Array, logdets: Array) -> Array:
        """Over the free entries of Σ, up to a constant.

        The arguments are (batch, P): the diagonals of Σ and Σ⁻¹, and each term's part of its block's log|Σ|.
        """
        raise NotImplementedError

    @property
    def log_constant(self) -> float:
        """What `log_density` leaves out."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class HalfT(Covariance):
    """Half-t standard deviations, and LKJ correlations within each block."""

    eta: float = 1.0

    @property
    def df(self) -> Array:
        return 2 * self.eta + self.widths - 1

    def log_density(self, variances: Array, precisions: Array, logdets: Array) -> Array:
        half_t = -(HALF_T_DF + 1) / 2 * np.log1p(variances / (HALF_T_DF * self.scale**2))
        log_variances = np.log(variances)
        return (half_t + (self.eta - 1) * (logdets - log_variances) - self.widths / 2 * log_variances).sum(axis=-1)

    @property
    def log_constant(self) -> float:
        # A variance has half the density of its sd, over the sd. LKJ's constant is a product over partial correlations.
        of_t = -np.log(np.sqrt(HALF_T_DF) * self.scale) - betaln(HALF_T_DF / 2, 0.5)
        shapes = np.array(
            [self.eta + (block[-1] - q - 1) / 2 for block in self.blocks for p in block for q in block if q < p]
        )
        return of_t.sum() - betaln(shapes, 0.5).sum()

    def __str__(self) -> str:
        lkj = f"; LKJ({self.eta:g}) on the correlations" if self.pairs else ""
        return f"HalfStudentT({HALF_T_DF}, scale {', '.join(f'{one:.3g}' for one in self.scale)}) on the sd{lkj}"


@dataclass(frozen=True, eq=False)
class InverseWishart(Covariance):
    """The inverse Wishart, block by block, under which each variance is InverseGamma(shape, scale)."""

    shape: Array

    @property
    def df(self) -> Array:
        return 2 * self.shape + self.widths - 1

    @property
    def floor(self) -> Array:
        return self.scale

    def log_density(self, variances: Array, precisions: Array, logdets: Array) -> Array:
        return -((self.df + self.widths + 1) / 2 * logdets + self.scale * precisions).sum(axis=-1)

    @property
    def log_constant(self) -> float:
        of_blocks = sum(multigammaln(self.df[block[0]] / 2, len(block)) for block in self.blocks)
        return float(self.df / 2 @ np.log(self.scale) - of_blocks)

    def __str__(self) -> str:
        return "; ".join(
            f"InverseWishart(df {self.df[first]:g}, {2 * self.scale[first]:g}·I)"
            if others
            else f"InverseGamma({self.shape[first]:g}, {self.scale[first]:g})"
            for first, *others in self.blocks
        )


# Those that a family's own parameter may have.
OwnPrior: TypeAlias = Covariance | Dependence | Gamma | Cutpoints
