"""From a table to rows of numbers, in the same way for the fitted rows and for new ones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._messages import InputError, examples
from spmlm_pymc._options import OPTIONS, Options
from spmlm_pymc._types import Array
from spmlm_pymc.formulas import Design, Formula, Matrices, Source
from spmlm_pymc.formulas.formula import columns_of
from spmlm_pymc.formulas.terms import factors_of
from spmlm_pymc.mappers import Projector
from spmlm_pymc.spec.columns import counts, numbers
from spmlm_pymc.spec.dependence import PARAMETERS
from spmlm_pymc.spec.families import Family, KnownErrors, family_called
from spmlm_pymc.spec.rows import Rows
from spmlm_pymc.spec.scales import constant_of
from spmlm_pymc.spec.sizes import log_exposure, note_unexposed
from spmlm_pymc.spec.spread import spread_terms
from spmlm_pymc.spec.standard_errors import (
    note_scale,
    note_without_errors,
    precisions,
    require_fitting_pair,
    require_weighable,
)
from spmlm_pymc.structures import Component
from spmlm_pymc.tables import complete_rows

ISOLATE = "isolate"
# Rises when a default prior or the reading of a table is corrected. A saved fit keeps the edition that made it.
EDITION = 3


@dataclass(frozen=True, eq=False)
class Encoder:
    """What the user asked for, and after `fit` what was learned from the table: categories, groups and labels."""

    formula: Formula
    family: Family
    components: Mapping[str, Component]  # by group, in the formula's order
    options: Options  # the plain ones
    edition: int = EDITION
    keeps_gaps: bool = False  # whether a row stays without its outcome, as a neighbour of others
    _design: Design | None = None
    spread: Design | None = None  # that of log σe
    _constant: Array | None = None

    @classmethod
    def of(
        cls, formula: Formula, components: Mapping[str, Component], options: Mapping[str, Any], edition: int
    ) -> Self:
        """From the plain options among those given. The others get their defaults."""
        plain = {name: options.get(name, option.default) for name, option in OPTIONS.items() if option.plain}
        family = KnownErrors() if plain["se"] else family_called(plain["family"])
        if (ends := plain["suppressed"]) is not None:
            plain["suppressed"] = int(ends[0]), int(ends[1])
            family = replace(family, suppressed=range(int(ends[0]), int(ends[1]) + 1))
        mapped = tuple(column for component in components.values() for column in component.mapper.columns)
        if plain["sigma"] is not None:
            mapped += columns_of(factors_of(spread_terms(plain["sigma"], formula)))
        linked = any(options.get(option) is not None for option in PARAMETERS)
        keeps_gaps = linked and plain["missing"] == "drop" and edition > 2
        return cls(replace(formula, mapped=mapped), family, components, cast(Options, plain), edition, keeps_gaps)

    def using(self, **options: Any) -> Self:
        return replace(self, options=cast(Options, {**self.options, **options}))

    @property
    def roles(self) -> dict[str, str]:
        """The columns that options name, by option."""
        return {name: cast(str, one) for name, one in self.options.items() if OPTIONS[name].column and one is not None}

    @property
    def isolates(self) -> str:
        return self.options["isolates"]

    @property
    def missing(self) -> str:
        return self.options["missing"]

    @property
    def design(self) -> Design:
        assert self._design is not None
        return self._design

    @property
    def spread_formula(self) -> Formula | None:
        """The terms of sigma= as a formula of their own. It reads the columns of ids as the model's formula does."""
        if (text := self.options["sigma"]) is None:
            return None
        return Formula(text, self.formula.response, spread_terms(text, self.formula), (), {}, panel=self.formula.labels)

    @property
    def coefficients(self) -> tuple[str, ...]:
        return (*["Intercept"] * self._adds_intercept, *self.design.coefficients, *[ISOLATE] * self._adds_isolate)

    @property
    def _adds_intercept(self) -> bool:
        """Cutpoints give the outcome a free level, whatever the formula says."""
        return self.family.has_cutpoints and self.design.coefficients[:1] != ("Intercept",)

    @property
    def _adds_isolate(self) -> bool:
        return self.isolates == "intercept"

    @property
    def has_intercept(self) -> bool:
        return self.coefficients[:1] == ("Intercept",)

    @property
    def constant(self) -> Array:
        """The coefficients c for which Xc = 1: the intercept, or every level of a category. Zeros if there are none."""
        return np.eye(1, len(self.coefficients))[0] * self.has_intercept if self._constant is None else self._constant

    @property
    def sources(self) -> list[Source]:
        """What each of X's columns reads. Lags are columns of their own, and the isolates take up their origins."""
        own, first = list(self.design.fixed_sources), len(self.design.fixed_sources) - self.design.n_lagged
        own[first:] = [Source(*(frozenset(map("lag({})".format, names)) for names in one)) for one in own[first:]]
        isolates = Source(frozenset().union(*(source.columns for source in own[first:])))
        return [*[Source()] * self._adds_intercept, *own, *[isolates] * self._adds_isolate]

    @property
    def sizes(self) -> dict[str, int]:
        """The number of effects in each group, for each term."""
        return {name: component.structure.n_effects for name, component in self.components.items()}

    @property
    def columns(self) -> list[str]:
        """Every column that fitting reads."""
        of_areas = [column for component in self.components.values() for column in component.structure.columns]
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
                f"Pass the column itself as exposure=, or add offset({offset}) to the formula."
            )
        if offset in table and (empty := table[offset].isin([-np.inf]).to_numpy()).any():
            raise InputError(
                f"The offset {offset!r} is log 0 in {empty.sum()} rows ({examples(table.index[empty])}). "
                "Pass the column without its logarithm as exposure=, which takes zeros."
            )
        if columns is None and "se" in self.roles and self.edition > 2:
            require_fitting_pair(self.formula.response, self.roles["se"], table.columns)
        # A row stays without its outcome if that is a withheld count, or if it stands for an area without an estimate.
        gaps_allowed = columns is None and (self.family.suppressed or "se" in self.roles)
        optional = [*self.formula.response.columns] if gaps_allowed else []
        if columns is None and self.keeps_gaps:
            optional = [name for name in self.formula.response.columns if name not in self.formula.predictors]
        return complete_rows(
            table,
            columns or self.columns,
            labels=self.formula.labels,
            categories=self.formula.categories,
            missing=self.missing,
            verb=verb,
            optional=[*optional, self.roles.get("se", "")],
            withheld=self.family.suppressed or None,
            drop_totals=columns is None and self.edition > 2,
            literal=self.edition < 3,
        )

    def fit(self, table: pd.DataFrame, weights: sparse.csr_array | None) -> tuple[Self, Rows]:
        """Learn from a cleaned table, and encode it. `weights` is the row-standardised W of lag().

        A row without exposure, or without its standard error, says nothing. It is left out, but its group keeps an
        effect.
        """
        design, matrices = Design.fit(self.formula, table)
        components, projectors = {}, {}
        for name, one in self.components.items():
            components[name], projectors[name] = one.fit(
                self.formula, name, table, matrices.fixed, matrices.random[name]
            )
        family = self.family.bind(matrices.outcome, self.options["event"])
        spread = Design.fit(terms, table)[0] if (terms := self.spread_formula) else None
        fitted = replace(self, _design=design, spread=spread, components=components, family=family)
        rows = fitted._rows(table, matrices, projectors, weights)
        if "se" in self.roles and self.edition > 2 and self.informative(rows).any():
            require_weighable(rows[self.informative(rows)], self.roles["se"], fitted.has_intercept)
            note_scale(self.formula.response, self.roles["se"], table)
        if (useful := self.informative(rows)).all():
            return fitted._with_constant(rows)
        if "se" in self.roles:
            note_without_errors(rows[~useful], len(rows), self.missing)
        else:
            note_unexposed(rows[~useful], family, len(rows))
        fitted = replace(fitted, _design=Design.fit(self.formula, table[useful])[0])
        return fitted._with_constant(fitted.encode(table[useful]))

    def _with_constant(self, rows: Rows) -> tuple[Self, Rows]:
        known = self.has_intercept or self.edition < 3
        return self if known else replace(self, _constant=constant_of(rows.X)), rows

    def informative(self, rows: Rows) -> Array:
        return np.isfinite(rows.y + rows.trials) if "se" in self.roles else rows.offset > -np.inf

    def encode(
        self,
        table: pd.DataFrame,
        weights: sparse.csr_array | None = None,
        projectors: dict[str, Projector] | None = None,
    ) -> Rows:
        """Encode another cleaned table, which need not have the outcome. `projectors` may give each group's A."""
        if projectors is None:
            projectors = {name: one.project(self.formula, name, table) for name, one in self.components.items()}
        return self._rows(table, self.design.encode(table), projectors, weights)

    def with_lags(self, X: Array, weights: sparse.csr_array) -> Array:
        """X, changed in place so that the columns of lag() are multiplied by W, and the isolates are marked."""
        stop = X.shape[1] - self._adds_isolate
        lagged = slice(stop - self.design.n_lagged, stop)
        X[:, lagged] = weights @ X[:, lagged]
        X[:, stop:] = (np.diff(weights.indptr) == 0)[:, None]
        return X

    def centre(self, rows: Rows) -> Array:
        """What to take from the columns of `rows.dense()`: their means, if an intercept can make up for that."""
        return rows.means() * np.append(self.constant == 0, [True, True]) * self.constant.any()

    def _rows(
        self,
        table: pd.DataFrame,
        matrices: Matrices,
        projectors: dict[str, Projector],
        weights: sparse.csr_array | None,
    ) -> Rows:
        n = len(table)
        trials = table[self.roles["trials"]] if "trials" in self.roles else matrices.trials
        trials = np.broadcast_to(1.0, n) if trials is None else counts(trials, "trials column")
        trials = precisions(table[self.roles["se"]]) if "se" in self.roles else trials
        y = np.full(n, np.nan) if matrices.outcome is None else self.family.encode(matrices.outcome, trials)
        X = matrices.fixed
        if self._adds_intercept:
            X = np.column_stack([np.ones(n), X])
        if self._adds_isolate:
            X = np.column_stack([X, np.zeros(n)])
        X, offset = X if weights is None else self.with_lags(X, weights), self._offset(table, matrices.offset)
        Z = self.spread.encode(table).fixed if self.spread else np.empty((n, 0))
        return Rows(table.index, y, X, projectors, matrices.random, offset, trials, np.broadcast_to(0.0, n), Z)

    def _offset(self, table: pd.DataFrame, of_formula: pd.Series | None) -> Array:
        """The sum of the formula's offsets, that of offset=, and the logarithm of the exposure."""
        total, link = np.broadcast_to(0.0, len(table)), self.family.link
        for column in (of_formula, table.get(self.roles.get("offset"))):
            if column is None:
                continue
            offset = numbers(column, "offset")
            if "exposure" not in self.family.takes and (empty := offset == -np.inf).any():
                raise InputError(
                    f"The offset {column.name!r} is log 0 in {empty.sum()} rows ({examples(table.index[empty])}). "
                    "Drop those rows."
                )
            if self.family.discrete and (huge := np.isfinite(offset) & (np.abs(offset) > 50)).any():
                raise InputError(
                    f"The offset {column.name!r} is beyond ±50 in {huge.sum()} rows ({examples(offset[huge])}). "
                    f"It is added on the {link} scale, so for counts it must be the logarithm of the exposure. "
                    "For expected counts or people at risk, pass exposure= in its place."
                )
            total = total + offset
        return total + log_exposure(table[self.roles["exposure"]]) if "exposure" in self.roles else total
