"""The figure of a curve."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spmlm_pymc import display
from spmlm_pymc.analysis.estimates.columns import is_category
from spmlm_pymc.analysis.estimates.contrasts import SCALES, curve, on_scale
from spmlm_pymc.analysis.estimates.keys import chosen_category, key_of
from spmlm_pymc.analysis.estimates.route import Route
from spmlm_pymc.periods import periods_if_any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 12


def draw_curve(
    route: Route, column: str, at: Any, reference: Any, scale: str, prob: float, category: object, ax: "Axes | None"
) -> "Axes":
    route = on_scale(route, scale)
    population, categories, place = route.population, route.measure.categories, chosen_category(route.measure, category)
    table = curve(route, column, at, reference, scale, prob)
    values = table.index.get_level_values(len(population.by)).unique()
    rows = np.arange(len(table)).reshape(-1, len(values), route.measure.width)
    if categories and category is None and not population.by:
        key, title = f"Share of {route.spec.encoder.formula.outcome}", route.spec.encoder.formula.outcome
        lines = dict(zip(categories, rows[0].T, strict=True))
    else:
        key, title = key_of(route, place), ", ".join(population.by)
        lines = dict(zip(population.domains.labels if population.by else [""], rows[..., place], strict=True))
    if reference is not None:
        key = f"{key}: {SCALES[scale].name.lower()} against {column} = {reference}"
    steps = is_category(route.spec, column)
    return display.curves(
        {name: table.iloc[own].set_axis(values) for name, own in lines.items()},
        label=key,
        title=title,
        prob=prob,
        null=None if reference is None else SCALES[scale].null,
        marks=None if steps else population.table[column].to_numpy(float)[: population.n_real],
        joined=not steps or _is_sequence(route, column, values),
        ax=ax,
    )


def _is_sequence(route: Route, column: str, values: pd.Index) -> bool:
    """Whether a category's values are periods or many numbers, which a line may join. The ids of areas are not."""
    if (atlas := route.population.atlas) and column in atlas.columns:
        return False
    is_long = len(values) > _MOST_BARS or column in route.spec.encoder.formula.labels
    return periods_if_any(values) is not None or (values.dtype.kind in "iuf" and is_long)
