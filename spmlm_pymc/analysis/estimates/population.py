"""The rows over which an estimate is taken: the fitted ones, or the cells of a census table."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from spmlm_pymc._messages import InputError, examples, unknown, warn
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.estimates.atlas import Atlas
from spmlm_pymc.analysis.estimates.domains import By, Domains, column_names, in_order, not_negative, require_name
from spmlm_pymc.analysis.estimates.empty_areas import rows_for_empty_areas
from spmlm_pymc.analysis.estimates.unobserved import unobserved_rows
from spmlm_pymc.analysis.prediction import scenarios
from spmlm_pymc.analysis.prediction.measures import predictor_columns, unit_columns, units, without_outcome
from spmlm_pymc.geography import Areas, require_same_groups
from spmlm_pymc.mappers.levels import Levels, distinct
from spmlm_pymc.spec import Encoder, ModelSpec
from spmlm_pymc.tables import complete_rows, read_table, subtotals

REMEDY = "A total without those rows would be wrong. Fill them in, or drop them yourself."


@dataclass(frozen=True, eq=False)
class Population:
    """Checked rows, with the domain of each and its weight there."""

    spec: ModelSpec
    whole: pd.DataFrame | None  # as it was given; None for the fitted rows
    table: pd.DataFrame  # the real rows, and then any that stand in for missing ones
    by: list[str]
    domains: Domains
    sizes: Array  # the people, trials or exposure of each row
    copies: Array  # how many rows like itself each row stands for
    shares: Array  # what each row counts where all rows of its domain have a size of 0
    n_real: int
    size: str | None
    strata: list[str] = field(default_factory=list)  # by which the weights are standardised
    standard_weights: Array | None = None

    @classmethod
    def of(cls, spec: ModelSpec, data: Any, by: By | None, size: str | None, posterior: xr.Dataset | None) -> Self:
        """The posterior only helps to merge similar rows, where many of them stand in for empty areas."""
        require_name("size", size)
        names = default_by(spec) if by is None else column_names(by)
        atlas, whole, has_units = Atlas.of(spec, names), None, True
        if data is None:
            table, row_units, stand_ins = _fitted_rows(spec, atlas, names, size, posterior)
        else:
            whole, table, has_units = _given_rows(spec, atlas, data, names, size)
            row_units, stand_ins = _units(spec, table), np.empty(0)
            row_units = row_units if has_units else np.ones(len(table))
        n_real, columns = len(row_units), _Columns(table, atlas, names, spec.encoder.edition > 2)
        sizes, shares = np.append(row_units, 0 * stand_ins), np.append(np.ones(n_real), stand_ins)
        own, copies = unit_columns(spec.encoder), np.ones(len(table))
        if size is not None and size not in table:
            areas = Domains(columns.atlas.areas.ids, columns.homes)  # type: ignore[union-attr]
            sizes = areas.shares(sizes, shares) * not_negative(columns.of_areas(size), "sizes")[areas.codes]
        elif size is not None and not (size in own and has_units):
            if np.ptp(row_units):
                warn(
                    f"Each row counts {size!r} times, each time with its own {examples(own)}. To weigh the rows by "
                    f"{size!r} alone, pass a table without {examples(own)}."
                )
            counts = not_negative(table[size], "sizes")
            sizes, copies = sizes * counts, counts if has_units else copies
        domains = Domains.crossed([columns.labelled(name) for name in names], len(table))
        return cls(spec, whole, table, names, domains, sizes, copies if own else sizes, shares, n_real, size)

    @cached_property
    def encoder(self) -> Encoder:
        return self.spec.encoder.using(se=None)

    @cached_property
    def atlas(self) -> Atlas | None:
        return Atlas.of(self.spec, self.by)

    @property
    def predictors(self) -> pd.DataFrame:
        return without_outcome(self.encoder, self.table)

    @property
    def visible(self) -> pd.DataFrame:
        """The table that a user's function gets. It has the columns that no model reads too, if the user gave them."""
        if self.whole is None:
            return self.table
        others = [name for name in self.whole.columns.drop_duplicates(keep=False) if name not in self.table]
        rest = self.whole[others].reset_index(drop=True).reindex(range(len(self.table)))
        return pd.concat([self.table.reset_index(drop=True), rest], axis=1).set_axis(self.table.index)

    @property
    def units_and_copies(self) -> tuple[Array, Array]:
        """The exposure or trials of each copy of a row, and the number of copies."""
        return np.divide(self.sizes, self.copies, out=np.ones(len(self.sizes)), where=self.copies > 0), self.copies

    @cached_property
    def weights(self) -> Array:
        """Each row's share of its domain."""
        labels = self.domains.labels
        if self.size is not None and len(empty := labels[self.domains.sum(self.sizes) == 0]):
            warn(
                f"{len(empty):,} of the {len(labels):,} estimates ({examples(empty)}) have a size of 0, so their rows "
                "count alike."
            )
        return self.domains.shares(self.sizes, self.shares) if self.standard_weights is None else self.standard_weights

    def on_map(self) -> tuple[Areas, Array, Array]:
        """The map, the domain of each of its areas or else −1, and whether each has fitted rows."""
        if (atlas := self.atlas) is None:
            raise InputError("This model has no areas to draw. Give it a map, as in mlm(formula, data, areas).")
        homes, domain_of = atlas.locate(self.table), np.full(len(atlas.areas), -1)
        domain_of[homes] = self.domains.codes
        if (split := domain_of[homes] != self.domains.codes).any():
            raise InputError(
                f"A map shows one estimate for each {atlas.name!r}, and {examples(self.by)} gives several in some "
                f"({examples(atlas.areas.ids[np.unique(homes[split])])}). Pass only the rows of one subgroup or period."
            )
        return atlas.areas, domain_of, atlas.has(self.spec.table if self.spec.in_memory else self.spec.source)


@dataclass(frozen=True, eq=False)
class _Columns:
    """The columns of the rows, and those of the areas that they lie in."""

    table: pd.DataFrame
    atlas: Atlas | None
    by: list[str]
    by_time: bool  # whether periods are listed in the order of time, as they are not for fits of earlier releases

    @cached_property
    def homes(self) -> Array:
        """Each row's position on the map."""
        assert self.atlas is not None
        return self.atlas.locate(self.table)

    def of_areas(self, name: str) -> pd.Series:
        """A column of the map, which needs a value only in the areas that are here. The others repeat one of those."""
        assert self.atlas is not None
        column, used = self.atlas.table[name], np.unique(self.homes)
        cleaned, _ = complete_rows(column.iloc[used].to_frame(), [name], labels=self.by, missing="raise", remedy=REMEDY)
        return cleaned[name].iloc[np.searchsorted(used, np.arange(len(column))).clip(max=len(used) - 1)]

    def labelled(self, name: str) -> tuple[pd.Index, Array]:
        """A column's distinct values, and each row's position among them. Areas are named as their map names them."""
        if self.atlas and name == self.atlas.name:
            return self.atlas.areas.ids.rename(name), self.homes
        if name in self.table:
            return in_order(self.table[name]) if self.by_time else distinct(self.table[name])
        labels, codes = distinct(self.of_areas(name))
        return labels, codes[self.homes]


def _given_rows(
    spec: ModelSpec, atlas: Atlas | None, data: Any, by: list[str], size: str | None
) -> tuple[pd.DataFrame, pd.DataFrame, bool]:
    """The table without its totals, its checked columns, and whether they give the exposure or trials."""
    encoder, formula = spec.encoder, spec.encoder.formula
    labels = [*formula.labels, *(name for name in by if name not in encoder.columns)]
    whole = read_table(data, labels=labels)
    if (totals := subtotals(whole)).any():
        whole = whole[~totals]
    present = {str(name).strip() for name in [*whole.columns, *whole.index.names]}
    absent = [name for name in unit_columns(encoder) if name not in present]
    if absent and size is None:
        raise InputError(
            f"The table lacks {examples(absent)}, which says how much each row counts. Add that column, or name "
            "the one that counts each row's people as size=."
        )
    needed = [*predictor_columns(encoder), *(unit_columns(encoder) if not absent else ())]
    of_areas = () if atlas is None else atlas.table.columns
    needed += [name for name in [*by, size] if name is not None and (name in present or name not in of_areas)]
    checks: dict[str, Any] = {"labels": labels, "categories": formula.categories, "missing": "raise"}
    table, _ = complete_rows(whole, dict.fromkeys(needed), remedy=REMEDY, literal=encoder.edition < 3, **checks)
    for group in spec.groups:
        if isinstance(group.mapper, Levels):
            values = group.mapper.select(formula, group.name, table)
            require_same_groups(values, group.ids, group.mapper.project(values).codes)
    if absent:  # They are not used, but the encoder asks for them.
        unused = [name for name in unit_columns(encoder) if name not in (*table, *formula.response.columns)]
        table = table.assign(**dict.fromkeys(unused, 1.0))
    return whole, table, not absent


def _fitted_rows(
    spec: ModelSpec, atlas: Atlas | None, by: list[str], size: str | None, posterior: xr.Dataset | None
) -> tuple[pd.DataFrame, Array, Array]:
    """The real rows and any that stand in for empty areas, the real rows' units, and the others' weights."""
    if not spec.in_memory or spec.source is None:
        raise InputError("A model of partitioned data keeps no rows. Pass the table to take the estimates over.")
    table, row_units, stand_ins = spec.source, _units(spec, spec.source), np.empty(0)
    of_areas = [] if atlas is None else [name for name in atlas.table if name not in table]
    for name in [*by, size]:
        if name is not None and name not in (*table, *of_areas):
            raise InputError(
                f"{unknown('column', name, [*table, *of_areas])} A fit keeps only the columns that its model "
                "reads, and those of its areas. To use another, pass your table too."
            )
    needed = [name for name in [*by, size, *unit_columns(spec.encoder)] if name and name in table]
    if (unobserved := unobserved_rows(spec, needed)) is not None:
        table, row_units = pd.concat([table, unobserved]), np.append(row_units, _units(spec, unobserved))
    if atlas and len(atlas.columns) == 1 and (size in of_areas or (by and set(by) <= {atlas.name, *of_areas})):
        extra, stand_ins = rows_for_empty_areas(spec, atlas, table, row_units, posterior)
        table = pd.concat([table, extra]) if len(extra) else table
    return table, row_units, stand_ins


def _units(spec: ModelSpec, table: pd.DataFrame) -> Array:
    encoder, step = spec.encoder.using(se=None), scenarios.SLAB
    if not unit_columns(encoder):
        return np.ones(len(table))
    slabs = (encoder.encode(table.iloc[start : start + step], projectors={}) for start in range(0, len(table), step))
    return np.concatenate([units(encoder, rows) for rows in slabs])


def default_by(spec: ModelSpec) -> list[str]:
    if atlas := Atlas.of(spec):
        return atlas.columns
    if len(columns := spec.encoder.formula.group_columns) != 1:
        groups = f"the groups {examples(columns)}, and none has a map" if columns else "no groups"
        raise InputError(f"The model has {groups}. Name the column of the areas with by=, or pass by=[] for one total.")
    return list(*columns.values())
