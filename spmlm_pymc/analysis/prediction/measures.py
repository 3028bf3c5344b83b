"""What an answer measures: a mean, a rate, a share, or a mean on the scale from before a transform."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, unknown
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.prediction.original_scale import TRANSFORMS, Transform, transform_of
from spmlm_pymc.linalg.vectorised import exp, expit
from spmlm_pymc.spec import Encoder, Family, ModelSpec, Own, Rows

_ONE = np.ones((1, 1))


@dataclass(frozen=True, eq=False)
class Measure:
    """The expected outcome for one unit: one person, one trial or one unit of exposure."""

    spec: ModelSpec
    transform: Transform | None = None  # which is undone

    @classmethod
    def of(cls, spec: ModelSpec, original_scale: bool | str) -> Self:
        if not original_scale:
            return cls(spec)
        if spec.family.discrete:
            raise InputError(
                f"The estimates of a {spec.family.name} outcome are on its own scale already. Leave out "
                f"original_scale=."
            )
        if not spec.is_gaussian:
            raise InputError(
                f"The tails of a {spec.family.name} outcome are too heavy for a mean on the original scale: under a "
                'log it is infinite. Fit family="gaussian", or leave out original_scale=.'
            )
        if isinstance(original_scale, str) and original_scale not in TRANSFORMS:
            raise unknown("scale called", original_scale, TRANSFORMS)
        formula = spec.encoder.formula
        found = TRANSFORMS[original_scale] if isinstance(original_scale, str) else transform_of(formula)
        if found is None:
            raise InputError(
                f"The outcome {formula.outcome!r} shows no transform to undo. If the column is on another "
                f'scale, name that, as in original_scale="log". The scales are {", ".join(TRANSFORMS)}.'
            )
        return cls(spec, found)

    @property
    def family(self) -> Family:
        return self.spec.family

    @property
    def categories(self) -> tuple[object, ...]:
        """The categories that each get a share, for an ordinal outcome."""
        return self.family.labels if self.spec.family.has_cutpoints else ()

    @property
    def width(self) -> int:
        """The number of values for each row and draw."""
        return len(self.categories) or 1

    @property
    def is_linear(self) -> bool:
        """Whether the measure is η itself, so that rows can be averaged before the draws are applied."""
        return self.transform is None and self.family.link == "identity"

    @property
    def growth(self) -> float | None:
        """b, if adding δ to η multiplies the measure, less its `floor`, by exp(bδ)."""
        if self.transform:
            return self.transform.growth
        return 1.0 if self.family.link == "log" else None

    @property
    def floor(self) -> float:
        return -self.transform.shift if self.transform else 0.0

    def __call__(self, eta: Array, own: Own) -> Array:
        """(width, rows, S). In `own`, `sigma2_e` may hold a variance for each row.

        Known errors are those of a measurement, and add nothing to the quantity that is measured.
        """
        family = self.family
        if self.transform:
            return self.transform.mean(eta, own.get("sigma2_e", np.zeros(1)))[None]
        if self.categories:
            return family.probabilities(eta, own)
        if family.link == "logit":
            return expit(eta)[None]
        if family.link == "log":
            found = exp(eta)
            found *= family.mean(np.zeros((1, 1)), _ONE, own)
            return found[None]
        return family.mean(eta, _ONE, own)[None]

    def observed(self, y: Array) -> Array:
        """(width, ...): outcomes on the measure's scale."""
        if self.categories:
            return np.array([y == k for k in range(self.width)], dtype=float)
        return (self.transform.undo(y) if self.transform else y)[None]


def has_exposure(encoder: Encoder) -> bool:
    """Whether the offset is the logarithm of an exposure."""
    return "exposure" in encoder.family.takes


def unit_columns(encoder: Encoder) -> list[str]:
    """The columns that give a row's exposure or trials."""
    formula, roles = encoder.formula, ["trials", *["exposure", "offset"] * has_exposure(encoder)]
    factors = [formula.trials] if formula.trials else formula.offsets * has_exposure(encoder)
    names = [encoder.roles[role] for role in roles if role in encoder.roles]
    return list(dict.fromkeys([*names, *(name for factor in factors for name in factor.columns)]))


def predictor_columns(encoder: Encoder) -> list[str]:
    """The columns on which the expected outcome for one unit depends."""
    formula = encoder.formula
    in_terms = {*formula.labels, *(name for factor in formula.factors for name in factor.columns)}
    names = [*formula.predictors, *filter(None, [encoder.roles.get("offset")])]
    return [name for name in dict.fromkeys(names) if name in in_terms or name not in unit_columns(encoder)]


def without_outcome(encoder: Encoder, table: pd.DataFrame) -> pd.DataFrame:
    """The table without the columns that only the formula's left side reads, since some rows may lack those."""
    kept = {*encoder.formula.predictors, *encoder.roles.values()}
    left = [name for name in encoder.formula.columns if name not in kept]
    return table.drop(columns=left, errors="ignore")


def units(encoder: Encoder, rows: Rows) -> Array:
    """Each row's exposure or trials, or else 1."""
    if has_exposure(encoder):
        return np.exp(rows.offset)
    return rows.trials if "trials" in encoder.family.takes else np.ones(len(rows))
