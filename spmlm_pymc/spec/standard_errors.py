"""Checks of the standard errors that se= names: their size, and the scale that they are on."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.formulas.factors import Factor
from spmlm_pymc.formulas.values import outcome_of
from spmlm_pymc.spec.columns import numbers
from spmlm_pymc.spec.rows import Rows

# The samplers subtract sums of squares of about Σ(spread/se)². At this size, rounding moves a log-density by 0.002.
_LARGEST_SQUARES = 1e13
_OTHER_MEASURE = re.compile(r"(?i)(?<![a-z])(moe|margin|var|variance)(?![a-z])|_\d{3,4}P?M$")
_CONVERSIONS = {"logit": "se / (p * (1 - p))", "log": "se / estimate", "sqrt": "se / (2 * sqrt(estimate))"}


def precisions(column: pd.Series) -> Array:
    """1/se², and NaN where the standard error is missing."""
    errors = numbers(column, "standard error")
    if (wrong := errors <= 1e-150).any():  # the square of a smaller one is 0 too
        raise InputError(
            f"The standard error {column.name!r} is 0 or negative in {wrong.sum():,} rows "
            f"({examples(column.index[wrong])}). An error of 0 usually comes from one respondent, or from a share of "
            "0 or 1. Make it missing, and the model will estimate that area from the others."
        )
    return errors**-2.0


def require_weighable(rows: Rows, name: str, centred: bool) -> None:
    """Refuse errors so small beside the outcome's spread that rounding would corrupt the posterior."""
    y, precision = rows.y, rows.trials
    spread = np.sqrt(max(np.mean((y - centred * y.mean()) ** 2), np.median(1 / precision)))
    if (squares := spread**2 * precision).sum() <= _LARGEST_SQUARES:
        return
    tiny = squares > _LARGEST_SQUARES / len(y)
    errors = (float(f"{one:.2g}") for one in precision[tiny] ** -0.5)
    raise InputError(
        f"The standard error {name!r} is all but 0 in {tiny.sum():,} rows ({examples(rows.index[tiny])}): "
        f"{examples(errors, 3)}, where the outcome's spread is {spread:.2g}. Such an error is usually a rounded 0, "
        "from one respondent or one cluster. Make it missing, and the model will estimate that area from the others. "
        f"If the estimate is truly exact, raise its error to {2 * spread * np.sqrt(len(y) / _LARGEST_SQUARES):.1g}."
    )


def require_fitting_pair(response: Factor, name: str, columns: Collection[object]) -> None:
    """Refuse one of the two estimates of `direct_estimates` with the error of the other."""
    right = {"estimate": "se", "logit": "logit_se", "logit(estimate)": "logit_se"}.get(response.name.replace(" ", ""))
    if right not in (None, name) and name in ("se", "logit_se") and right in columns:
        raise InputError(
            f"The standard error {name!r} is not on the scale of the outcome {response.name!r}. "
            f"The table has one that is: pass se={right!r}."
        )


def note_scale(response: Factor, name: str, table: pd.DataFrame) -> None:
    """Say on which scale the errors are taken, unless the names of the outcome and the errors agree on it."""
    scale, own = _scale_named(response.name), _scale_named(name)
    if _OTHER_MEASURE.search(name):
        warn(
            f"{name!r} is taken for a standard error. If it is a margin of error, divide it by 1.645 for a level of "
            "90% or by 1.96 for 95%. If it is a variance, take its square root."
        )
    if (scale and scale == own) or not (own or _is_rescaled(response, table)):
        return
    conversion = _CONVERSIONS.get(scale or "", "se times the slope of the transform")
    advice = f" If they belong to {response.columns[0]!r} itself, make a column of {conversion}, and pass that as se=."
    warn(
        f"The standard errors {name!r} are taken as they are, to be on the scale of the outcome {response.name!r}."
        + advice * (response.name not in response.columns)
    )


def _scale_named(name: str) -> str | None:
    words = re.findall(r"[a-z]+\d*", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold().replace("ln", "log"))
    return next((word for word in words if word in ("logit", "log", "log2", "log10", "sqrt")), None)


def _is_rescaled(response: Factor, table: pd.DataFrame) -> bool:
    """Whether the outcome does more to its first column than shift it or change its sign."""
    first = response.columns[0]
    if response.name == first or table[first].dtype.kind not in "iuf":
        return False
    outcome = outcome_of(response, table, {}).to_numpy(float)
    known = np.isfinite(outcome)
    gaps = (outcome[known] - sign * table[first].to_numpy(float)[known] for sign in (1, -1))
    return len(response.columns) > 1 or all(np.ptp(gap) > 1e-9 * np.abs(outcome[known]).max() for gap in gaps)


def note_without_errors(rows: Rows, among: int, missing: str) -> None:
    if len(rows) == among:
        raise InputError(f"None of the {among:,} rows has both an outcome and a standard error. Check those columns.")
    fact = f"{len(rows):,} of the {among:,} rows ({examples(rows.index)}) have no standard error, or no outcome."
    if missing == "raise":
        raise InputError(f'{fact} Fill in the missing values, or pass missing="drop".')
    warn(f"{fact} They are left out, and the model estimates their areas from the others.")
