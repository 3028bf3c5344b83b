"""How the files in this folder were written, from simulated data, by commit 7410ec9. Never write them again.

They stand for users' old files. `expected.json` holds what that version answered about each fit before saving it.
It misread several of these periods, and several of these default priors have since been corrected.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

import spmlm_pymc as spmlm

N = 72
QUARTERS = [f"Q{quarter} {year}" for year in (2019, 2020) for quarter in (1, 2, 3, 4)]
SEASONS = ["winter", "spring", "summer", "autumn", "advent", "new year", "carnival", "lent"]
BANDS = ["<1", "1-4", "5-9", "10-14", "15-19", "20-24", "25-44", "45+"]
# Each has a structure, eight periods, and how many of the last are forecast and not fitted.
PERIODS = {
    "six_digits": ("RW2", [201909, 201910, 201911, 201912, 202001, 202002, 202003, 202101], 2),
    "quarters_as_text": ("RW2", QUARTERS, 0),
    "day_first": ("RW1", pd.date_range("2020-09-01", periods=8, freq="MS").strftime("15.%m.%Y"), 0),
    "financial_years": ("AR1", [f"{year}-{(year + 1) % 100:02}" for year in range(2003, 2011)], 2),
    "utc_weeks": ("AR1", pd.date_range("2021-03-08", periods=8, freq="W-MON", tz="Europe/London").tz_convert("UTC"), 2),
    "working_days": ("RW1", pd.bdate_range("2021-03-03", periods=8), 2),
    "uneven_dates": ("RW2", pd.Timestamp("2020-01-06") + pd.to_timedelta([-1, 7, 14, 21, 28, 35, 42, 56], "D"), 2),
    "five_years": ("RW2", [1980, 1985, 1990, 2000, 2005, 2010, 2015, 2022], 2),
    "uneven_numbers": ("RW2", [0.1, 0.35, 0.5, 0.93, 1.2, 1.7, 1.0, 2.4], 2),
    "pandas_periods": ("RW2", pd.period_range("2019Q3", periods=8, freq="Q"), 2),
    "ordered": ("RW2", pd.Categorical(SEASONS, SEASONS, ordered=True), 2),
    "age_bands": ("RW1", BANDS, 0),
}


def rows():
    rng = np.random.default_rng(0)
    place, step = np.arange(N) % 9, np.arange(N) // 9
    x, east, north, noise = rng.normal(size=(4, N))
    people, share = rng.integers(50_000, 400_000, N), rng.uniform(0.2, 0.6, N)
    columns = {
        "area": [f"a{i}" for i in place],
        "kind": rng.choice(["flat", "house"], N),
        "step": step,
        "year": 2001 + step,
        "y": x + 0.3 * step + 4 * (place > 5) + noise,
        "people": people,
        "log_people": np.log(people),
        "count": rng.poisson(people * np.exp(-10.8 + 0.1 * step)),
        "grade": pd.Categorical.from_codes(np.digitize(x + noise, [-0.7, 0.7]), ["low", "mid", "high"], ordered=True),
        "share": share,
        "se": share * rng.uniform(0.05, 0.15, N),
    }
    return pd.DataFrame({"x": x, "east": 1000 * east, "north": 1000 * north, **columns})


def grid():
    shapes = [shapely.box(100 * j, 100 * i, 100 * j + 100, 100 * i + 100) for i in range(3) for j in range(3)]
    table = {"area": [f"a{i}" for i in range(9)], "green": 500 + np.arange(9.0) ** 2}
    return spmlm.Areas(GeoDataFrame(table, geometry=shapes, crs=27700), id="area", contiguity="rook")


def with_periods(name):
    """The fitted rows, and a row to predict in each period."""
    data, (_, periods, ahead) = rows(), PERIODS[name]
    data["t"] = pd.Index(periods)[data.step]
    return data[data.step < 8 - ahead], data.iloc[::10]


def over_time():
    areas = grid()
    for name, (structure, _, _) in PERIODS.items():
        effects = {"t": getattr(spmlm, structure)()}
        yield name, spmlm.multilevel("y ~ x + (1 | t)", with_periods(name)[0], effects=effects)
    yield "plain_periods", spmlm.multilevel("y ~ x + (1 | t)", with_periods("quarters_as_text")[0])
    for name, periods, space, time in (
        ("space_time", "six_digits", spmlm.Leroux(areas), spmlm.AR1()),
        ("space_time_walk", "quarters_as_text", spmlm.ICAR(areas), spmlm.RW1()),
        ("space_time_plain", "quarters_as_text", spmlm.IID(areas), spmlm.IID()),
    ):
        effects = {"area:t": spmlm.SpaceTime(space, time)}
        yield name, spmlm.multilevel("y ~ x + (1 | area:t)", with_periods(periods)[0], effects=effects)


def with_other_priors():
    data, areas, plain = rows(), grid(), "~ x + (1 | area)"
    counts = {"family": "poisson", "exposure": "people"}
    yield "no_intercept", spmlm.multilevel("count ~ 0 + kind + (1 | area)", data, **counts)
    yield "slope_on_year", spmlm.multilevel("y ~ year + (1 + year | area)", data)
    yield "lone_slope_on_year", spmlm.multilevel("y ~ year + (1 + year || area)", data)
    yield "counts_slope_on_year", spmlm.multilevel("count ~ year + (0 + year | area)", data, **counts)
    yield "far_offset", spmlm.multilevel(f"count {plain}", data, family="negative_binomial", offset="log_people")
    yield "gaussian_offset", spmlm.multilevel("y ~ 0 + kind + offset(year) + (1 | area)", data)
    yield "given_beta", spmlm.multilevel(f"count {plain}", data, priors=spmlm.Priors(beta=(0, 1)), **counts)
    yield "ordinal", spmlm.mlcar(f"grade {plain}", data, areas, family="ordinal")
    yield "area_covariates", spmlm.area_lag(f"y {plain}", data, areas, covariates="green")
    yield "known_errors", spmlm.mlcar(f"share {plain}", data, areas, se="se")
    yield "logit_errors", spmlm.mlcar(f"logit(share) {plain}", data, areas, se="se")
    yield "student_t", spmlm.mlcar(f"y {plain}", data, areas, family="student_t")


def ordinary():
    data, areas, plain = rows(), grid(), "y ~ x + (1 | area)"
    near = spmlm.kernel_weights(data, ["east", "north"], bandwidth=900, threshold=900)
    yield "lag_with_gaps", spmlm.hsar(plain, data.assign(y=data.y.mask(data.index % 12 == 5)), areas, lag=near)
    yield "error", spmlm.multilevel(plain, data, error=near)
    yield "lagged_covariate", spmlm.multilevel("y ~ x + lag(x) + (1 | area)", data, lag=near)
    counts = {"family": "poisson", "exposure": "people", "effects": {"area": spmlm.BYM2(areas)}}
    yield "bym2", spmlm.multilevel("count ~ x + (1 | area)", data, **counts)
    withheld = data.assign(count=data["count"].mask(data["count"].between(1, 3)))
    yield "suppressed", spmlm.multilevel("count ~ x + (1 | area)", withheld, suppressed=(1, 3), **counts)
    yield "adaptive", spmlm.micar(plain, data, areas)

    import dask.dataframe

    yield "partitioned", spmlm.mlcar(plain, dask.dataframe.from_pandas(data, npartitions=3), areas)


def new_rows(name):
    """The rows to predict, or None where rows depend on each other."""
    if name in ("lag_with_gaps", "error", "lagged_covariate"):
        return None
    if name in PERIODS or name.startswith(("space_time", "plain_periods")):
        return with_periods({"space_time": "six_digits"}.get(name, name if name in PERIODS else "quarters_as_text"))[1]
    return rows().iloc[::10]


def tables(name, fit, scored=True):
    found = {"summary": fit.summary(), "effects": fit.effects()}
    if (new := new_rows(name)) is not None:
        found["predictions"] = fit.predict(new, random_seed=1)
    if scored and name != "partitioned":
        found["pointwise"] = fit.pointwise()
    return found


def priors(fit):
    return [" ".join(line.split()) for line in str(fit.model).partition("Priors (")[2].splitlines()[1:]]


def plain(table):
    """Up to 12 rows of a table, by position, with their labels."""
    at = np.unique(np.linspace(0, len(table) - 1, 12).astype(int)).tolist()
    columns = {name: [float(f"{one:.10g}") for one in values.iloc[at]] for name, values in table.items()}
    return {"rows": len(table), "at": at, "labels": [str(label) for label in table.index[at]], "columns": columns}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    here, lines = Path(__file__).parent, []
    for name, model in (*over_time(), *with_other_priors(), *ordinary()):
        method = spmlm.adapt if name == "adaptive" else spmlm.fit
        fit = method(model, draws=15, tune=100, chains=2, random_seed=1, progressbar=False)
        fit.save(here / f"{name}.nc")
        found = {kind: plain(table.select_dtypes("number")) for kind, table in tables(name, fit).items()}
        lines.append(f"{json.dumps(name)}: {json.dumps({'priors': priors(fit), 'tables': found})}")
    (here / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
