"""From a table to rows of numbers, in the same way for the fitted rows and for new ones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._messages import InputError, examples
from spmlm_pymc._types import Array
from spmlm_pymc.formulas import Design, Formula
from spmlm_pymc.spec.families import Family, counts, numbers
from spmlm_pymc.spec.rows import Rows
from spmlm_pymc.structures import Structure
from spmlm_pymc.tables import complete_rows

ISOLATE = "isolate"


@dataclass(frozen=True, eq=False)
class Encoder:
    """What the user asked for, and after `fit` what was learned from the table: categories, groups and labels."""

    formula: Formula
    family: Family
    structures: Mapping[str, Structure]  # by group, in the formula's order
    roles: Mapping[str, str]  # the columns of "trials" and "offset"
    isolates: str
    missing: str
    _design: Design | None = None

    @property
    def design(self) -> Design:
        assert self._design is not None
        return self._design

    @property
    def coefficients(self) -> tuple[str, ...]:
        return (*self.design.coefficients, *[ISOLATE] * (self.isolates == "intercept"))

    @property
    def has_intercept(self) -> bool:
        return self.coefficients[:1] == ("Intercept",)

    @property
    def sizes(self) -> dict[str, int]:
        """The number of areas in each group."""
        return {name: len(structure.ids) for name, structure in self.structures.items()}

    @property
    def columns(self) -> list[str]:
        """Every column that fitting reads."""
        of_areas = [column for structure in self.structures.values() for column in structure.columns]
        return list(dict.fromkeys([*self.formula.columns, *self.roles.values(), *of_areas]))

    def clean(
        self, table: pd.DataFrame, columns: list[str] | None = None, verb: str = "Dropped"
    ) -> tuple[pd.DataFrame, Array]:
        """The usable rows of the columns that are read, and which rows those are."""
        offset = self.roles.get("offset")
        # The nearest name, which an unknown column is offered, would be the exposure without its logarithm.
        if offset and offset not in table and offset.removeprefix("np.").startswith("log("):
            raise InputError(
                f"offset= takes a column's name, and does not compute {offset!r}. "
                "Add that logarithm to the table as a column, and give its name."
            )
        if offset in table and (empty := table[offset].isin([-np.inf]).to_numpy()).any():
            raise InputError(
                f"The offset {offset!r} is log 0 in {empty.sum()} rows ({examples(table.index[empty])}). "
                "A row with no exposure can have no events and says nothing about the rate: drop those rows."
            )
        return complete_rows(
            table,
            columns or self.columns,
            labels=self.formula.labels,
            categories=self.formula.categories,
            missing=self.missing,
            verb=verb,
        )

    def fit(self, table: pd.DataFrame, weights: sparse.csr_array | None, event: object) -> tuple[Self, Rows]:
        """Learn from a cleaned table, and encode it. `weights` is the row-standardised W."""
        design, matrices = Design.fit(self.formula, table)
        structures, codes = {}, {}
        for name, structure in self.structures.items():
            structures[name], codes[name] = structure.bind(self.formula.group_values(name, table), table)
        fitted = replace(self, _design=design, structures=structures, family=self.family.bind(matrices.outcome, event))
        return fitted, fitted._rows(table, matrices, codes, weights)

    def encode(self, table: pd.DataFrame, weights: sparse.csr_array | None = None) -> Rows:
        """Encode another cleaned table, which need not have the outcome."""
        values = {name: self.formula.group_values(name, table) for name in self.structures}
        codes = {name: structure.locate(values[name]) for name, structure in self.structures.items()}
        return self._rows(table, self.design.encode(table), codes, weights)

    def centre(self, rows: Rows) -> Array:
        """What to take from the columns of `rows.dense()`: their means, if an intercept can make up for that."""
        means = rows.means()
        return means * (np.arange(len(means)) > 0) * self.has_intercept

    def _rows(self, table: pd.DataFrame, matrices: Any, codes: dict[str, Array], weights: sparse.csr_array) -> Rows:
        n = len(table)
        zeros, trials = np.broadcast_to(0.0, n), np.broadcast_to(1.0, n)
        if "trials" in self.roles:
            trials = counts(table[self.roles["trials"]], "trials column")
        offset = self._offset(table[self.roles["offset"]]) if "offset" in self.roles else zeros
        y = np.full(n, np.nan) if matrices.outcome is None else self.family.encode(matrices.outcome, trials)
        X = matrices.fixed
        if self.isolates == "intercept":
            X = np.column_stack([X, np.diff(weights.indptr) == 0])
        return Rows(
            table.index, y, X, codes, matrices.random, offset, trials, zeros if weights is None else weights @ y
        )

    def _offset(self, column: pd.Series) -> Array:
        offset = numbers(column, "offset")
        if self.family.link != "identity" and (huge := np.abs(offset) > 50).any():
            raise InputError(
                f"The offset {column.name!r} is beyond ±50 in {huge.sum()} rows ({examples(offset[huge])}). "
                f"It is added on the {self.family.link} scale: pass a column that holds the logarithm of the exposure."
            )
        return offset
