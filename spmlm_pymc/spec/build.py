"""Check a formula, a table and the options once, and build the ModelSpec from them."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from numbers import Real
from typing import Any, Unpack

import numpy as np

from spmlm_pymc._limits import serial_blas
from spmlm_pymc._messages import InputError, examples, unknown, warn
from spmlm_pymc._options import OPTIONS, Options
from spmlm_pymc.formulas import Formula
from spmlm_pymc.geography import Areas, Origin
from spmlm_pymc.priors import Priors
from spmlm_pymc.spec.assemble import assemble
from spmlm_pymc.spec.columns import never_varies
from spmlm_pymc.spec.dependence import RowDependence
from spmlm_pymc.spec.encoding import EDITION, ISOLATE, Encoder
from spmlm_pymc.spec.families import FAMILIES, family_called
from spmlm_pymc.spec.fields import with_geometry
from spmlm_pymc.spec.gaps import with_lag
from spmlm_pymc.spec.mistakes import note_separation, note_unlogged_offset
from spmlm_pymc.spec.model import ModelSpec
from spmlm_pymc.spec.neighbours import (
    check_links,
    cleaned_with_weights,
    id_names,
    weights_among,
    with_ids,
    without_outcome_lag,
)
from spmlm_pymc.spec.partitions import is_partitioned, summarise
from spmlm_pymc.spec.rows import CrossProducts, Rows
from spmlm_pymc.spec.smooths import component_of
from spmlm_pymc.spec.trends import note_aliased_trends
from spmlm_pymc.spec.unobserved import unobserved_rows
from spmlm_pymc.structures import IID, Component, Structure
from spmlm_pymc.tables import read_table

_WIDEST_RANGE = 200
_MOST_COVARIANCES = 120
_FAR_ORIGIN = 10  # standard deviations of a column


@serial_blas()
def build_spec(formula: str | Formula, data: Any, *, edition: int = EDITION, **options: Unpack[Options]) -> ModelSpec:
    """The arguments are those of `multilevel`."""
    parsed, linked, priors = Formula.parse(formula), weights_among(options), options.get("priors")
    _check_options(parsed, options)
    encoder = Encoder.of(*_components(parsed, options.get("effects")), options, edition)
    priors = priors if isinstance(priors, Priors) else Priors("default" if priors is None else priors)
    priors = priors if parsed.lags.of_outcome else without_outcome_lag(priors)

    additive = encoder.family.conjugate and not (linked or parsed.smooths or "se" in encoder.roles)
    additive = additive and not encoder.spread_formula
    if is_partitioned(data, additive=additive):
        encoder, products, sample = summarise(encoder, data)
        return assemble(encoder, products, priors, sample)

    whole = read_table(data, labels=[*parsed.labels, *id_names(linked, encoder)])
    encoder, table, keep, resolvents = cleaned_with_weights(encoder, linked, whole)
    table = with_geometry(table, parsed, whole, keep)
    encoder, rows = encoder.fit(table, next((one.matrix for one in resolvents.values()), None))
    if len(set(encoder.coefficients)) < len(encoder.coefficients):
        raise InputError(f'isolates="intercept" adds a coefficient {ISOLATE!r}. Rename the column of that name.')
    dependence = RowDependence.of(rows.y, resolvents, priors)
    linked_rows = with_lag(rows, dependence)
    rows = linked_rows[dependence.observed] if len(dependence.missing) else linked_rows
    _check_outcome(rows, encoder)
    products = CrossProducts.of(rows, encoder.sizes, encoder.centre(rows))
    spec = assemble(encoder, products, priors, with_ids(table, linked, whole, keep), rows, dependence)
    spec = replace(spec, _linked=linked_rows) if len(dependence.missing) else spec
    _note_mistakes(spec)
    note_aliased_trends(spec)
    _note_lost_levels(encoder)
    _note_far_origins(spec)
    return replace(spec, glimpse=Origin.glimpse(whole), unobserved=unobserved_rows(encoder, whole, keep))


def within_limits(spec: ModelSpec) -> ModelSpec:
    """Refuse a new model that no sampler could fit in a useful time. A saved fit is not held to this."""
    for group, blocks in spec.encoder.design.blocks.items():
        if (count := sum(len(block) * (len(block) + 1) // 2 for block in blocks)) > _MOST_COVARIANCES:
            if term := spec.encoder.formula.smooths.get(group):
                raise InputError(
                    f"by= gives {group} {count:,} levels, each with a variance of its own, and it may have "
                    f"{_MOST_COVARIANCES}. Merge some, or let a slope vary, as in (1 + {term.columns[0]} | group)."
                )
            raise InputError(
                f"The {sum(map(len, blocks)):,} effects of each {group!r} have {count:,} variances and correlations. A "
                f"group may have {_MOST_COVARIANCES}, which is 15 correlated effects. Make them uncorrelated, as in "
                f"(1 + x || {group}). For an effect of each level of a category, write (1 | {group}:category)."
            )
    return spec


def _check_options(formula: Formula, options: Mapping[str, Any]) -> None:
    family = family_called(options.get("family", "gaussian"))
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        if OPTIONS[name].column and not isinstance(value, str):
            raise InputError(f"{name}= takes a column's name, not a {type(value).__name__}. Add it to the table.")
    check_links(formula, options)
    if "se" in given and (linked := weights_among(options)):
        raise InputError(
            f"se= makes the rows' errors known and independent, so it cannot go with {next(iter(linked))}=. "
            "Put the dependence in the areas' effects, with Leroux or SAR."
        )
    if "se" in given and "sigma" in given:
        raise InputError("se= gives each row's standard error, so sigma= has none to estimate. Keep one of them.")
    if formula.has_trials and "trials" in given:
        raise InputError("The formula's left side gives the trials, and so does trials=. Keep one of them.")
    if (formula.has_trials or "trials" in given) != ("trials" in family.takes):
        raise InputError(
            'family="binomial" and trials= go together, as it does with cbind(yes, no) or y | trials(n) on the '
            'formula\'s left side. For one trial a row, use family="bernoulli".'
        )
    for name in given:
        if OPTIONS[name].needs and name not in family.takes:
            takers = " or ".join(f'"{other.name}"' for other in FAMILIES.values() if name in other.takes)
            raise InputError(f'{name}= needs family={takers}, not "{family.name}": {OPTIONS[name].needs}')
    if "suppressed" in given:
        _check_range(given["suppressed"], formula)


def _check_range(ends: Any, formula: Formula) -> None:
    pair = isinstance(ends, tuple | list | np.ndarray) and np.ndim(np.array(ends, dtype=object)) == 1 and len(ends) == 2
    if not (pair and all(isinstance(end, Real) and end % 1 == 0 for end in ends) and 0 <= ends[0] <= ends[1]):
        raise InputError(
            f"suppressed= takes the least and the greatest count that is withheld, as (0, 9), not {ends!r}."
        )
    if ends[1] - ends[0] > _WIDEST_RANGE:
        raise InputError(
            f"suppressed= may span at most {_WIDEST_RANGE} counts, since each one's probability is summed."
        )
    if formula.trials and set(formula.response.columns) & set(formula.trials.columns):
        raise InputError("A suppressed count leaves the trials of cbind(yes, no) unknown. Pass them as trials=.")


def _components(formula: Formula, effects: Mapping[str, Any] | None) -> tuple[Formula, dict[str, Component]]:
    """Each group's mapper and structure, and the formula in which a nested group has the ids of its map."""
    effects = {} if effects is None else effects
    if not isinstance(effects, Mapping):
        raise InputError('effects= maps each group to a structure, as in effects={"district": Leroux(areas)}.')
    for name, structure in effects.items():
        if not isinstance(structure, Structure | Component):
            raise InputError(f"The effects of {name!r} need a structure such as Leroux(areas), not {structure!r}.")
        if name in formula.smooths:
            if not isinstance(structure, Component):
                raise InputError(f"{name} has a structure of its own. Leave it out of effects=.")
        elif (nested := formula.nesting(name)) and name not in formula.groups:
            formula = formula.by_inner(nested, name)
        elif name not in formula.groups:
            raise InputError(f"{unknown('group', name, formula.groups)} A group needs a term such as (1 | {name}).")
        elif len(formula.group_columns[name]) > 1 and _has_plain_ids(Component.of(structure).mapper.areas):
            formula = formula.by_inner(name, name)
    for name in formula.groups:
        if name == "e" or "/" in name:
            raise InputError(f"A group cannot be called {name!r}, as its variance would be 'sigma2_{name}'. Rename it.")
    components = {name: Component.of(effects.get(name, IID())) for name in formula.groups}
    return formula, components | {name: effects.get(name) or component_of(one) for name, one in formula.smooths.items()}


def _has_plain_ids(areas: Areas | None) -> bool:
    """Whether there is a map whose ids are not labels such as "north:3"."""
    return areas is not None and not any(":" in str(one) for one in areas.ids)


def _check_outcome(rows: Rows, encoder: Encoder) -> None:
    name, family = encoder.formula.outcome, encoder.family
    if (hidden := family.hidden(rows.y)).all():
        raise InputError(f"All {len(rows):,} values of {name!r} are missing or suppressed. Check the column.")
    if hidden.any():
        return
    if "trials" in family.takes and (rows.y == rows.trials).all():
        raise never_varies(name, "the number of trials", len(rows))
    if not rows.y.any() or (np.ptp(rows.y) == 0 and np.ptp(rows.trials) == 0):
        raise never_varies(name, f"{rows.y[0]:g}", len(rows))


def _note_lost_levels(encoder: Encoder) -> None:
    formula = encoder.formula
    present = {*formula.groups, *(column for factor in formula.factors for column in factor.columns)}
    for name, component in encoder.components.items():
        panel, needs = component.mapper.panel, component.structure.needs_main_effect
        lacking = compress((panel.places.name, panel.periods.name), needs) if panel else ()
        for column in (one for one in lacking if one not in present):
            warn(
                f"The effects of {name!r} sum to zero for each {column!r}, and no other term gives each {column!r} a "
                f"level of its own. If the levels may differ, add (1 | {column}) to the formula."
            )


def _note_far_origins(spec: ModelSpec) -> None:
    """A prior of the effects as written reads the intercept where the slopes' columns are 0."""
    for group in spec.groups:
        far = np.abs(group.mean) > _FAR_ORIGIN * group.spread
        far[: len(group.covariance.blocks[0]) * group.covariance.is_centred] = False
        if far.any():
            column = group.terms[far.argmax()]
            warn(
                f"{column!r} has a random slope by {group.name!r}, and its values lie far from 0. The prior of those "
                "effects describes the intercept at 0, which can shrink the slopes' variance to nothing. "
                f"Write center({column}) in the bracket."
            )


def _note_mistakes(spec: ModelSpec) -> None:
    rows, family, encoder = spec.rows, spec.family, spec.encoder
    if ends := family.suppressed:
        if not (hidden := family.hidden(rows.y)).any():
            warn(f"suppressed= changes nothing: {encoder.formula.outcome!r} has no gaps. Leave withheld counts empty.")
        elif (inside := (rows.y >= ends[0]) & (rows.y <= ends[-1])).any():
            warn(
                f"{hidden.sum():,} missing counts are taken to lie in {ends[0]} to {ends[-1]}, but {inside.sum():,} "
                f"counts in that range are given ({examples(np.unique(rows.y[inside]).astype(int))}). If such counts "
                "are always published, as zeros often are, narrow suppressed=."
            )
    if "exposure" in family.takes and "exposure" not in encoder.roles:
        note_unlogged_offset(family.filled(rows.y), rows.offset, encoder.roles.get("offset", "of the formula"))
    if family.discrete:
        note_separation(rows.X, family.extremes(rows.y, rows.trials), spec.coefficients, encoder.formula.outcome)
