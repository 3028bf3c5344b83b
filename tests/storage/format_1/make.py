"""How the files in this folder were written, from simulated data, by version 0.1.0. Never write them again.

They stand for users' old files. `expected.json` holds what that version answered about each fit before saving it.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely
from geopandas import GeoDataFrame

import spmlm_pymc as spmlm

FORMULAS = {
    "flag_nests": "y ~ flag/x + (1 | area)",
    "flag_alone": "y ~ 0 + flag + x:I(z > 0) + (0 + flag | firm)",
    "nested_in": "y ~ x %in% kind + (1 | area)",
    "nested_in_sum": "y ~ z + x + n %in% kind:flag",
    "precedence": "y ~ I(2 * n %% 3) + I(-x^2) + I(12 / n %% 5)",
    "intercept_in_brackets": "y ~ z + (x - 1)",
    "one_in_a_product": "y ~ (1 + kind):x",
    "margins": "y ~ x:z + x:kind",
    "categories_alone": "y ~ kind:firm",
    "transforms": "log(n) ~ poly(x, 2) + bs(z, df=4) + C(kind, Sum) + scale(east) + (1 + center(x) || firm/kind)",
}


def arrow(values):
    return pd.arrays.ArrowExtensionArray(pa.array(values))


def dictionary(values):
    """Arrow's categories, in an order that is not the sorted one."""
    return arrow(pd.Categorical(values, sorted(set(values), reverse=True)))


def rows(n=72):
    rng = np.random.default_rng(0)
    place = np.arange(n) % 9
    x, z, east, north = rng.normal(size=(4, n))
    columns = {
        "area": [f"a{i}" for i in place],
        "firm": rng.choice(list("pqr"), n),
        "kind": rng.choice(["flat", "house", "terrace"], n),
        "flag": rng.random(n) < 0.5,
        "n": rng.integers(4, 12, n),
        "y": rng.normal(x + 4 * (place > 5)),
        "answer": rng.choice(["agree", "refuse"], n),
        "hits": rng.integers(4, size=n),
        "count": rng.poisson(3, n),
        "shift": rng.uniform(-0.5, 0.5, n),
        "year": 2001 + np.arange(n) % 4,
    }
    return pd.DataFrame({"x": x, "z": z, "east": 1000 * east, "north": 1000 * north, **columns})


def grid(**columns):
    shapes = [shapely.box(100 * j, 100 * i, 100 * j + 100, 100 * i + 100) for i in range(3) for j in range(3)]
    table = {"area": [f"a{i}" for i in range(9)], "green": np.arange(9.0) ** 2, "inner": np.arange(9) % 2 == 0}
    return spmlm.Areas(GeoDataFrame(table | columns, geometry=shapes, crs=27700), id="area", contiguity="rook")


def models():
    """Each with the rows to predict."""
    data, areas = rows(), grid()
    for name, formula in FORMULAS.items():
        yield name, spmlm.multilevel(formula, data), data
    plain = "y ~ x + (1 | area)"
    yield "covariates", spmlm.area_lag(plain, data, areas, covariates="inner:green", durbin=True), data

    coded = data.assign(**{name: dictionary(data[name]) for name in ("kind", "firm", "area")})
    coded.index = pd.Index(dictionary([f"row {i}" for i in data.index]), name="key")
    odd = grid(zone=dictionary(list("uvwuvwuuv")), lists=arrow([[1, 2]] * 9), records=arrow([{"a": 1}] * 9))
    yield "arrow", spmlm.area_lag("y ~ kind + (1 | area) + (1 | firm)", coded, odd, covariates="zone"), coded

    def of(outcome, **options):
        return spmlm.mlcar(f"{outcome} ~ x + (1 | area)", data, areas, **options)

    yield "bernoulli", of("answer", family="bernoulli", event="agree"), data
    yield "binomial", of("hits", family="binomial", trials="n"), data
    yield "poisson", of("count", family="poisson", offset="shift"), data
    yield "negative_binomial", of("count", family="negative_binomial", priors=spmlm.Priors(alpha=(3, 9))), data
    effects = {"area": spmlm.BYM2(areas), "year": spmlm.AR1()}
    yield "structures", spmlm.multilevel(f"{plain} + (1 | year)", data, effects=effects, priors="conjugate"), data
    near = spmlm.kernel_weights(data, ["east", "north"], bandwidth=600, threshold=600)
    yield (
        "lag",
        spmlm.hsar(plain, data.assign(x=data.x.mask(data.x > 1.5)), areas, lag=near, isolates="intercept"),
        None,
    )
    yield "adaptive", spmlm.micar(plain, data, areas), data


def answers(fit, data):
    found = {"summary": fit.summary()["mean"].to_dict(), "residuals": fit.residuals().tolist()}
    if data is not None:
        found["predictions"] = fit.predict(data.iloc[:6])["mean"].tolist()
    if hasattr(fit, "boundaries"):
        found["cut"] = fit.boundaries()["cut"].tolist()
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    here, expected = Path(__file__).parent, {}
    for name, model, data in models():
        method = spmlm.adapt if name == "adaptive" else spmlm.fit
        fit = method(model, draws=10, tune=100, chains=2, random_seed=1, progressbar=False)
        fit.save(here / f"{name}.nc")
        expected[name] = answers(fit, data)
    lines = [f"{json.dumps(name)}: {json.dumps(found)}" for name, found in expected.items()]
    (here / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
