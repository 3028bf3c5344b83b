"""A small simulated town, with names that would break a page or a figure that trusted them."""

from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import spmlm_pymc as spmlm

SLOPE = r"$\bad{$ <script>alert(1)</script> 价"
IDS = [f"<img src=x> ${i}_^$" for i in range(16)]
FORMULA = f"y ~ `{SLOPE}` + (1 | ward)"
QUICK = {"random_seed": 1, "progressbar": False, "draws": 400, "tune": 300}


@cache
def town():
    """4 × 4 wards. The eastern half lies 2 above the western, and the first ward has no rows."""
    rng = np.random.default_rng(0)
    squares = [shapely.box(i // 4, i % 4, i // 4 + 1, i % 4 + 1) for i in range(16)]
    areas = spmlm.Areas(gpd.GeoDataFrame({"ward": IDS, "z": rng.normal(size=16)}, geometry=squares), id="ward")
    ward = rng.permutation(np.repeat(np.arange(1, 16), 20))
    x, east, north = rng.normal(size=300), ward // 4 + rng.random(300), ward % 4 + rng.random(300)
    y = 5 + 0.5 * x + np.where(ward >= 8, 1, -1) + rng.normal(0, 0.3, 300)
    return pd.DataFrame({"ward": np.array(IDS)[ward], SLOPE: x, "y": y, "east": east, "north": north}), areas


@cache
def fitted(kind):
    data, areas = town()
    if kind == "adaptive":
        return spmlm.adapt(spmlm.area_lag(FORMULA, data, areas, covariates="z"), **QUICK)
    models = {
        "spatial": lambda: spmlm.mlcar(FORMULA, data, areas),
        "slopes": lambda: spmlm.mlcar("y ~ north + (1 + north | ward)", data, areas),
        "no map": lambda: spmlm.mlm(FORMULA, data),
        "no groups": lambda: spmlm.multilevel(f"y ~ `{SLOPE}`", data),
        "other rows": lambda: spmlm.mlm(FORMULA, data.iloc[:200]),
        "lag": lambda: spmlm.sar(
            f"y ~ `{SLOPE}`", data, lag=spmlm.kernel_weights(data, ["east", "north"], bandwidth=0.5, threshold=0.8)
        ),
    }
    return spmlm.fit(models[kind](), **QUICK)
