"""Value labels, as Stata, SPSS and SAS have them: a category that is known both by its label and by its code."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import pandas as pd

from spmlm_pymc._types import Array


class Coded(str):
    """A label that keeps its code. As a category of a column, it follows the column through any filter or join.

    >>> Coded("female", 2) == "female", Coded("female", 2).code
    (True, 2)
    """

    code: float | str

    def __new__(cls, label: str, code: float | str) -> Self:
        coded = super().__new__(cls, label)
        coded.code = code
        return coded

    def __reduce__(self) -> tuple[Any, ...]:
        return Coded, (str(self), self.code)


def code_of(value: Any) -> Any:
    """The code of a label. Any other value is its own code."""
    return value.code if isinstance(value, Coded) else value


def codes_of(values: Iterable[Any]) -> pd.Index | None:
    """The codes of distinct values, or None if none of them is a label."""
    values = list(values)
    return pd.Index(list(map(code_of, values))) if any(isinstance(value, Coded) for value in values) else None


def numeric_codes(column: Any) -> Array | None:
    """The numbers behind a labelled column, with NaN for its gaps. None for any other column.

    Labels that are other numbers than their codes, as Stata's `encode` makes them, have two readings and give None.
    """
    if not isinstance(getattr(column, "dtype", None), pd.CategoricalDtype):
        return None
    values = pd.Categorical(column)
    labels = values.categories
    if not all(isinstance(label, Coded) and not isinstance(label.code, str) for label in labels):
        return None
    codes, written = np.array([label.code for label in labels], float), pd.to_numeric(labels, errors="coerce")
    if not written.hasnans and (written != codes).any():
        return None
    return np.append(codes, np.nan)[values.codes]


def is_called(value: Any, name: object) -> bool:
    """Whether `name` is this value, its text or its code."""
    return any(one == name or str(one) == str(name) for one in (value, code_of(value)))
