"""The report's estimates for areas: smoothed rates and shares beside the raw ones."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from spmlm_pymc import display
from spmlm_pymc._messages import DataWarning, InputError
from spmlm_pymc.analysis.aggregation import Aggregation
from spmlm_pymc.analysis.inference import Inference
from spmlm_pymc.analysis.linked import Neighbours
from spmlm_pymc.analysis.measures import transform_of

_BUDGET = 2 * 10**8  # rows × draws
_FEWEST_DRAWS = 400
_LISTED = 5  # areas at each end


def smoothing(inference: Inference, width: float) -> dict[str, Any] | None:
    """None unless the outcome is a count, a share or a direct estimate, and there are areas to estimate."""
    spec = inference.spec
    direct = "se" in spec.encoder.roles
    if not (spec.family.discrete or direct):
        return None
    undo, draws = direct and transform_of(spec) is not None, max(_FEWEST_DRAWS, _BUDGET // spec.products.n)
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # The page says what they would.
        try:
            found = Aggregation.of(inference, None, None, None, undo, Neighbours(), draws, 0)
        except InputError:
            return None
        centre, (place, label) = found.measure.centre, found.measure.chosen(None)
        domains, each = found.population.domains, len(found.measure.categories) or 1
        table = found.summary(0.95, centre).iloc[place::each].set_axis(domains.labels).assign(raw=found.raw()[place])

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
    }
