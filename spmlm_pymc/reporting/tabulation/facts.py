"""The rows that say what each model is, and what it was fitted to."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from spmlm_pymc._messages import ConvergenceWarning, warn
from spmlm_pymc.adaptive.result import AdaptiveFit
from spmlm_pymc.display.sheets import Cell
from spmlm_pymc.reporting.tabulation.parts import Part, in_models, section
from spmlm_pymc.results import Fit, inference_of
from spmlm_pymc.spec import Group, ModelSpec
from spmlm_pymc.structures import SpaceTime, Structure, Temporal

_FAMILIES = {"student_t": "Student t", "zero_inflated_poisson": "zero-inflated Poisson"} | {
    name: name.capitalize() for name in ("gaussian", "bernoulli", "poisson")
}


def outcome_part(specs: Mapping[str, ModelSpec]) -> Part:
    """What all the models share goes in the note, and what differs in rows at the top."""
    facts: dict[str, dict[str, str]] = defaultdict(dict)
    for model, spec in specs.items():
        family = spec.family
        link = f" ({family.link} link)" * (family.link != "identity")
        facts["Outcome"][model] = spec.encoder.formula.outcome
        facts["Family"][model] = _FAMILIES.get(family.name, family.name.replace("_", " ")) + link
        if family.name == "bernoulli" and isinstance(event := family.labels[1], str):
            facts["Event"][model] = event
        for role, column in spec.encoder.roles.items():
            facts["Known standard errors" if role == "se" else role.capitalize()][model] = column
        if offsets := spec.encoder.formula.offsets:
            names = [facts["Offset"].get(model), *(offset.name for offset in offsets)]
            facts["Offset"][model] = " + ".join(filter(None, names))
    rows, notes = {}, []
    for label, found in facts.items():
        if len(found) == len(specs) and len(shared := set(found.values())) == 1:
            notes.append(f"{label}: {shared.pop()}.")
        else:
            rows[label] = {model: Cell(text, is_text=True) for model, text in found.items()}
    return Part([section("", rows, specs)], notes)


def data_part(specs: Mapping[str, ModelSpec]) -> Part:
    counts = {"Rows": {model: Cell(f"{spec.products.n:,}") for model, spec in specs.items()}}
    structures: dict[str, dict[str, Cell]] = defaultdict(dict)
    sizes = [(model, *size) for model, spec in specs.items() for group in spec.groups for size in _sizes(spec, group)]
    nouns = {column: noun for _, column, noun, _, _ in sizes if noun}  # one model's map makes them areas in all
    for model, column, _, filled, total in sizes:
        text = f"{filled:,}" + f" of {total:,}" * (total > filled)
        counts.setdefault(f"{nouns.get(column, 'Groups')} ({column})", {})[model] = Cell(text)
    for model, spec in specs.items():
        for group in spec.groups:
            structures[f"Structure ({group.name})"][model] = Cell(_name(group.structure), is_text=True)
    empty = any(total > filled for *_, filled, total in sizes)
    notes = ["Where two counts are given, the first is of those that have rows."] * empty
    return Part([section("Data and structure", counts | structures, specs)], notes)


def _sizes(spec: ModelSpec, group: Group) -> Iterator[tuple[str, str | None, int, int]]:
    """For each column that the group is made of: its name, what its values are, how many have rows, and how many."""
    rows = np.asarray(spec.products.counts[group.name]) > 0
    if group in spec.curves:
        yield group.name, "Basis functions", len(rows), len(rows)
    elif group.mapper.places is not None:
        yield group.name, "Sites", int(rows.sum()), len(rows)
    elif panel := group.panel:
        rows = rows.reshape(len(panel.places), len(panel.periods))
        noun = None if panel.areas is None else "Areas"
        yield str(panel.places.name), noun, int(rows.any(axis=1).sum()), len(panel.places)
        yield str(panel.periods.name), "Periods", int(rows.any(axis=0).sum()), len(panel.periods)
    else:
        noun = "Periods" if isinstance(group.structure, Temporal) else None if group.areas is None else "Areas"
        yield group.name, noun, int(rows.sum()), len(rows)


def _name(structure: Structure) -> str:
    if isinstance(structure, SpaceTime):
        return f"{_name(structure.space)} × {_name(structure.time)}"
    return type(structure).__name__


def cautions(fits: Mapping[str, Fit]) -> Iterator[str]:
    """What a reader must know before trusting the intervals."""
    if adapted := [name for name, fit in fits.items() if isinstance(fit, AdaptiveFit)]:
        yield f"The borders{in_models(adapted, fits)} were chosen from the data, and the intervals take them as known."
    if unfitted := [name for name, fit in fits.items() if inference_of(fit).prior_only]:
        yield f"The figures{in_models(unfitted, fits)} describe the prior alone, and are not estimates from the data."
    complaints = {name: found for name, fit in fits.items() if (found := inference_of(fit).complaints)}
    for name, found in complaints.items():
        warn(f"The table says that the chains of {name!r} should not be trusted. {' '.join(found)}", ConvergenceWarning)
    if complaints:
        yield f"The chains{in_models(complaints, fits)} failed a check of convergence, so the figures may be wrong."
