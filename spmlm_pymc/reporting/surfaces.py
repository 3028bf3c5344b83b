"""The report's maps of a field over points."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from spmlm_pymc import display
from spmlm_pymc.results import inference_of
from spmlm_pymc.results.fit import Fit
from spmlm_pymc.results.surfaces import field_surface

_DRAWS = 500


def field_maps(holders: Mapping[str, Fit], group: str, term: str, width: float) -> dict[str, Any]:
    """Every model's map of one term of a field, and the uncertainty of the first, which is the best."""
    found = {name: field_surface(inference_of(fit), term, group, draws=_DRAWS) for name, fit in holders.items()}
    best, figures = next(iter(found)), []
    for caption, name, show in [*((name, name, "mean") for name in found), (f"{best}: uncertainty", best, "sd")]:
        uri = display.picture(partial(display.surface, found[name], show), *found[name].size(width))
        figures.append({"caption": caption, "uri": uri})
    return {"label": found[best].label, "figures": figures, "best": best, "ends": {}}
