"""The covariates of areas: a formula's right side without groups."""

from dataclasses import dataclass, field, replace

import pandas as pd

from spmlm_pymc._messages import InputError
from spmlm_pymc.formulas.coding import Plan
from spmlm_pymc.formulas.formula import columns_of, split_summands
from spmlm_pymc.formulas.terms import Term, expand, factors_of
from spmlm_pymc.formulas.tokens import split, tokenize
from spmlm_pymc.formulas.values import encode, evaluate, fit_levels


@dataclass(frozen=True)
class Covariates:
    """Terms with an intercept that is left to the model's other level. `plan` and `like_r` are as in a `Formula`.

    Examples
    --------
    >>> covariates = Covariates.parse("I(crime / 10) + `city zone`")
    >>> covariates.columns
    ('crime', 'city zone')
    >>> covariates.fit(pd.DataFrame({"crime": [10, 30], "city zone": ["inner", "outer"]}))[1]
       I(crime / 10)  city zone[T.outer]
    0            1.0                 0.0
    1            3.0                 1.0
    """

    text: str
    terms: tuple[Term, ...] = field(compare=False)
    plan: Plan | None = field(default=None, compare=False)
    like_r: bool = field(default=True, compare=False)

    @classmethod
    def parse(cls, text: "str | Covariates") -> "Covariates":
        """Read text such as "income + crime", which may start with a ~. Covariates pass through."""
        if isinstance(text, Covariates):
            return text
        if not isinstance(text, str):
            raise InputError(f'Covariates are text such as "income + crime", not a {type(text).__name__}.')
        tokens = tokenize(text.strip().removeprefix("~"))
        if len(split(tokens, "~")) > 1 or any(split_summands(tokens)[1:]):
            raise InputError(
                f'Covariates take no outcome, group or offset: write them as in "income + crime", not {text!r}.'
            )
        if not (terms := [term for term in expand(tokens) if term]):
            raise InputError(f'The covariates {text!r} name no column. Write them as in "income + crime".')
        return cls(text, ((), *terms))

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that they read."""
        return columns_of(factors_of(self.terms))

    def fit(self, table: pd.DataFrame) -> tuple["Covariates", pd.DataFrame]:
        """These covariates with their plan, and their columns over complete rows."""
        raw = evaluate(factors_of(self.terms), table, {})
        levels = fit_levels(raw, self.plan)
        values = encode(raw, levels)
        plan = self.plan or Plan.fit(self.terms, (), values, levels, self.like_r)
        matrix = plan.fixed.matrix(values, levels, len(table))
        return replace(self, plan=plan), pd.DataFrame(matrix[:, 1:], table.index, list(plan.fixed.names[1:]))

    def __repr__(self) -> str:
        return repr(self.text)
