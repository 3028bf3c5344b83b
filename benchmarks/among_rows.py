"""Lags and spatial errors among rows: speed, agreement with spatialreg, and the worth of the neighbours' prices."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

import spmlm_pymc as spmlm
from benchmarks import cases
from benchmarks.timing import REPEATS, sized, spread, timed, verdict

TERMS = cases.LUCAS_TERMS
PLAIN = f"log(price) ~ {TERMS}"
DURBIN = f"{PLAIN} + lag({TERMS})"
MODELS = {
    "lag": (PLAIN, "lag"),
    "error": (PLAIN, "error"),
    "Durbin": (DURBIN, "lag"),
    "Durbin error": (DURBIN, "error"),
}
HELD_OUT = 500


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


PARTS = [speed, agreement, held_out, coverage]
