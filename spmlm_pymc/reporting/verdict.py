"""Which model predicts a new row best, which a new area, and which of the two questions tells these models apart."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from spmlm_pymc.analysis.criteria.loo.groups import find_labels, labels_of
from spmlm_pymc.results import Fit, compare, inference_of
from spmlm_pymc.spec import Group, ModelSpec
from spmlm_pymc.structures import IID

_LEAST_LEAD = 4  # under this, the standard error of a difference is itself unreliable
_FEWEST_AREAS = 5  # with fewer there is no standard error to speak of


@dataclass(frozen=True, eq=False)
class Question:
    table: pd.DataFrame  # from `compare`
    group: str | None = None  # what was left out, if not rows
    mapped: bool = False

    @property
    def target(self) -> str:
        if self.group is None:
            return "a new row"
        return f"a new {'area' if self.mapped else 'group'}" + f" ({self.group})" * (
            self.group not in ("area", "group")
        )

    @property
    def ranking(self) -> list[Any]:
        """The models that have a score, best first."""
        return list(self.table.dropna(subset="elpd_loo").itertuples())

    @property
    def beaten(self) -> list[Any]:
        """The models that are clearly behind the best."""
        return [row for row in self.ranking if -row.elpd_diff > max(_LEAST_LEAD, 2 * row.dse)]

    @property
    def rival(self) -> Any:
        """The model to measure the best against: the first that is clearly behind, or else the second."""
        return (self.beaten or self.ranking[1:])[0]

    @property
    def tied(self) -> list[str]:
        """The best model, and the next that cannot be told from it. One that lies behind a beaten model is not."""
        beaten = {row.Index for row in self.beaten}
        return list(takewhile(lambda name: name not in beaten, (row.Index for row in self.ranking)))

    @property
    def headline(self) -> str:
        *first, last = self.tied
        if not self.beaten:
            return f"{first[0]} predicts {self.target} best, but not clearly"
        return (
            f"{', '.join(first)} and {last} predict {self.target} best"
            if first
            else f"{last} predicts {self.target} best"
        )

    @property
    def answer(self) -> str:
        lead = f"{abs(self.rival.elpd_diff):,.1f} ± {self.rival.dse:,.1f} ahead of {self.rival.Index}"
        return f"{self.headline}. {self.tied[0]} is {lead}."


@dataclass(frozen=True, eq=False)
class Verdict:
    rows: Question
    areas: Question | None
    reason: str | None  # why the areas' question decides, if it does: "asked", "prior" or "covariates"

    @property
    def deciding(self) -> Question:
        return self.areas if self.areas and self.reason else self.rows

    @property
    def questions(self) -> list[Question]:
        """The deciding one first."""
        return [self.deciding, *(one for one in (self.rows, self.areas) if one and one is not self.deciding)]


def verdict_on(fits: Mapping[str, Fit], leave_out: str | None = None) -> Verdict:
    """Leaving out one of an area's many rows tests nothing about areas: the other rows still tell its effect."""
    specs = [inference_of(fit).spec for fit in fits.values()]
    rows = Question(compare(fits))
    if leave_out is None:
        group, reason = _telling_group(specs)
    else:
        group, reason = next(str(one.name) for one in find_labels(specs, leave_out) if one is not None), "asked"
    if group is None:
        return Verdict(rows, None, None)
    mapped = any(one.map and one.map.name == group for spec in specs for one in spec.groups)
    return Verdict(rows, Question(compare(fits, leave_out=group, evidence=False), group, mapped), reason)


def _telling_group(specs: list[ModelSpec]) -> tuple[str | None, str | None]:
    """The group to leave out, with a map by preference, and in what the models differ there."""
    if any(spec.dependence and not spec.is_gaussian for spec in specs):  # These can leave out only single rows.
        return None, None
    groups = sorted((group for spec in specs for group in spec.labelled_groups), key=lambda group: not group.map)
    columns = {group.name: (group.map or group).name for group in reversed(groups)}
    candidates = {}
    for column in dict.fromkeys(columns[group.name] for group in groups):
        holder, labels = next((spec, one) for spec in specs if (one := labels_of(spec, column)) is not None)
        if len(labels.cat.categories) >= _FEWEST_AREAS:
            candidates[column] = holder, labels
    for column in candidates:
        priors = [{_prior(spec, g) for g in spec.labelled_groups if columns[g.name] == column} for spec in specs]
        if len({frozenset(one) for one in priors if one}) > 1:
            return column, "prior"
    for column, (holder, labels) in candidates.items():
        if len({_area_level(spec, holder, labels) for spec in specs}) > 1:
            return column, "covariates"
    return next(iter(candidates), None), None


def _prior(spec: ModelSpec, group: Group) -> tuple[Any, ...]:
    """What ties a group's effects to each other: the structure, its links and the priors of its dependence."""
    structure, described = group.structure, spec.described_priors()
    links = tuple(np.bincount(structure.entries.term, np.abs(structure.entries.values)).round(6))
    dependence = tuple(described[group.variable(kind)] for kind in group.dependence)
    return type(structure), links if not isinstance(structure, IID) else (), dependence, tuple(structure.design)


def _area_level(spec: ModelSpec, holder: ModelSpec, labels: pd.Series) -> frozenset[str]:
    """The fixed columns that vary between the areas, and not within them."""
    ours, theirs = spec.rows.index, holder.rows.index
    order = slice(None) if ours.equals(theirs) else theirs.to_flat_index().get_indexer(ours.to_flat_index())
    _, first, codes = np.unique(labels.cat.codes.to_numpy()[order], return_index=True, return_inverse=True)
    columns = zip(spec.coefficients, spec.rows.X.T, strict=True)
    return frozenset(name for name, x in columns if np.ptp(x) and np.array_equal(x, x[first][codes]))
