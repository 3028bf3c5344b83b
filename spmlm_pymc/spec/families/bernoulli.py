"""One of two outcomes. The event has the probability expit(η)."""

from dataclasses import replace
from typing import Self

import pandas as pd

from spmlm_pymc._codes import is_called
from spmlm_pymc._messages import InputError, examples, unknown, warn
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.spec.columns import never_varies
from spmlm_pymc.spec.families.base import Own
from spmlm_pymc.spec.families.binomial import Binomial


class Bernoulli(Binomial):
    """The labels are the other outcome, and then the event."""

    name, aliases, takes = "bernoulli", ("logit", "logistic", "binary"), ("event",)

    def likelihood(self, eta: Tensor, n: Array, own: Own) -> Tensor:
        import pymc as pm

        return pm.Bernoulli.dist(logit_p=eta)

    def bind(self, outcome: pd.Series, event: object) -> Self:
        labels = pd.factorize(outcome, sort=True)[1].tolist()
        if len(labels) == 1:
            raise never_varies(outcome.name, labels[0], len(outcome))
        if len(labels) > 2:
            raise InputError(
                f"A bernoulli outcome has two values, and {outcome.name!r} has {len(labels)} ({examples(labels)}). "
                'Recode it. For ratings pass family="ordinal", and for successes family="binomial" and trials=.'
            )
        if event is not None:
            chosen = [is_called(label, event) for label in labels]
            if not any(chosen):
                raise unknown(f"value of {outcome.name!r} called", event, labels)
            labels = labels[::-1] if chosen[0] else labels
        elif str(labels[1]).casefold() not in ("1", "1.0", "true", "yes", "y"):
            warn(f"The model gives the probability that {outcome.name!r} is {labels[1]!r}. Pass event= to choose.")
        return replace(self, labels=tuple(labels))

    def encode(self, outcome: pd.Series, n: Array) -> Array:
        if len(other := outcome[~outcome.isin(self.labels)]):
            raise InputError(
                f"{len(other)} values of {outcome.name!r} ({examples(other.unique())}) are neither "
                f"{self.labels[0]!r} nor {self.labels[1]!r}. Recode them."
            )
        return (outcome == self.labels[1]).to_numpy(float)

    @property
    def legend(self) -> str:
        return "" if self.labels == (0, 1) else f"1 is {self.labels[1]}"

    def __str__(self) -> str:
        return f"{super().__str__()}; the event is {self.labels[1]!r}"
