"""The words for what an estimate measures, as the key of a map or the axis of a chart gives them."""

import numpy as np

from spmlm_pymc._messages import InputError, unknown
from spmlm_pymc.analysis.estimates.route import Route
from spmlm_pymc.analysis.prediction.measures import Measure, has_exposure, unit_columns
from spmlm_pymc.spec import ModelSpec

_SAME_TOTAL = 1e-3  # the relative gap that rounding leaves between the observed and the expected cases


def has_expected_counts(spec: ModelSpec) -> bool:
    """Whether the exposure is known to be expected counts: its name says so, or it sums to the observed cases."""
    if not (has_exposure(spec.encoder) and (names := unit_columns(spec.encoder))):
        return False
    if len(names) == 1 and "expected" in names[0].casefold():
        return True
    return abs(spec.family.filled(spec.rows.y).sum() / np.exp(spec.rows.offset).sum() - 1) < _SAME_TOTAL


def centre_of(route: Route) -> float | None:
    """The value that is neither high nor low, which only relative risks have."""
    return route.per if has_expected_counts(route.spec) else None


def chosen_category(measure: Measure, category: object) -> int:
    """The place of an ordinal outcome's category, by default the highest."""
    if not measure.categories:
        if category is not None:
            raise InputError(f"category= is for an ordinal outcome, not a {measure.family.name} one. Leave it out.")
        return 0
    names = [str(one) for one in measure.categories]
    if (name := names[-1] if category is None else str(category)) not in names:
        raise unknown("category", category, names)
    return names.index(name)


def key_of(route: Route, place: int = 0) -> str:
    """The name of the estimates, for the category at this place if the outcome is ordinal."""
    spec, measure, strata = route.spec, route.measure, route.population.strata
    outcome, family, exposure = spec.encoder.formula.outcome, spec.family, unit_columns(spec.encoder)
    number = f"{route.per:,.10g}"
    per = f" per {number}" * (route.per != 1)
    if measure.transform and measure.transform.gives_share:
        key = f"Share{per}"
    elif measure.transform:
        key = f"Mean of {measure.transform.argument or f'{outcome}, on the original scale'}{per}"
    elif has_expected_counts(spec):
        key = f"Relative risk of {outcome}" + f" × {number}" * (route.per != 1)
    elif has_exposure(spec.encoder) and exposure:
        unit = exposure[0] if len(exposure) == 1 and "offset" not in spec.encoder.roles else "exposure"
        key = f"Rate of {outcome}" + (f"{per} {unit}" if per else f" per unit of {unit}")
    elif measure.categories:
        key = f"Share of {outcome} = {measure.categories[place]}{per}"
    elif family.link == "logit":
        key = f"Share of {outcome}" + f" ({family.legend})" * bool(family.legend) + per
    else:
        key = f"Mean of {outcome}{per}"
    if "zero_share" in spec.family_priors:
        key += ", with the excess zeros"
    return key + f", standardised by {' and '.join(strata)}" * bool(strata)
