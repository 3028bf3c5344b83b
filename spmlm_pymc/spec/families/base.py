"""What every family tells the samplers and the analyses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.priors import LinearNormal, Parameter
from spmlm_pymc.spec.columns import numbers

# The family's own parameters under their names in the posterior, each with the S draws first.
Own: TypeAlias = Mapping[str, Tensor]


class Scales(NamedTuple):
    """What the data suggest, for default priors."""

    unit: float  # of η
    noise: float  # a first guess at σe²
    beta: LinearNormal  # the default prior of the coefficients
    y: Array | None  # None for partitioned data


@dataclass(frozen=True)
class Family:
    """log p(y | η) = `constant`(y) + `kernel`(y, η), and what follows from it.

    `y` and `n`, the trials, are columns of shape (rows, 1), and η is (rows, S). `kernel` and `slopes` are also compiled
    for the Gibbs sampler, where y and n are numbers and η is lanes. So they use only arithmetic and the functions of
    `linalg.elementary`, and they read the family's own parameters from its `table`.
    """

    name: ClassVar[str]
    link: ClassVar[str]
    aliases: ClassVar[tuple[str, ...]] = ()  # its names in other packages, in lower case and without signs
    takes: ClassVar[tuple[str, ...]] = ()  # those of the options that only some families have
    discrete: ClassVar[bool] = True  # if not, η has the outcome's unit
    conjugate: ClassVar[bool] = False  # whether the kernel is quadratic in η, so that the effects integrate out
    has_cutpoints: ClassVar[bool] = False  # they take the place of the intercept
    ratio: ClassVar[str | None] = None  # what exp(β) is called

    suppressed: range | None = None  # the counts that a y of NaN stands for
    labels: tuple[Any, ...] = ()  # what y = 0, 1, ... stand for, if the outcome has categories

    @staticmethod
    def kernel(y: Tensor, n: Tensor, eta: Tensor, table: Tensor) -> Tensor:
        """The part of the log-density that depends on η."""
        raise NotImplementedError

    @staticmethod
    def slopes(y: Tensor, n: Tensor, eta: Tensor, table: Tensor) -> tuple[Tensor, Tensor]:
        """The kernel's first and second derivatives in η."""
        raise NotImplementedError

    def constant(self, y: Array, n: Array, own: Own) -> Array:
        """The rest of the log-density."""
        raise NotImplementedError

    def table(self, own: Own) -> Sequence[Array]:
        """The own parameters as the kernel wants them, in rows of S numbers."""
        return []

    def parameters(self, scales: Scales) -> list[Parameter]:
        """The family's own parameters, each with its name, its support and its default prior."""
        return []

    def likelihood(self, eta: Tensor, n: Array, own: Own) -> Tensor:
        """The unnamed PyMC variable. Here η and n are vectors, and the own parameters are PyMC's."""
        raise NotImplementedError

    def mean(self, eta: Array, n: Array, own: Own) -> Array:
        raise NotImplementedError

    def probabilities(self, eta: Array, own: Own) -> Array:
        """(categories, rows, S). Only a family with cutpoints has this."""
        raise NotImplementedError

    def variance(self, eta: Array, n: Array, own: Own) -> Array:
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, eta: Array, n: Array, own: Own) -> Array:
        raise NotImplementedError

    def guess(self, y: Array, n: Array) -> Array:
        """Roughly the η at which each y is likeliest, kept finite."""
        return y

    def linearise(self, y: Array, offset: Array, n: Array) -> tuple[float, Array]:
        """A pooled estimate of η less the offset, and roughly the precision that each row gives about its η.

        Only a discrete family has this. The arguments are vectors.
        """
        raise NotImplementedError

    def extremes(self, y: Array, n: Array) -> Array:
        """1 where the density never falls as η rises, −1 where it never falls as η drops, and else 0."""
        return np.zeros(len(y))

    def row_variance(self, own: Own) -> Array | float | None:
        """The rows' share in a variance partition on the scale of η, where there is a standard one."""
        return None

    def bind(self, outcome: pd.Series, event: object) -> Self:
        """This family, with whatever it learns from the outcome."""
        return self

    def encode(self, outcome: pd.Series, n: Array) -> Array:
        """The checked outcome, as floats."""
        remedy = 'If it has two labels, pass family="bernoulli", and for more family="ordinal".'
        return numbers(outcome, "outcome", remedy)

    @property
    def legend(self) -> str:
        """What the numbers of an encoded outcome mean, if they are not its own."""
        return ""

    def log_density(self, y: Array, eta: Array, n: Array, own: Own) -> Array:
        """For a suppressed count, it is the log of the probability of the whole range."""
        found = self._known(self.filled(y), eta, n, own)
        if (hidden := self.hidden(y)).any():
            found[hidden] = special.logsumexp(self._candidates(eta[hidden], n[hidden], own), axis=0)
        return found

    def derivatives(self, y: Array, eta: Array, n: Array, own: Own) -> tuple[Array, Array]:
        """The first two of `log_density`, in η.

        For a suppressed count they are E[ℓ′] and E[ℓ″] + Var[ℓ′], over the range in proportion to its probabilities.
        """
        table = self.table(own)
        first, second = (one + np.zeros_like(eta) for one in self.slopes(self.filled(y), n, eta, table))
        if (hidden := self.hidden(y)).any():
            shares = special.softmax(self._candidates(eta[hidden], n[hidden], own), axis=0)
            each = np.array([self.slopes(k, n[hidden], eta[hidden], table) for k in self.suppressed or ()])
            first[hidden] = (shares * each[:, 0]).sum(axis=0)
            second[hidden] = (shares * (each[:, 1] + (each[:, 0] - first[hidden]) ** 2)).sum(axis=0)
        return first, second

    def completed(self, y: Array, eta: Array, n: Array, own: Own) -> Array:
        """y as (rows, S), with each suppressed count at its expected value within the range."""
        found = y + np.zeros_like(eta)
        if (hidden := self.hidden(y)).any():
            shares = special.softmax(self._candidates(eta[hidden], n[hidden], own), axis=0)
            found[hidden] = np.tensordot(np.array(self.suppressed), shares, 1)
        return found

    def hidden(self, y: Array) -> Array:
        """Which rows are suppressed."""
        return np.zeros(len(y), dtype=bool) if self.suppressed is None else np.isnan(y).ravel()

    def filled(self, y: Array) -> Array:
        """y with each suppressed count at the bottom of its range, for first guesses."""
        return y if self.suppressed is None else np.where(np.isnan(y), self.suppressed[0], y)

    def _known(self, y: Array, eta: Array, n: Array, own: Own) -> Array:
        return self.kernel(y, n, eta, self.table(own)) + self.constant(y, n, own)

    def _candidates(self, eta: Array, n: Array, own: Own) -> Array:
        """(range, rows, S): the log-probability of each count in the suppressed range."""
        return np.array([self._known(np.full((1, 1), float(k)), eta, n, own) for k in self.suppressed or ()])

    def __str__(self) -> str:
        hidden = f"; missing counts lie in {self.suppressed[0]} to {self.suppressed[-1]}" if self.suppressed else ""
        return f"{self.name}, {self.link} link{hidden}"
