"""Priors of Σ, the covariance among the P effects of one area."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import betaln, multigammaln

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.linalg import small
from spmlm_pymc.priors.base import Hyperprior, Interval, Prior
from spmlm_pymc.priors.scalar import Beta, InverseGamma, Variance

Blocks: TypeAlias = tuple[tuple[int, ...], ...]
# add(kind, variable, derived=False) puts a variable into the PyMC model, under the group's name for that kind.
Add: TypeAlias = Callable[..., Tensor]


class Covariances(NamedTuple):
    """A batch of Σ."""

    values: dict[str, Array]  # the variances and the correlations, by the kinds of the posterior's variables
    precision: small.Matrix  # Γ = Σ⁻¹
    logdet: Array  # log|Γ|


@dataclass(frozen=True, eq=False)
class Covariance(Hyperprior):
    """A prior of a P×P covariance that is zero between `blocks` of terms. A lone variance has P = 1.

    The coordinates describe the centred effects Tθ: their log standard deviations over `unit`, and a partial
    correlation for each correlated pair. For the effects as written, a slope of a calendar year would tie its
    variance, the intercept's and their correlation into a thin curved ridge.
    """

    blocks: Blocks
    centring: Array  # T, of determinant 1
    unit: Array  # a first guess at the standard deviations of Tθ

    @cached_property
    def widths(self) -> Array:
        """The size of each term's block."""
        return np.array([len(block) for block in self.blocks for _ in block])

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The correlated terms, as places in the lower triangle."""
        return [(p, q) for block in self.blocks for p in block for q in block if q < p]

    @property
    def size(self) -> int:
        return len(self.unit) + len(self.pairs)

    @property
    def is_centred(self) -> bool:
        """Whether the prior is stated for the centred effects, whose covariance is then in the posterior too."""
        return False

    @property
    def guess(self) -> Array:
        """A first guess at the variances for which the prior is stated."""
        return self.unit**2 if self.is_centred else 1 / (self.unit**-2 @ self.centring**2)

    @cached_property
    def uncentring(self) -> Array:
        """T⁻¹."""
        return np.linalg.inv(self.centring)

    def log_density(self, variances: Array, precisions: Array, logdets: Array) -> Array:
        """The normalised log-density over the free entries of the covariance for which the prior is stated.

        The arguments are (P, batch): its diagonal, that of its inverse, and each term's part of its block's log|Σ|.
        """
        raise NotImplementedError

    def variables(self, add: Add) -> tuple[Tensor, Tensor]:
        """The variances and the correlation matrix as written, as variables of the current PyMC model."""
        raise NotImplementedError

    def margins(self) -> Iterator[tuple[str, tuple[int, ...], Prior]]:
        """The priors of single variances and correlations, each with its kind of variable and its place in that."""
        raise NotImplementedError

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

    def decode(self, coordinates: Array) -> tuple[Covariances, Array]:
        """The centred effects have the covariance FFᵀ, where F = diag(s)·L, s = unit·eᵗ and LLᵀ is their correlation:

            Σ = T⁻¹FFᵀT⁻ᵀ,    Γ = Tᵀ(FFᵀ)⁻¹T,    log|Γ| = −2 Σ log F[p, p]

        The Jacobian is the correlations' own, times 2s^(w + 1) for each term in a block of w correlated terms.
        """
        n_terms, forth, back = len(self.unit), self.uncentring, self.centring
        log_sds = coordinates[:n_terms] + np.log(self.unit)[:, None]
        correlation, log_jacobian = self.correlation_factor(list(coordinates[n_terms:]), np)
        factor = [[sd * entry for entry in row] for sd, row in zip(np.exp(log_sds), correlation, strict=True)]
        logdets = 2 * np.log([row[-1] for row in factor])

        centred: Array = np.array(small.outer(factor))
        centred_inverse: Array = np.array(small.inverse(factor))
        covariance = np.tensordot(forth, np.matmul(forth, centred), 1)
        precision = np.tensordot(back.T, np.matmul(back.T, centred_inverse), 1)
        values = self._split(covariance, "") | (self._split(centred, "centred_") if self.is_centred else {})

        stated = (centred, centred_inverse) if self.is_centred else (covariance, precision)
        log_density = self.log_density(*(np.einsum("ppn->pn", one) for one in stated), logdets)  # type: ignore[call-arg]
        log_density += log_jacobian + (self.widths + 1) @ log_sds + n_terms * np.log(2)
        return Covariances(values, list(precision), -logdets.sum(axis=0)), log_density

    def sample(self, n: int, rng: np.random.Generator) -> tuple[dict[str, Array], Array]:
        """n draws of the variances and correlations by their kinds, and (n, P, P) square roots of Σ."""
        stated = self._roots(n, rng)
        roots = self.uncentring @ stated if self.is_centred else stated
        values = self._split(np.einsum("npk,nqk->pqn", roots, roots), "")
        if self.is_centred:
            values |= self._split(np.einsum("npk,nqk->pqn", stated, stated), "centred_")
        return values, roots

    def _roots(self, n: int, rng: np.random.Generator) -> Array:
        """(n, P, P) square roots of draws of the covariance for which the prior is stated."""
        raise NotImplementedError

    def _split(self, covariance: Array, prefix: str) -> dict[str, Array]:
        variances = np.einsum("ppn->np", covariance)
        if not self.pairs:
            return {f"{prefix}sigma2": variances}
        correlations = covariance.transpose(2, 0, 1) / np.sqrt(variances[:, :, None] * variances[:, None, :])
        return {f"{prefix}sigma2": variances, f"{prefix}corr": correlations}


@dataclass(frozen=True, eq=False)
class LKJ(Covariance):
    """Independent priors of the standard deviations, and LKJ correlations within each block.

    With `centred` it is the prior of the centred effects, and so does not depend on the origins of their columns.
    """

    sds: tuple[Prior, ...]
    eta: float = 1.0
    centred: bool = False

    @cached_property
    def is_centred(self) -> bool:
        return self.centred and bool(np.count_nonzero(self.centring) > len(self.unit))

    def log_density(self, variances: Array, precisions: Array, logdets: Array) -> Array:
        total = sum(Variance(sd).log_density(one) for sd, one in zip(self.sds, variances, strict=True))
        if not self.pairs:
            return np.asarray(total)
        logs = np.log(variances)
        return total + ((self.eta - 1) * (logdets - logs)).sum(axis=0) - (self.widths - 1) / 2 @ logs - self._log_volume

    @cached_property
    def _shapes(self) -> list[float]:
        """Each partial correlation is an independent Beta(shape, shape) over (−1, 1)."""
        return [self.eta + (block[-1] - q - 1) / 2 for block in self.blocks for p in block for q in block if q < p]

    @cached_property
    def _log_volume(self) -> float:
        """LKJ's normalising constant."""
        return betaln(self._shapes, 0.5).sum()

    def _roots(self, n: int, rng: np.random.Generator) -> Array:
        partials = [Beta(Interval(-1, 1), shape, shape).sample(n, rng) for shape in self._shapes]
        roots = np.zeros((n, len(self.sds), len(self.sds)))
        for p, row in enumerate(self.correlation_factor(list(map(np.arctanh, partials)), np)[0]):
            roots[:, p, : p + 1] = np.transpose(self.sds[p].sample(n, rng) * [np.broadcast_to(one, n) for one in row])
        return roots

    def margins(self) -> Iterator[tuple[str, tuple[int, ...], Prior]]:
        prefix = "centred_" * self.is_centred
        for p, sd in enumerate(self.sds):
            yield f"{prefix}sigma2", (p,), Variance(sd, self.guess[p])
        for p, q in self.pairs if self.eta != 1 else ():
            yield f"{prefix}corr", (q, p), Beta(Interval(-1, 1), *[self.eta - 1 + self.widths[p] / 2] * 2)

    def variables(self, add: Add) -> tuple[Tensor, Tensor]:
        from spmlm_pymc.priors import variables

        prefix, corr = "centred_" * self.is_centred, np.eye(len(self.unit))
        if self.pairs:
            corr = add(f"{prefix}corr", variables.Correlation(self, 2 * self.eta + self.widths - 1).dist())
        each = [Variance(sd, guess) for sd, guess in zip(self.sds, self.guess, strict=True)]
        variances = add(f"{prefix}sigma2", variables.Independent(each).dist())
        return variables.uncentred(self.uncentring, variances, corr, add) if self.is_centred else (variances, corr)

    def __str__(self) -> str:
        texts = [str(sd) for sd in self.sds]
        stem = texts[0][: texts[0].rfind(" ") + 1]  # priors that differ only in their last number are written once
        if len(set(texts)) == 1 and "scale" not in stem:
            texts = texts[:1]
        elif "scale" in stem and all(text.startswith(stem) and text.count(" ") == stem.count(" ") for text in texts):
            texts = [stem + ", ".join(text[len(stem) : -1] for text in texts) + texts[0][-1]]
        lkj = f"; LKJ({self.eta:g}) on the correlations" * bool(self.pairs)
        return f"{', '.join(texts)} on the sd{lkj}" + ", at the columns' means" * self.is_centred


@dataclass(frozen=True, eq=False)
class InverseWishart(Covariance):
    """The inverse Wishart, block by block, under which each variance is InverseGamma(shape, scale)."""

    shape: Array
    scale: Array

    @property
    def df(self) -> Array:
        return 2 * self.shape + self.widths - 1

    def log_density(self, variances: Array, precisions: Array, logdets: Array) -> Array:
        return self._log_constant - (self.df + self.widths + 1) / 2 @ logdets - self.scale @ precisions

    def _roots(self, n: int, rng: np.random.Generator) -> Array:
        """By Bartlett's decomposition, Σ⁻¹ = S⁻¹AAᵀS⁻¹ for a triangular A and S² = diag(2·scale)."""
        factors = np.zeros((n, len(self.unit), len(self.unit)))
        for block in self.blocks:
            for place, p in enumerate(block):
                factors[:, p, p] = np.sqrt(rng.chisquare(self.df[p] - place, n).clip(1e-100))
                factors[:, p, block[0] : p] = rng.standard_normal((n, place))
        return np.sqrt(2 * self.scale)[:, None] * np.linalg.inv(factors.mT)

    @cached_property
    def _log_constant(self) -> float:
        of_blocks = sum(multigammaln(self.df[block[0]] / 2, len(block)) for block in self.blocks)
        return float(self.df / 2 @ np.log(self.scale) - of_blocks)

    def margins(self) -> Iterator[tuple[str, tuple[int, ...], Prior]]:
        for p, guess in enumerate(self.guess):
            yield "sigma2", (p,), InverseGamma(self.shape[p], self.scale[p], guess)

    @property
    def second_start(self) -> Array | None:
        """Independent effects with the variances `scale`, far below which the prior has no mass.

        This inverts `decode` at Σ = diag(scale). F is the Cholesky factor of TΣTᵀ, so a standard deviation is the
        length of a row of F, and the partial correlation tanh t of the pair (p, q) has sinh t = F[p, q] / ‖F[p, q+1:]‖.
        """
        factor = np.linalg.qr((self.centring * np.sqrt(self.scale)).T)[1].T
        factor *= np.sign(np.diag(factor))
        partials = [np.arcsinh(factor[p, q] / np.linalg.norm(factor[p, q + 1 :])) for p, q in self.pairs]
        found = np.append(np.log(np.linalg.norm(factor, axis=1) / self.unit), partials)
        return found if np.any(np.abs(found) > 2) else None

    def variables(self, add: Add) -> tuple[Tensor, Tensor]:
        from spmlm_pymc.priors import variables

        corr, scale = np.eye(len(self.unit)), self.scale
        if self.pairs:
            law = variables.InverseWishartCorrelation(self, self.df)
            corr = add("corr", law.dist())
            scale = law.inflation(corr) * scale
        return add("sigma2", variables.InverseGammas(self.df / 2, self.guess).dist(scale)), corr

    def __str__(self) -> str:
        return "; ".join(
            f"InverseWishart(df {self.df[first]:g}, {2 * self.scale[first]:g}·I)"
            if others
            else f"InverseGamma({self.shape[first]:g}, {self.scale[first]:g})"
            for first, *others in self.blocks
        )
