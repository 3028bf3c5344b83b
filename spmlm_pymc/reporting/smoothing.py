"""The report's estimates for areas: smoothed rates and shares beside the raw ones."""

from functools import partial
from typing import Any

import numpy as np

from spmlm_pymc import display
from spmlm_pymc._messages import InputError
from spmlm_pymc.analysis.estimates.aggregation import estimates, raw_estimates
from spmlm_pymc.analysis.estimates.keys import centre_of, chosen_category, has_expected_counts, key_of
from spmlm_pymc.analysis.estimates.route import Route
from spmlm_pymc.analysis.inference import Inference
from spmlm_pymc.analysis.intervals import steadied
from spmlm_pymc.analysis.prediction.measures import has_exposure, predictor_columns, unit_columns
from spmlm_pymc.analysis.prediction.original_scale import transform_of
from spmlm_pymc.spec import ModelSpec

_BUDGET = 2 * 10**8  # rows × draws
_FEWEST_DRAWS = 400
_LISTED = 5  # areas at each end


def smoothing(inference: Inference, width: float) -> dict[str, Any] | None:
    """None unless the outcome is a count, a share or a direct estimate, and there are areas to estimate."""
    spec = inference.spec
    direct = "se" in spec.encoder.roles
    if not (spec.family.discrete or direct):
        return None
    undo, draws = (
        direct and transform_of(spec.encoder.formula) is not None,
        max(_FEWEST_DRAWS, _BUDGET // spec.products.n),
    )
    try:
        found = Route.of(inference, per=_per(spec), original_scale=undo, draws=draws)
    except InputError:
        return None
    centre, label = centre_of(found), key_of(found, place := chosen_category(found.measure, None))
    table = steadied(estimates(found, 0.95, centre)).iloc[place :: found.measure.width]
    table = table.set_axis(found.population.domains.labels).assign(raw=raw_estimates(found)[place])

    pictures = {}
    if found.population.atlas:
        areas, domain_of, has_rows = found.population.on_map()
        mapped = table.reset_index(drop=True).reindex(domain_of).set_axis(areas.ids)
        shared: dict[str, Any] = {
            "label": label,
            "centre": centre,
            "pooled": np.append(table["raw"].dropna(), table["mean"]),
        }
        maps = {
            "Raw": partial(display.effect_map, areas, mapped["raw"], has_rows, **shared),
            "Smoothed": partial(display.effect_map, areas, mapped["mean"], has_rows, **shared),
        }
        if centre is None:
            caption, sd = f"{label}: standard deviation", mapped["sd"].map(display.two_digits)
            maps["Uncertainty"] = partial(display.effect_map, areas, sd, has_rows, label=caption, centre=None)
        else:
            caption, chance = f"{label}: probability above {centre:g}", mapped["probability"]
            maps["Is the risk raised?"] = partial(display.probability_map, areas, chance, has_rows, label=caption)
        if display.has_map(areas):
            pictures = {name: display.picture(draw, *display.map_size(areas, width)) for name, draw in maps.items()}
    pictures["Smoothed against raw"] = display.picture(partial(display.shrinkage, table, label=label), width, 3.6)

    ranked = table.sort_values("mean", ascending=False)
    ends = ranked if len(ranked) <= 2 * _LISTED else ranked.iloc[np.r_[:_LISTED, -_LISTED:0]]
    return {
        "label": label,
        "by": ", ".join(found.population.by),
        "figures": [{"caption": caption, "uri": uri} for caption, uri in pictures.items()],
        "rows": [(", ".join(map(str, np.atleast_1d(row.Index))), row) for row in ends.itertuples()],
        "of": len(table),
        "unseen": int(table["raw"].isna().sum()),
        "medians": int(table["is_median"].sum()),
        "strata": _strata(found),
        "zero_inflated": "zero_share" in spec.family_priors,
    }


def _per(spec: ModelSpec) -> int:
    """Rare events are shown per 1,000 or per 100,000 of their exposure."""
    if not (spec.in_memory and has_exposure(spec.encoder) and unit_columns(spec.encoder)) or has_expected_counts(spec):
        return 1
    overall = spec.family.filled(spec.rows.y).sum() / np.exp(spec.rows.offset).sum()
    return 1 if overall > 0.05 else 1000 if overall > 0.001 else 100_000


def _strata(route: Route) -> list[str]:
    """The predictors that vary within areas, periods aside. Expected counts are standardised already."""
    spec, population = route.spec, route.population
    if has_expected_counts(spec):
        return []
    periods = {group.panel.periods.name for group in spec.groups if group.panel}
    names = [name for name in predictor_columns(spec.encoder) if name not in periods]
    counts = population.table[names].groupby(population.domains.codes).nunique()
    return [name for name in names if counts[name].max() > 1]
