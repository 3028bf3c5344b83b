"""How an outcome depends on its linear predictor η."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special

from spmlm_pymc._messages import InputError, examples, unknown, warn
from spmlm_pymc._types import Array

Value = Array | float


@dataclass(frozen=True)
class Family:
    """Methods broadcast over η, the number of trials and `extra`, the family's own parameter."""

    name: ClassVar[str]
    link: ClassVar[str]
    parameter: ClassVar[str | None] = None  # what the posterior calls `extra`
    ratio: ClassVar[str | None] = None  # what exp(β) is called

    def bind(self, outcome: pd.Series, event: object) -> Self:
        """This family, with whatever it learns from the outcome."""
        if event is not None:
            raise InputError(f'event= names one of two labels, so it needs family="bernoulli", not "{self.name}".')
        return self

    def encode(self, outcome: pd.Series, trials: Value) -> Array:
        """The checked outcome, as floats."""
        return numbers(outcome, "outcome", 'If it has two labels, pass family="bernoulli".')

    def mean(self, eta: Array, trials: Value) -> Array:
        raise NotImplementedError

    def variance(self, eta: Array, trials: Value, extra: Value) -> Array:
        raise NotImplementedError

    def log_density(self, y: Array, eta: Array, trials: Value, extra: Value) -> Array:
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, eta: Array, trials: Value, extra: Value) -> Array:
        raise NotImplementedError

    def linearise(self, y: Array, offset: Value, trials: Value) -> tuple[float, Array]:
        """A pooled estimate of η less the offset, and roughly the precision that each row gives about its η."""
        raise NotImplementedError

    def row_variance(self, extra: Value) -> Value | None:
        """The rows' share in a variance partition on the scale of η, where there is a standard one."""
        return None

    def __str__(self) -> str:
        return f"{self.name}, {self.link} link"


class Gaussian(Family):
    name, link, parameter = "gaussian", "identity", "sigma2_e"

    def mean(self, eta: Array, trials: Value) -> Array:
        return eta

    def variance(self, eta: Array, trials: Value, extra: Value) -> Array:
        return np.broadcast_to(extra, eta.shape)

    def log_density(self, y: Array, eta: Array, trials: Value, extra: Value) -> Array:
        return -0.5 * ((y - eta) ** 2 / extra + np.log(2 * np.pi * extra))

    def draw(self, rng: np.random.Generator, eta: Array, trials: Value, extra: Value) -> Array:
        return rng.normal(eta, np.sqrt(extra))

    def row_variance(self, extra: Value) -> Value:
        return extra


class Binomial(Family):
    name, link, ratio = "binomial", "logit", "odds_ratio"

    def encode(self, outcome: pd.Series, trials: Value) -> Array:
        y = counts(outcome, "outcome")
        if (excess := y > trials).any():
            raise InputError(
                f"The outcome {outcome.name!r} has more successes than trials in {excess.sum()} rows "
                f"({examples(outcome.index[excess])}). trials= must count successes and failures together."
            )
        return y

    def mean(self, eta: Array, trials: Value) -> Array:
        return trials * special.expit(eta)

    def variance(self, eta: Array, trials: Value, extra: Value) -> Array:
        return trials * special.expit(eta) * special.expit(-eta)

    def log_density(self, y: Array, eta: Array, trials: Value, extra: Value) -> Array:
        ways = -np.log1p(trials) - special.betaln(y + 1, trials - y + 1)
        return ways + y * eta - trials * softplus(eta)

    def draw(self, rng: np.random.Generator, eta: Array, trials: Value, extra: Value) -> Array:
        return rng.binomial(np.asarray(trials, dtype=np.int64), special.expit(eta))

    def linearise(self, y: Array, offset: Value, trials: Value) -> tuple[float, Array]:
        trials = np.broadcast_to(trials, y.shape)
        share = (y.sum() + 0.5) / (trials.sum() + 1)
        return special.logit(share) - np.mean(offset), trials * share * (1 - share)

    def row_variance(self, extra: Value) -> Value:
        return np.pi**2 / 3  # of the latent logistic variable


@dataclass(frozen=True)
class Bernoulli(Binomial):
    name = "bernoulli"
    labels: tuple[object, object] = (0, 1)  # the other outcome, and the event

    def bind(self, outcome: pd.Series, event: object) -> Self:
        labels = pd.factorize(outcome, sort=True)[1].tolist()
        if len(labels) == 1:
            raise never_varies(outcome.name, labels[0], len(outcome))
        if len(labels) > 2:
            raise InputError(
                f"A bernoulli outcome has two values, and {outcome.name!r} has {len(labels)} ({examples(labels)}). "
                'Recode it, or for counts of successes pass family="binomial" and trials=.'
            )
        if event is not None:
            chosen = [label == event or str(label) == str(event) for label in labels]
            if not any(chosen):
                raise unknown(f"value of {outcome.name!r} called", event, labels)
            labels = labels[::-1] if chosen[0] else labels
        elif str(labels[1]).casefold() not in ("1", "1.0", "true", "yes", "y"):
            warn(f"The model gives the probability that {outcome.name!r} is {labels[1]!r}. Pass event= to choose.")
        return replace(self, labels=(labels[0], labels[1]))

    def encode(self, outcome: pd.Series, trials: Value) -> Array:
        if len(other := outcome[~outcome.isin(self.labels)]):
            raise InputError(
                f"{len(other)} values of {outcome.name!r} ({examples(other.unique())}) are neither "
                f"{self.labels[0]!r} nor {self.labels[1]!r}. Recode them."
            )
        return (outcome == self.labels[1]).to_numpy(float)

    def __str__(self) -> str:
        return f"{super().__str__()}; the event is {self.labels[1]!r}"


class Poisson(Family):
    name, link, ratio = "poisson", "log", "rate_ratio"

    def encode(self, outcome: pd.Series, trials: Value) -> Array:
        return counts(outcome, "outcome")

    def mean(self, eta: Array, trials: Value) -> Array:
        return np.exp(eta)

    def variance(self, eta: Array, trials: Value, extra: Value) -> Array:
        return np.exp(eta)

    def log_density(self, y: Array, eta: Array, trials: Value, extra: Value) -> Array:
        return y * eta - np.exp(eta) - special.gammaln(y + 1)

    def draw(self, rng: np.random.Generator, eta: Array, trials: Value, extra: Value) -> Array:
        return rng.poisson(np.exp(eta))

    def linearise(self, y: Array, offset: Value, trials: Value) -> tuple[float, Array]:
        level = np.log(y.sum() + 0.5) - special.logsumexp(np.broadcast_to(offset, y.shape))
        expected = np.exp(level + offset)
        return level, (y + 1) * expected / (expected + 1)


class NegativeBinomial(Poisson):
    """The variance is μ + μ²/α."""

    name, parameter = "negative_binomial", "alpha"

    def variance(self, eta: Array, trials: Value, extra: Value) -> Array:
        return np.exp(eta) + np.exp(2 * eta) / extra

    def log_density(self, y: Array, eta: Array, trials: Value, extra: Value) -> Array:
        odds = eta - np.log(extra)
        return y * odds - (y + extra) * softplus(odds) - np.log(y + extra) - special.betaln(y + 1, extra)

    def draw(self, rng: np.random.Generator, eta: Array, trials: Value, extra: Value) -> Array:
        return rng.poisson(rng.gamma(extra, np.exp(eta) / extra))

    def linearise(self, y: Array, offset: Value, trials: Value) -> tuple[float, Array]:
        level, precision = super().linearise(y, offset, trials)
        return level, 1 / (1 / precision + 1 / 3)  # at a middling α


FAMILIES = {family.name: family for family in (Gaussian(), Bernoulli(), Binomial(), Poisson(), NegativeBinomial())}


def never_varies(name: object, value: object, n: int) -> InputError:
    return InputError(
        f"The outcome {name!r} never varies: it is {value} in all {n:,} rows. "
        "Check the column, and any filter on the rows."
    )


def softplus(x: Array) -> Array:
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def numbers(column: pd.Series, role: str, remedy: str = "Convert it to numbers.") -> Array:
    if not pd.api.types.is_numeric_dtype(column):
        raise InputError(
            f"The {role} {column.name!r} holds labels ({examples(column.unique())}), not numbers. {remedy}"
        )
    return column.to_numpy(float)


def counts(column: pd.Series, role: str) -> Array:
    values = numbers(column, role)
    whole = values.round()
    for fault, wrong in (("negative", values < 0), ("fractional", np.abs(values - whole) > 1e-9)):
        if wrong.any():
            raise InputError(
                f"The {role} {column.name!r} must be counts, and {wrong.sum()} of its values are {fault} "
                f"({examples(values[wrong])}). Give the counts themselves, with trials= or offset= for a rate."
            )
    return whole
