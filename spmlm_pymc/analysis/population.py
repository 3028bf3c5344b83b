"""The rows over which an estimate is taken: the fitted ones, or the cells of a census table."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, examples, unknown, warn
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.atlas import Atlas
from spmlm_pymc.analysis.domains import By, Domains, column_names, not_negative, require_name
from spmlm_pymc.analysis.measures import has_exposure, unit_columns, units
from spmlm_pymc.analysis.stand_ins import stand_ins
from spmlm_pymc.geography import Areas
from spmlm_pymc.spec import Encoder, ModelSpec
from spmlm_pymc.structures.levels import distinct
from spmlm_pymc.tables import complete_rows, read_table

SLAB = 2**16  # rows that are encoded at a time
_REMEDY = "A total without those rows would be wrong. Fill them in, or drop them yourself."


@dataclass(frozen=True, eq=False)
class Population:
    """Checked rows, with the domain of each and its weight there."""

    spec: ModelSpec
    whole: pd.DataFrame | None  # as it was given; None for the fitted rows
    table: pd.DataFrame
    by: list[str]
    size: str | None
    n_real: int  # the rows after these stand in for areas without any
    has_units: bool = True  # whether the table gives the exposure or trials

    @classmethod
    def of(cls, spec: ModelSpec, data: Any, by: By | None, size: str | None, beta: Array) -> Self:
        """`beta` is a guess at the coefficients, which only helps to choose typical rows."""
        require_name("size", size)
        names = _default_by(spec) if by is None else column_names(by)
        if data is None:
            return cls._fitted(spec, names, size, beta)
        encoder, formula = spec.encoder, spec.encoder.formula
        labels = [*formula.labels, *(name for name in names if name not in encoder.columns)]
        whole = read_table(data, labels=labels)
        present = {str(name).strip() for name in [*whole.columns, *whole.index.names]}
        absent = [name for name in unit_columns(encoder) if name not in present]
        if absent and size is None:
            raise InputError(
                f"The table lacks {examples(absent)}, which says how much each row counts. Add that column, or name "
                "the one that counts each row's people as size=."
            )
        terms = [name for factor in formula.factors for name in factor.columns]
        offsets = [name for factor in formula.offsets for name in factor.columns] + [encoder.roles.get("offset")]
        needed = [*terms, *formula.labels, *(unit_columns(encoder) if not absent else ())]
        needed += offsets * (not has_exposure(encoder))
        of_areas = () if (atlas := Atlas.of(spec, names)) is None else atlas.table.columns
        needed += [name for name in [*names, size] if name in present or name not in of_areas]
        columns = [name for name in dict.fromkeys(needed) if name is not None]
        checks: dict[str, Any] = {"labels": labels, "categories": formula.categories, "missing": "raise"}
        table, _ = complete_rows(whole, columns, remedy=_REMEDY, **checks)
        if absent:  # They are not used, but the encoder asks for them.
            unused = [name for name in unit_columns(encoder) if name not in (*table, *formula.response.columns)]
            table = table.assign(**dict.fromkeys(unused, 1.0))
        return cls(spec, whole, table, names, size, len(table), has_units=not absent)

    @classmethod
    def _fitted(cls, spec: ModelSpec, by: list[str], size: str | None, beta: Array) -> Self:
        if not spec.in_memory or spec.source is None:
            raise InputError("A model of partitioned data keeps no rows. Pass the table to take the estimates over.")
        table, atlas = spec.source, Atlas.of(spec, by)
        of_areas = [] if atlas is None else [name for name in atlas.table if name not in table]
        for name in [*by, size]:
            if name is not None and name not in (*table, *of_areas):
                raise InputError(
                    f"{unknown('column', name, [*table, *of_areas])} A fit keeps only the columns that its model "
                    "reads, and those of its areas. To use another, pass your table too."
                )
        if atlas and len(atlas.columns) == 1 and (size in of_areas or (by and set(by) <= {atlas.name, *of_areas})):
            extra = stand_ins(spec, atlas, beta)
            table = pd.concat([table, extra]) if len(extra) else table
        return cls(spec, None, table, by, size, len(spec.source))

    @cached_property
    def encoder(self) -> Encoder:
        return self.spec.encoder.using(se=None)

    @cached_property
    def atlas(self) -> Atlas | None:
        return Atlas.of(self.spec, self.by)

    @cached_property
    def domains(self) -> Domains:
        return Domains.crossed([self._labelled(name) for name in self.by], len(self.table))

    @cached_property
    def sizes(self) -> Array:
        """The people, trials or exposure of each row."""
        n, size, own = len(self.table), self.size, unit_columns(self.encoder)
        found = np.ones(n)
        if not self.spec.links:  # This also finds a bad row before any long work.
            slabs = (self.encoder.encode(self.table.iloc[at : at + SLAB], codes={}) for at in range(0, n, SLAB))
            found = np.concatenate(
                [units(self.encoder, rows) if self.has_units else np.ones(len(rows)) for rows in slabs]
            )
        if size is not None and size not in self.table:
            areas = Domains(self._map.areas.ids, self._homes)
            return _shares(found, areas) * not_negative(self._of_areas(size), "sizes")[areas.codes]
        if size is not None and not (size in own and self.has_units):
            if np.ptp(found):
                warn(
                    f"Each row counts {size!r} times, each time with its own {examples(own)}. To weigh the rows by "
                    f"{size!r} alone, pass a table without {examples(own)}."
                )
            found = found * not_negative(self.table[size], "sizes")
        found[self.n_real :] = 0
        return found

    @cached_property
    def weights(self) -> Array:
        """Each row's share of its domain. Where a domain's size is 0, its rows count alike."""
        labels = self.domains.labels
        if self.size is not None and len(empty := labels[self.domains.sum(self.sizes) == 0]):
            warn(
                f"{len(empty):,} of the {len(labels):,} estimates ({examples(empty)}) have a size of 0, so their rows "
                "count alike."
            )
        return _shares(self.sizes, self.domains)

    def on_map(self) -> tuple[Areas, Array, Array]:
        """The map, the domain of each of its areas or else −1, and whether each has fitted rows."""
        atlas, homes = self._map, self._homes
        domain_of = np.full(len(atlas.areas), -1)
        domain_of[homes] = self.domains.codes
        if (split := domain_of[homes] != self.domains.codes).any():
            raise InputError(
                f"A map shows one estimate for each {atlas.name!r}, and {examples(self.by)} gives several in some "
                f"({examples(atlas.areas.ids[np.unique(homes[split])])}). Pass only the rows of one subgroup or period."
            )
        return atlas.areas, domain_of, atlas.has(self.spec.table if self.spec.in_memory else self.spec.source)

    @property
    def _map(self) -> Atlas:
        if self.atlas is None:
            raise InputError("This model has no areas to draw. Give it a map, as in mlm(formula, data, areas).")
        return self.atlas

    @cached_property
    def _homes(self) -> Array:
        """Each row's position on the map."""
        return self._map.locate(self.table)

    def _of_areas(self, name: str) -> pd.Series:
        """A column of the map, which needs a value only in the areas that are here. The others repeat one of those."""
        column, used = self._map.table[name], np.unique(self._homes)
        cleaned, _ = complete_rows(
            column.iloc[used].to_frame(), [name], labels=self.by, missing="raise", remedy=_REMEDY
        )
        return cleaned[name].iloc[np.searchsorted(used, np.arange(len(column))).clip(max=len(used) - 1)]

    def _labelled(self, name: str) -> tuple[pd.Index, Array]:
        """A column's distinct values, and each row's position among them. Areas are named as their map names them."""
        if self.atlas and name == self.atlas.name:
            return self.atlas.areas.ids.rename(name), self._homes
        if name in self.table:
            return distinct(self.table[name])
        labels, codes = distinct(self._of_areas(name))
        return labels, codes[self._homes]


def _default_by(spec: ModelSpec) -> list[str]:
    if atlas := Atlas.of(spec):
        return atlas.columns
    if len(spec.groups) != 1:
        groups = f"the groups {examples(spec.sizes)}, and none has a map" if spec.groups else "no groups"
        raise InputError(f"The model has {groups}. Name the column of the areas with by=, or pass by=[] for one total.")
    return list(spec.encoder.formula.group_columns[spec.groups[0].name])


def _shares(sizes: Array, domains: Domains) -> Array:
    sizes = np.where((domains.sum(sizes) > 0)[domains.codes], sizes, 1.0)
    return sizes / domains.sum(sizes)[domains.codes]
