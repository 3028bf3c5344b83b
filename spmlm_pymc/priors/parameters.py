"""The named parameters of structures and families, and how `Priors` changes their priors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

from spmlm_pymc._messages import InputError
from spmlm_pymc.priors.base import Hyperprior, Interval, Positive, Prior, Support
from spmlm_pymc.priors.choices import Priors, override
from spmlm_pymc.priors.complexity import PC, PCDeviation
from spmlm_pymc.priors.scalar import Beta, Fixed, HalfStudentT, InverseGamma, Variance


@dataclass(frozen=True, eq=False)
class Parameter:
    """A hyperparameter with its name, its support and its default prior."""

    name: str
    support: Support
    default: Hyperprior
    from_pair: Callable[[float, float], Hyperprior] | None = None  # reads a pair of numbers in `Priors`
    conjugate: tuple[float, float] | None = None  # that pair under priors="conjugate", if it is not the default
    from_pc: Callable[[PC], Hyperprior] | None = None  # reads a `PC` in `Priors`, if the parameter has such a prior

    @classmethod
    def uniform(cls, name: str, lower: float, upper: float, *, includes_lower: bool = False) -> Self:
        """A parameter that is uniform between two bounds, unless `Priors` gives it a Beta's shapes."""
        support = Interval(lower, upper, includes_lower)
        return cls(name, support, Beta(support), partial(Beta, support))

    @property
    def keywords(self) -> tuple[str, ...]:
        """The keywords of `Priors` that concern this parameter."""
        return ("lam" if self.name == "lambda" else self.name,)

    def prior(self, priors: Priors, group: str | None = None) -> Hyperprior:
        """The prior that the user has chosen, or else the default."""
        given, called = override(priors, self.keywords[0], group), self.name
        called = called if group is None else f"the {called} of {group!r}"
        if given is None and priors.base == "conjugate":
            given = self.conjugate
        if given is None:
            return self.default
        if isinstance(given, PC):
            if self.from_pc is None:
                raise InputError(
                    f"There is no PC prior for {called}, which is not BYM2's spatial share. Give it a Beta prior, as a "
                    "pair (a, b), or use BYM2. A dict by group gives each group its own."
                )
            return self.from_pc(given)
        if isinstance(given, Prior):
            return within(given, self.support, called)
        if isinstance(given, Sequence):
            assert self.from_pair is not None
            return self.from_pair(*given)
        if not self.support.contains(given):
            raise InputError(
                f"Priors fixes {called} at {given:g}, and it must lie between {self.support.lower:g} and "
                f"{self.support.upper:g}. For the limits themselves, use IID or ICAR, or over time RW1."
            )
        return Fixed(given)


@dataclass(frozen=True, eq=False)
class ResidualVariance(Parameter):
    """σe². `Priors` may give a prior of the variance itself, or of σe."""

    support: Positive

    @classmethod
    def of(cls, scale: float, guess: float) -> Self:
        """From the outcome's standard deviation, and a first guess at σe²."""
        default, from_pair = Variance(HalfStudentT(scale), guess), partial(InverseGamma, typical=guess)
        return cls("sigma2_e", Positive(guess), default, from_pair, (0.01, 0.01))

    @property
    def keywords(self) -> tuple[str, ...]:
        return "sigma2_e", "sigma_e"

    def prior(self, priors: Priors, group: str | None = None) -> Hyperprior:
        if priors.sigma_e is None:
            return super().prior(priors)
        if priors.sigma2_e is not None:
            raise both_given("the residuals")
        return Variance(sd_prior(priors.sigma_e, "sigma_e"), self.support.typical)


def sd_prior(given: float | PC | Prior, called: str) -> Prior:
    """The prior of a standard deviation. A number is the scale of a half-t."""
    if isinstance(given, PC):
        return PCDeviation(given)
    if not isinstance(given, Prior):
        return HalfStudentT(float(given))
    if not isinstance(given.support, Positive):
        raise InputError(f"The prior {given} is bounded, and that of {called} must cover all positive numbers.")
    return given


def within(prior: Prior, support: Support, called: str) -> Prior:
    if prior.support.lower < support.lower or prior.support.upper > support.upper:
        raise InputError(
            f"The prior {prior} reaches beyond the range of {called}, which is {support.lower:g} to {support.upper:g}."
        )
    return prior


def both_given(owner: str) -> InputError:
    return InputError(f"Priors gives {owner} both an inverse gamma and a half-t or LKJ prior. Keep one of them.")
