"""Contrasts, slopes, curves and totals: their figures on real data, their coverage, their cost and their memory."""

import time
import tracemalloc
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse

import spmlm_pymc as spmlm
from benchmarks import cases, census
from benchmarks.timing import TINY, sized, verdict

SIMULATIONS, SIDE = sized(380, 2), 5
QUIET = {"random_seed": 1, "progressbar": False}
LUCAS = f"log(price) ~ {cases.LUCAS_TERMS}"


def _interval(row: pd.Series, digits: int) -> str:
    return "{:.{n}f} ({:.{n}f}, {:.{n}f})".format(*row[["mean", "lower", "upper"]], n=digits)


def pennsylvania() -> None:
    rows, strata = pd.read_csv(cases.path("pennsylvania/lung_cancer.csv")), ["race", "gender", "age"]
    counties = spmlm.Areas.read(cases.path("pennsylvania/counties.gpkg"), id="county")
    counts = spmlm.expected_counts(rows, "cases", population="population", strata=strata, by="county")
    print(f"Adams expects {counts.loc['adams', 'expected']:.2f} cases. By plain sums: 69.63.")

    standard, options = rows.groupby("age")["population"].sum(), {"family": "poisson", "exposure": "population"}
    ages = rows.groupby(["county", "age"], as_index=False)[["cases", "population"]].sum()
    models = {
        "Smoothed": spmlm.mlcar("cases ~ age + race + gender + (1 | county)", rows, counties, **options),
        "Unsmoothed": spmlm.multilevel(
            "cases ~ 0 + county:age",
            ages[ages["county"].isin(["philadelphia", "centre"])],
            priors=spmlm.Priors(beta=(0, 10)),
            **options,
        ),
    }
    for name, model in models.items():
        rates = spmlm.fit(model, **QUIET).aggregate(by="county", standard=standard, per=100_000)
        shown = (f"{one.title()} {_interval(rates.loc[one], 1)}" for one in ("philadelphia", "centre"))
        print(f"{name} rates in 100,000, at the state's ages: {', '.join(shown)}.")
    print("By plain sums: Philadelphia 103.9, Centre 63.6.")


def scotland() -> None:
    ratio = spmlm.fit(cases.scotland(), **QUIET).contrast({"outdoor": 0}, scale="ratio").iloc[0]
    fraction = 1 - ratio.rename({"lower": "upper", "upper": "lower"})
    print(f"The fraction of lip cancer that is attributable to outdoor work: {_interval(fraction, 3)}.")


def _processor_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def lucas() -> None:
    """The slope of age, and the cost of a curve of 50 points against that of predicting the same rows."""
    (sales, weights), draws = cases.linked_rows("lucas/sales.csv"), sized(None, 40)
    for name, links in {"Lag": {"lag": weights}, "Plain": {}}.items():
        fit = spmlm.fit(spmlm.multilevel(LUCAS, sales, **links), **QUIET)
        fit.predict(sales, draws=40, original_scale=True, **links)  # loads the compiled code
        if links:
            slope = fit.slopes("age").loc["age", "total"]
            print(f"The total slope of age: {_interval(slope, 3)}. spatialreg's maximum likelihood gives -0.973.")
        predicting = _processor_seconds(lambda: fit.predict(sales, draws=draws, **links))  # noqa: B023
        for scale, original in (("log price", False), ("price", True)):
            taken = _processor_seconds(lambda: fit.curve("age", draws=draws, original_scale=original))  # noqa: B023
            print(f"{name} model, a curve of {scale}: {taken:.2f} CPU seconds; {verdict([taken / predicting], most=5)}")


def memory() -> None:
    """Answers for each of 33,000 areas. All draws of the curve would take 10 GiB at once."""
    fit, cells = census.simulated(census.AREAS)
    cells = cells[(cells["sex"] == "sex 0") & (cells["education"] == "education 0")]
    options = {"data": cells, "by": "area", "size": "people"}
    for name, work in {
        "A contrast": lambda: fit.contrast({"sex": "sex 1"}, scale="ratio", **options),
        "A curve of 9 points": lambda: fit.curve("age", **options),
    }.items():
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        print(f"{name} in each of {census.AREAS:,} areas: {peak:,.0f} MiB; {verdict([peak / 1024], most=1)} (of 1 GiB)")


def coverage() -> None:
    """Each data set has new covariates, effects and outcomes. The truth is worked out from their inputs."""
    line = sparse.diags_array([np.ones(SIDE - 1)] * 2, offsets=[-1, 1])
    rows = sparse.diags_array([np.ones(3 * SIDE - 1)] * 2, offsets=[-1, 1])
    areas = spmlm.Areas(sparse.csr_array(sparse.kronsum(line, line)), ids=range(SIDE**2))
    weights = sparse.csr_array(sparse.kronsum(rows, rows))
    found = []
    for seed in range(SIMULATIONS):
        rng, options = np.random.default_rng(seed), {"random_seed": seed, "progressbar": False, "chains": 2}
        options["threads"] = 1  # which is faster for fits as small as these
        with warnings.catch_warnings(action="ignore", category=spmlm.ConvergenceWarning):  # The chains are short.
            found.append(_of_counts(areas, rng, options) | _of_a_lag(weights, rng, options))
    for name, covered in pd.DataFrame(found).items():
        state = "not judged" if TINY else "met" if 0.93 <= covered.mean() <= 0.97 else "MISSED"
        print(f"{name}: 95% intervals cover {covered.mean():.1%} ± {covered.sem():.1%}; target 93% to 97%: {state}")


def _of_counts(areas: spmlm.Areas, rng: np.random.Generator, options: dict) -> dict[str, float]:
    """Negative binomial counts by area and age, with a curved effect of x, under a Leroux prior."""
    links, ages = 1.0 * (areas.graph.sparse.toarray() > 0), {"young": -6.0, "middle": -5.0, "old": -3.5}
    precision = 0.7 * (np.diag(links.sum(axis=1)) - links) + 0.3 * np.eye(len(links))
    theta = 0.5 * np.linalg.solve(np.linalg.cholesky(precision).T, rng.normal(size=len(links)))
    rows = pd.MultiIndex.from_product([areas.ids, ages, range(2)], names=["area", "age", "part"]).to_frame(index=False)
    rows = rows.assign(people=rng.uniform(1000, 9000, len(rows)), x=rng.normal(size=len(rows)))

    def means(x: pd.Series | float) -> pd.Series:
        return rows["people"] * np.exp(rows["age"].map(ages) + 0.3 * x - 0.1 * x**2 + theta[rows["area"]])

    rows["y"], *later = rng.poisson(rng.gamma(10, means(rows["x"]) / 10, (101, len(rows))))
    model = spmlm.mlcar("y ~ age + x + I(x^2) + (1 | area)", rows, areas, family="negative_binomial", exposure="people")
    fit, standard = spmlm.fit(model, draws=500, tune=300, **options), pd.Series([5, 3, 2], pd.Index(ages, name="age"))

    cells = rows.assign(mean=means(rows["x"])).groupby(["area", "age"])[["mean", "people"]].sum()
    rates = (cells["mean"] / cells["people"]).unstack() @ standard / standard.sum()
    total = fit.aggregate(by=[], new=True)
    return {
        "A contrast": _covers(fit.contrast({"x": 1}, {"x": 0}), (means(1.0) - means(0.0)).sum() / rows["people"].sum()),
        "A standardised rate": _covers(fit.aggregate(standard=standard), rates),
        "A new total": _covers(total.iloc[0], np.sum(later, axis=1) / rows["people"].sum(), "new_"),
    }


def _of_a_lag(weights: sparse.csr_array, rng: np.random.Generator, options: dict) -> dict[str, float]:
    n = weights.shape[0]
    spread = np.linalg.inv(np.eye(n) - 0.5 * weights.toarray() / weights.sum(axis=1)[:, None])
    x = rng.uniform(0, 2, n)
    rows = pd.DataFrame({"x": x, "y": spread @ (x - x**2 + rng.normal(0, 0.5, n))})
    fit = spmlm.fit(spmlm.sar("y ~ x + I(x^2)", rows, lag=weights), draws=500, tune=300, **options)
    return {"A total slope under a lag": _covers(fit.slopes().loc[[("x", "total")]], np.mean(spread @ (1 - 2 * x)))}


def _covers(table: pd.DataFrame | pd.Series, truth: object, prefix: str = "") -> float:
    return float(((table[f"{prefix}lower"] <= truth) & (truth <= table[f"{prefix}upper"])).mean())


PARTS = [pennsylvania, scotland, lucas, coverage, memory]
