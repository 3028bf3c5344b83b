"""Domains: the sets of rows, such as areas or subgroups, that each get one estimate."""

from collections.abc import Sequence
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, examples
from spmlm_pymc._types import Array

By: TypeAlias = str | Sequence[str]


class Domains(NamedTuple):
    labels: pd.Index
    codes: Array  # each row's position among the labels

    @classmethod
    def crossed(cls, columns: Sequence[tuple[pd.Index, Array]], n_rows: int) -> Self:
        """The combinations that occur, in order, from each column's labels and codes. No column gives one domain."""
        codes = np.zeros(n_rows, dtype=np.int64)
        for labels, within in columns:
            codes = pd.factorize(codes * len(labels) + within, sort=True)[0]
        members = np.empty(codes.max() + 1, dtype=np.int64)
        members[codes] = np.arange(n_rows)
        levels = [labels[within[members]] for labels, within in columns] or [pd.Index(["all"])]
        return cls(pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0], codes)

    def sum(self, values: Array) -> Array:
        return np.bincount(self.codes, values, len(self.labels))


def column_names(by: By) -> list[str]:
    names = list(by) if isinstance(by, list | tuple | pd.Index) else [by]
    for name in names:
        if not isinstance(name, str):
            raise InputError(
                f"by= takes a column's name or a list of names, not a {type(name).__name__}. Add it to the table."
            )
    return list(dict.fromkeys(names))  # type: ignore[arg-type]


def require_name(option: str, name: object) -> None:
    if name is not None and not isinstance(name, str):
        raise InputError(f"{option}= takes a column's name, not a {type(name).__name__}. Add it to the table.")


def not_negative(column: pd.Series, role: str) -> Array:
    """A column of sizes or weights."""
    if column.dtype.kind not in "biuf":
        raise InputError(
            f"The {role} {column.name!r} are labels ({examples(column.unique())}). Convert them to numbers."
        )
    values = column.to_numpy(float)
    if (negative := values < 0).any():
        raise InputError(
            f"The {role} {column.name!r} are negative in {negative.sum():,} rows ({examples(column.index[negative])}), "
            f"such as {values[negative][0]:g}. They count the people that a row stands for. Correct them: a code for "
            "a missing value is the usual cause."
        )
    return values
