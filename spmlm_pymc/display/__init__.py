"""Maps, charts and the HTML page, from arrays, tables and Areas. Matplotlib loads when the first figure is drawn."""

from spmlm_pymc.display.charts import against, caterpillar, intervals, paths, predictive_check, shrinkage, variogram
from spmlm_pymc.display.curves import curves
from spmlm_pymc.display.maps import boundary_map, effect_map, has_map, map_row, map_size, probability_map
from spmlm_pymc.display.page import picture, render
from spmlm_pymc.display.style import two_digits
from spmlm_pymc.display.surfaces import Surface, surface

__all__ = [
    "Surface", "against", "boundary_map", "caterpillar", "curves", "effect_map", "has_map", "intervals", "map_row",
    "map_size", "paths", "picture", "predictive_check", "probability_map", "render", "shrinkage", "surface",
    "two_digits", "variogram",
]  # fmt: skip
