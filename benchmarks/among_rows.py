"""Lags, errors, panels and sigma= among rows: speed, agreement with other programs, and held-out sales."""

import shutil
import subprocess
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

import spmlm_pymc as spmlm
from benchmarks import cases, simulation
from benchmarks.timing import REPEATS, sized, spread, timed, verdict

TERMS = cases.LUCAS_TERMS
PLAIN = f"log(price) ~ {TERMS}"
DURBIN = f"{PLAIN} + lag(.)"
MODELS = {
    "lag": (PLAIN, "lag"),
    "error": (PLAIN, "error"),
    "Durbin": (DURBIN, "lag"),
    "Durbin error": (DURBIN, "error"),
}
HELD_OUT = 500
SPREAD = "ns(age, df=3)"
PRODUC = "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp"
# The dependence and the slope of log(emp), by maximum likelihood.
PRODUC_ESTIMATES = {
    ("state", "lag"): (0.275, 0.625),
    ("state", "error"): (0.557, 0.782),
    ("(1 | state)", "lag"): (0.162, 0.671),
    ("(1 | state)", "error"): (0.539, 0.742),
}


def fitted(formula: str, rows: pd.DataFrame, seed: int = 1, **options: object) -> spmlm.Fit:
    return spmlm.fit(spmlm.multilevel(formula, rows, **options), random_seed=seed, progressbar=False)


def speed() -> None:
    """From the table to 4,000 draws. The weights are read afresh, so that each fit pays for its log-determinant."""

    def seconds(option: str, seed: int) -> float:
        sales, weights = cases.linked_rows("lucas/sales.csv")
        return timed(lambda: fitted(PLAIN, sales, seed, **{option: weights}))[1]

    seconds("error", 0)  # loads the compiled code
    lag, error = np.transpose([[seconds(option, seed) for option in ("lag", "error")] for seed in range(REPEATS)])
    print(f"Lucas County, ms for 4,000 draws: lag {spread(1000 * lag)}, error {spread(1000 * error)}")
    print(f"Error model against lag model: {verdict(error / lag, most=3)}")


def agreement() -> None:
    if not shutil.which("Rscript"):
        raise cases.Unavailable("needs R with spatialreg")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "estimates.csv")
        subprocess.run(
            ["Rscript", Path(__file__).with_suffix(".R"), cases.path("lucas").parent, PLAIN, path], check=True
        )
        theirs = pd.read_csv(path).groupby("model")["value"]
    (sales, lucas), (crime, columbus) = (
        cases.linked_rows("lucas/sales.csv"),
        cases.linked_rows("columbus/neighbourhoods.csv"),
    )
    fits = {name: fitted(formula, sales, **{option: lucas}) for name, (formula, option) in MODELS.items()}
    fits["Columbus"] = fitted("CRIME ~ INC + HOVAL", crime, error=columbus)
    table = {}
    for name, fit in fits.items():
        ours, peer = fit.summary().filter(regex="^(beta|rho)", axis=0), theirs.get_group(name).to_numpy()
        gaps = (ours["mean"] - peer).abs() / ours["sd"]
        table[name] = {"dependence": ours["mean"].iloc[-1], "spatialreg": peer[-1], "largest gap in sd": gaps.max()}
    print(pd.DataFrame(table).T.round(3).to_string())


def scores(outcome: pd.Series, predicted: pd.DataFrame) -> dict[str, float]:
    covered = outcome.between(predicted["new_lower"], predicted["new_upper"]).mean()
    return {"rmse": np.sqrt(((outcome - predicted["mean"]) ** 2).mean()), "covered": covered}


def held_out() -> None:
    """Without the neighbours' prices, the prediction still uses their covariates."""
    sales, weights = cases.linked_rows("lucas/sales.csv")
    held = sales.sample(HELD_OUT, random_state=0)
    rest, prices, table = sales.drop(held.index), np.log(held["price"]), {}
    table["no dependence", "without"] = scores(prices, fitted(PLAIN, rest).predict(held))
    for name, (formula, option) in MODELS.items():
        isolates = "zero" if name == "error" else "intercept"  # some sales lose their only neighbour
        fit = fitted(formula, rest, isolates=isolates, **{option: weights})
        table[name, "without"] = scores(prices, fit.predict(sales, lag=weights, draws=1000).loc[held.index])
        table[name, "with"] = scores(prices, fit.predict(held, lag=weights, given="fitted"))
    print(f"Log prices of {HELD_OUT} held-out sales, without and with the neighbours' prices")
    print(pd.DataFrame(table).T.round(3).to_string())


def coverage(n: int = 2000, n_held: int = 200, n_sets: int = sized(10, 1)) -> None:
    """Simulated sales at random points, with about six neighbours each."""
    rng, found = np.random.default_rng(0), []
    for _ in range(n_sets):
        sales = pd.DataFrame(rng.uniform(0, 1000, (n, 3)), columns=["east", "north", "x"])
        graph = spmlm.kernel_weights(sales, ["east", "north"], bandwidth=30, threshold=30)
        weights, identity = sparse.csc_array(graph.transform("r").sparse), sparse.eye_array(n, format="csc")
        for rho, rho_e in [(0.6, 0), (0, 0.6), (0.4, 0.5)]:
            errors = spsolve(identity - rho_e * weights, rng.normal(size=n))
            sales["y"] = spsolve(identity - rho * weights, (sales["x"].to_numpy() - 500) / 200 + errors)
            options = {option: graph for option, value in [("lag", rho), ("error", rho_e)] if value}
            held, fit = sales[:n_held], fitted("y ~ x", sales[n_held:], **options)
            predicted = fit.predict(held, lag=graph, given="fitted")
            found.append({"rho": rho, "rho_e": rho_e, **scores(held["y"], predicted)})
    print(f"{n_sets} simulated sets of {n:,} sales, with {n_held} held out and predicted given the others")
    print(pd.DataFrame(found).groupby(["rho", "rho_e"]).mean().round(3).to_string())


def panel_speed(n_areas: int = sized(3000, 50)) -> None:
    """A simulated panel with a lag and random effects of the areas. Each fit pays for its log-determinant."""
    areas = simulation.voronoi(n_areas, rng := np.random.default_rng(0))[0]
    system = sparse.csc_array(sparse.eye_array(n_areas) - 0.5 * areas.graph.transform("r").sparse)
    x, effects = rng.normal(size=(n_areas, 20)), rng.normal(size=(n_areas, 1))
    y = spsolve(system, x + effects + rng.normal(size=x.shape))
    rows = pd.MultiIndex.from_product([areas.ids, range(20)], names=["area", "year"]).to_frame(index=False)
    rows, weights = rows.assign(x=x.ravel(), y=y.ravel()), spmlm.Areas(areas.graph, id="area")

    def seconds(n_periods: int, seed: int) -> float:
        some = rows[rows["year"] < n_periods]
        return timed(lambda: fitted("y ~ x + (1 | area)", some, seed, lag=weights, within="year"))[1]

    seconds(2, 0)  # loads the compiled code
    short, long = np.transpose([[seconds(n, seed) for n in (2, 20)] for seed in range(REPEATS)])
    print(f"{n_areas:,} areas, seconds for 4,000 draws: 2 periods {spread(short)}, 20 periods {spread(long)}")
    print(f"20 periods against 2: {verdict(long / short, most=3)}")


def produc() -> None:
    path, table = cases.path("produc/states.csv"), {}
    states, areas = pd.read_csv(path), spmlm.Areas.read(path.with_name("neighbours.gal"))
    for (effects, option), theirs in PRODUC_ESTIMATES.items():
        ours = fitted(f"{PRODUC} + {effects}", states, within="year", **{option: areas}).summary()
        for name, value in zip(["rho" if option == "lag" else "rho_e", "beta[log(emp)]"], theirs, strict=True):
            mean, sd = ours.loc[name, ["mean", "sd"]]
            table[effects, option, name] = {"mean": mean, "sd": sd, "ML": value, "gap in sd": (mean - value) / sd}
    print(f"48 states over 17 years\n{pd.DataFrame(table).T.round(3).to_string()}")


def missing_outcomes(n_areas: int = sized(1000, 100), n_sets: int = sized(5, 1)) -> None:
    """A simulated Durbin model with ρ = 0.7 and a lagged slope of 2, where half of the outcomes are missing."""
    areas, found = simulation.voronoi(n_areas, rng := np.random.default_rng(0))[0], []
    weights = sparse.csc_array(areas.graph.transform("r").sparse)
    for _ in range(n_sets):
        x, known = rng.normal(size=n_areas), rng.random(n_areas) < 0.5
        y = spsolve(sparse.eye_array(n_areas, format="csc") - 0.7 * weights, rng.normal(x + 2 * weights @ x))
        rows = pd.DataFrame({"x": x, "y": np.where(known, y, np.nan)})
        ways = {"integrated out": (rows, weights), "rows dropped": (rows[known], weights[known][:, known])}
        for way, (table, lag) in ways.items():
            means = fitted("y ~ x + lag(x)", table, lag=lag, isolates="intercept").summary()["mean"]
            found.append({"way": way, **means[["rho", "beta[lag(x)]"]]})
    print(f"Means of {n_sets} simulated sets\n{pd.DataFrame(found).groupby('way').mean().round(2).to_string()}")


def spread_speed() -> None:
    """Age has about 150 distinct values, and the floor area gives most sales a spread of their own."""
    sales = cases.linked_rows("lucas/sales.csv")[0]

    def seconds(sigma: str | None, seed: int) -> float:
        return timed(lambda: fitted(PLAIN, sales, seed, sigma=sigma))[1]

    seconds(SPREAD, 0)  # loads the compiled code
    for sigma in SPREAD, "age + log(TLA)":
        plain, unequal = np.transpose([[seconds(one, seed) for one in (None, sigma)] for seed in range(REPEATS)])
        print(f"Lucas County, ms for 4,000 draws: plain {spread(1000 * plain)}, with sigma {spread(1000 * unequal)}")
        print(f"sigma={sigma!r} against the plain fit: {verdict(unequal / plain, most=10)}")


def coverage_by_age() -> None:
    sales, weights = cases.linked_rows("lucas/sales.csv")
    held = sales.sample(frac=0.2, random_state=0)
    rows, table = sales.assign(price=sales["price"].mask(sales.index.isin(held.index))), {}
    models = [("no dependence", {}), ("lag", {"lag": weights})]
    for (model, options), sigma in product(sized(models, models[:1]), [None, SPREAD]):
        predicted = fitted(PLAIN, rows, sigma=sigma, **options).predict(held, draws=1000)
        covered = np.log(held["price"]).between(predicted["new_lower"], predicted["new_upper"])
        table[model, sigma or "1"] = covered.groupby(pd.qcut(held["age"], 5), observed=True).mean()
    print(f"The share of {len(held):,} held-out sales that 95% intervals cover, by fifth of age")
    print(pd.DataFrame(table).T.round(3).to_string())


PARTS = [speed, agreement, held_out, coverage, panel_speed, produc, missing_outcomes, spread_speed, coverage_by_age]
