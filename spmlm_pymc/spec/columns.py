"""Checks of the columns that must hold numbers or counts."""

import numpy as np
import pandas as pd

from spmlm_pymc._codes import numeric_codes
from spmlm_pymc._messages import InputError, examples
from spmlm_pymc._types import Array


def never_varies(name: object, value: object, n: int) -> InputError:
    return InputError(
        f"The outcome {name!r} never varies: it is {value} in all {n:,} rows. "
        "Check the column, and any filter on the rows."
    )


def numbers(column: pd.Series, role: str, remedy: str = "Convert it to numbers.") -> Array:
    if (codes := numeric_codes(column)) is not None:
        return codes
    if not pd.api.types.is_numeric_dtype(column):
        raise InputError(
            f"The {role} {column.name!r} holds labels ({examples(column.unique())}), not numbers. {remedy}"
        )
    return column.to_numpy(float, na_value=np.nan)


def counts(column: pd.Series, role: str) -> Array:
    values = numbers(column, role)
    whole = values.round()
    for fault, wrong in (("negative", values < 0), ("fractional", np.abs(values - whole) > 1e-9)):
        if wrong.any():
            raise InputError(
                f"The {role} {column.name!r} must be counts, and {wrong.sum()} of its values are {fault} "
                f"({examples(values[wrong])}). Give the counts themselves, with trials= or exposure= for a rate."
            )
    return whole
