"""Domains: the sets of rows, such as areas or subgroups, that each get one estimate."""

from collections.abc import Sequence
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, examples
from spmlm_pymc._types import Array
from spmlm_pymc.mappers.levels import distinct
from spmlm_pymc.periods import periods_if_any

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

    def shares(self, sizes: Array, otherwise: Array) -> Array:
        """Each row's share of its domain's size. Where that is 0, the rows count as the other values say."""
        sizes = np.where((self.sum(sizes) > 0)[self.codes], sizes, otherwise)
        return np.divide(sizes, self.sum(sizes)[self.codes], out=np.zeros(len(sizes)), where=sizes > 0)


def in_order(values: pd.Series) -> tuple[pd.Index, Array]:
    """The distinct values, and each row's position among them. Text that names periods is in the order of time."""
    labels, codes = distinct(values)
    if isinstance(labels, pd.CategoricalIndex) or (periods := periods_if_any(labels)) is None:
        return labels, codes
    return labels[np.argsort(periods[1])], periods[1][codes]


def column_names(by: By, option: str = "by") -> list[str]:
    names = list(by) if isinstance(by, list | tuple | pd.Index) else [by]
    for name in names:
        if not isinstance(name, str):
            raise InputError(
                f"{option}= takes a column's name or a list of them, not a {type(name).__name__}. Add it to the table."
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
            f"such as {values[negative][0]:g}. Correct them: a code for a missing value is the usual cause."
        )
    return values
