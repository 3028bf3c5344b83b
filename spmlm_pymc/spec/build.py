"""The door: a formula, a table and options are checked once, on the way to a ModelSpec."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, Unpack

import numpy as np

from spmlm_pymc._limits import serial_blas
from spmlm_pymc._messages import InputError, examples, unknown, warn
from spmlm_pymc._options import OPTIONS, Options
from spmlm_pymc.formulas import Formula
from spmlm_pymc.geography import Origin
from spmlm_pymc.spec.assemble import assemble
from spmlm_pymc.spec.columns import never_varies
from spmlm_pymc.spec.encoding import ISOLATE, Encoder
from spmlm_pymc.spec.families import FAMILIES, family_called
from spmlm_pymc.spec.mistakes import note_separation, note_unlogged_offset
from spmlm_pymc.spec.model import ModelSpec
from spmlm_pymc.spec.neighbours import check_links, resolvents_of, treat_isolates, weights_among, with_ids
from spmlm_pymc.spec.partitions import is_partitioned, summarise
from spmlm_pymc.spec.priors import Priors
from spmlm_pymc.spec.rows import CrossProducts, Rows
from spmlm_pymc.structures import IID, Structure
from spmlm_pymc.tables import read_table

_WIDEST_RANGE = 200
_MOST_COVARIANCES = 120


@serial_blas()
def build_spec(formula: str | Formula, data: Any, **options: Unpack[Options]) -> ModelSpec:
    """The arguments are those of `multilevel`."""
    parsed, linked, priors = Formula.parse(formula), weights_among(options), options.get("priors")
    _check_options(parsed, options)
    encoder = Encoder.of(*_structures(parsed, options.get("effects")), options)
    priors = priors if isinstance(priors, Priors) else Priors("default" if priors is None else priors)

    if is_partitioned(data, additive=encoder.family.conjugate and not linked and "se" not in encoder.roles):
        encoder, products, sample = summarise(encoder, data)
        return assemble(encoder, products, priors, sample)

    whole = read_table(data, labels=parsed.labels)
    table, keep = encoder.clean(whole)
    resolvents = resolvents_of(linked, whole, keep)
    encoder = treat_isolates(encoder, resolvents, table.index)
    encoder, rows = encoder.fit(table, next((one.matrix for one in resolvents.values()), None))
    if "lag" in resolvents:
        rows = replace(rows, lagged=resolvents["lag"].matrix @ rows.y)
    if len(set(encoder.coefficients)) < len(encoder.coefficients):
        raise InputError(f'isolates="intercept" adds a coefficient {ISOLATE!r}. Rename the column of that name.')
    _check_outcome(rows, encoder)
    products = CrossProducts.of(rows, encoder.sizes, encoder.centre(rows))
    spec = assemble(encoder, products, priors, with_ids(table, linked, whole, keep), rows, resolvents)
    _note_mistakes(spec)
    _note_lost_levels(encoder)
    return replace(spec, glimpse=Origin.glimpse(whole))


def within_limits(spec: ModelSpec) -> ModelSpec:
    """Refuse a new model that no sampler could fit in a useful time. A saved fit is not held to this."""
    for group, blocks in spec.encoder.design.blocks.items():
        if (count := sum(len(block) * (len(block) + 1) // 2 for block in blocks)) > _MOST_COVARIANCES:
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


def _structures(formula: Formula, effects: Mapping[str, Structure] | None) -> tuple[Formula, dict[str, Structure]]:
    """Each group's structure, and the formula in which a nested group has the ids of its map."""
    effects = {} if effects is None else effects
    if not isinstance(effects, Mapping):
        raise InputError('effects= maps each group to a structure, as in effects={"district": Leroux(areas)}.')
    for name, structure in effects.items():
        if not isinstance(structure, Structure):
            raise InputError(f"The effects of {name!r} need a structure such as Leroux(areas), not {structure!r}.")
        if (nested := formula.nesting(name)) and name not in formula.groups:
            formula = formula.by_inner(nested, name)
        elif name not in formula.groups:
            raise InputError(f"{unknown('group', name, formula.groups)} A group needs a term such as (1 | {name}).")
        elif len(formula.group_columns[name]) > 1 and _has_plain_ids(structure):
            formula = formula.by_inner(name, name)
    for name in formula.groups:
        if name == "e" or "/" in name:
            raise InputError(f"A group cannot be called {name!r}, as its variance would be 'sigma2_{name}'. Rename it.")
    return formula, {name: effects.get(name, IID()) for name in formula.groups}


def _has_plain_ids(structure: Structure) -> bool:
    """Whether it has a map whose ids are not labels such as "north:3"."""
    return structure.areas is not None and not any(":" in str(one) for one in structure.areas.ids)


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
    for name, structure in encoder.structures.items():
        for column in (one for one in structure.levelled if one not in present):
            warn(
                f"The effects of {name!r} sum to zero for each {column!r}, and no other term gives each {column!r} a "
                f"level of its own. If the levels may differ, add (1 | {column}) to the formula."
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
