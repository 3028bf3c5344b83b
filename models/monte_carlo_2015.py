"""The Monte Carlo study of Dong, Harris, Jones and Yu (2015): what ignoring spatial interaction costs.

In each of 20 scenarios it simulates outcomes from an HSAR on Beijing's parcels and districts, and fits both HSAR and
the plain multilevel model. Stop it at any time: the same command goes on from where it was.
"""

import json
import multiprocessing
import signal
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import psutil
from common import Tables, count, figure, parser, run, say, show
from hsar_2015 import estimates
from rich.console import Console
from rich.progress import track
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu
from threadpoolctl import threadpool_limits

import spmlm_pymc as spmlm

RHOS, LAMBDAS = (0.0, 0.2, 0.4, 0.6, 0.8), (0.4, 0.6, 0.8, 0.9)
BETA = {"Intercept": 2.0, "x1": -2.0, "x2": 3.0, "x3": 1.0}  # x3 belongs to the district
VARIANCES = {"sigma2_u": 0.4, "sigma2_e": 0.8}
PARAMETERS = [*BETA, *VARIANCES, "rho", "lambda"]
FORMULA = "y ~ x1 + x2 + x3 + (1 | district_id)"
SCENARIO = ["model", "true_rho", "true_lambda"]

Record = dict[str, Any]


class Task(NamedTuple):
    true_rho: float
    true_lambda: float
    replication: int


@cache
def beijing() -> tuple[spmlm.datasets.Dataset, spmlm.Areas]:
    """The data, and its W as `Areas`, which keeps its eigenvalues for all fits of this process."""
    land = spmlm.datasets.beijing_land()
    with warnings.catch_warnings(action="ignore", category=spmlm.DataWarning):  # of the seven lone parcels
        return land, spmlm.Areas(land.lag, ids=land.data.index)


@cache
def multiplier(areas: spmlm.Areas, strength: float) -> SuperLU:
    """The factors of I − strength × the row-standardised weights."""
    weights = areas.graph.transform("r").sparse
    return splu(sparse.csc_array(sparse.eye_array(len(areas)) - strength * weights))


def simulate(rho: float, lam: float, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """The rows and the districts' effects θ, by the paper's Eq. 9 and 10."""
    land, parcels = beijing()
    n, n_districts, home = len(parcels), len(land.areas), land.areas.positions(land.data["district_id"])
    rows = land.data[["district_id"]].assign(
        x1=rng.normal(size=n), x2=rng.normal(size=n), x3=rng.normal(size=n_districts)[home]
    )
    theta = multiplier(land.areas, lam).solve(rng.normal(0, np.sqrt(VARIANCES["sigma2_u"]), n_districts))
    fixed = rows.assign(Intercept=1.0)[list(BETA)].to_numpy() @ list(BETA.values())
    noise = rng.normal(0, np.sqrt(VARIANCES["sigma2_e"]), n)
    return rows.assign(y=multiplier(parcels, rho).solve(fixed + theta[home] + noise)), theta


def replicate(task: Task, seed: int, **options: Any) -> Record:
    """Both fits of one data set. It depends on the task and the seed alone, not on the worker or the order."""
    land, parcels = beijing()
    start = time.process_time()
    rng = np.random.default_rng([seed, RHOS.index(task.true_rho), LAMBDAS.index(task.true_lambda), task.replication])
    rows, theta = simulate(task.true_rho, task.true_lambda, rng)
    fits = {}
    # The tables count doubtful chains, which is of more use than 8,000 warnings.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", spmlm.DataWarning)
        warnings.simplefilter("ignore", spmlm.ConvergenceWarning)
        models = {
            "HSAR": spmlm.hsar(FORMULA, rows, land.areas, lag=parcels, priors="conjugate"),
            "plain": spmlm.mlm(FORMULA, rows, land.areas, priors="conjugate"),
        }
        for name, model in models.items():
            fit = spmlm.fit(model, random_seed=int(rng.integers(2**32)), threads=1, progressbar=False, **options)
            table = estimates(fit).filter(PARAMETERS, axis=0)
            fits[name] = {
                "estimates": table[["mean", "lower", "upper"]].T.to_dict("list"),
                "correlation": np.corrcoef(fit.effects()["mean"].loc[land.areas.ids], theta)[0, 1],
                "r_hat": table["r_hat"].max(),
                "ess": table["ess_bulk"].min(),
            }
    return {"task": task, "fits": fits, "seconds": time.process_time() - start}


def replicate_all(tasks: list[Task], settings: Record, workers: int) -> Iterator[Record]:
    work = partial(replicate, **settings)
    if workers == 1 or not tasks:
        with threadpool_limits(1):
            yield from map(work, tasks)
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield from pool.map(work, tasks)
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the main process, which then stops the pool.


def resume(path: Path, settings: Record) -> dict[Task, Record]:
    """The finished replications. The file has a line of settings, and then a line for each of them."""
    text = path.read_bytes() if path.exists() else b""
    whole = text[: text.rfind(b"\n") + 1]  # An interruption may have cut the last line short.
    if not whole:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(settings) + "\n")
        return {}
    try:
        before, *records = map(json.loads, whole.splitlines())
        done = {Task(*record["task"]): record for record in records}
    except (ValueError, KeyError, TypeError) as error:
        raise spmlm.InputError(f"{path} is damaged ({error}). Delete it, or choose another --out.") from error
    if before != settings:
        raise spmlm.InputError(
            f"{path} holds results for {before}, and this run has {settings}. Use those, or choose another --out."
        )
    with path.open("r+b") as file:
        file.truncate(len(whole))
    return done


def tabulate(records: list[Record]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Bias, RMSE and coverage in percent, by scenario and parameter; and a row for each fit."""
    fits, errors = [], []
    for record in records:
        rho, lam, _ = record["task"]
        truth = {**BETA, **VARIANCES, "rho": rho, "lambda": lam}
        for model, fit in record["fits"].items():
            fits.append((model, rho, lam, fit["correlation"], fit["r_hat"], fit["ess"]))
            for name, (mean, lower, upper) in fit["estimates"].items():
                relative = (mean - truth[name]) / truth[name] if truth[name] else np.nan
                errors.append((model, rho, lam, name, relative, relative**2, lower <= truth[name] <= upper))
    table = pd.DataFrame(errors, columns=[*SCENARIO, "parameter", "bias", "rmse", "coverage"])
    table = table.groupby([*SCENARIO, "parameter"]).mean()
    table = 100 * table.assign(rmse=np.sqrt(table["rmse"]))
    return table, pd.DataFrame(fits, columns=[*SCENARIO, "correlation", "r_hat", "ess"])


def against_paper(bias: pd.DataFrame, fits: pd.DataFrame) -> pd.DataFrame:
    """What the paper says in words. Its other numbers are only drawn."""

    def span(values: pd.DataFrame | pd.Series) -> str:
        return f"{np.nanmin(values):z.1f}% to {np.nanmax(values):z.1f}%"

    def correlation(model: str) -> str:
        values = fits.loc[fits["model"] == model, "correlation"]
        return f"{values.mean():.3f} ({values.quantile(0.25):.3f} to {values.quantile(0.75):.3f})"

    hsar, plain = bias.loc["HSAR"], bias.loc["plain"]
    claims = {
        "HSAR: bias of the slopes": (span(hsar[["x1", "x2", "x3"]]), "mostly negligible"),
        "HSAR: bias of the intercept": (span(hsar["Intercept"]), "about 10% at worst"),
        "HSAR: bias of ρ": (span(hsar["rho"]), "quite small"),
        "HSAR: bias of λ": (span(hsar["lambda"]), "quite small, a little above ρ's"),
        "HSAR: bias of the variances": (span(hsar[list(VARIANCES)]), "accurate"),
        "plain: bias of x1 and x2": (span(plain[["x1", "x2"]]), "a little above HSAR's"),
        "plain: bias of the intercept, ρ > 0.4": (span(plain.loc[[0.6, 0.8], "Intercept"]), "large"),
        "plain: bias of x3, ρ > 0.4": (span(plain.loc[[0.6, 0.8], "x3"]), "large"),
        "plain: bias of σu², ρ = 0.6": (span(plain.loc[0.6, "sigma2_u"]), "reaches about 800%"),
        "HSAR: correlation of θ with the truth (quartiles)": (correlation("HSAR"), "0.916 (0.888 to 0.949)"),
        "plain: correlation of θ with the truth (quartiles)": (correlation("plain"), "0.781 (0.696 to 0.892)"),
    }
    return pd.DataFrame(claims, index=["ours", "paper"]).T


def draw(table: pd.DataFrame, path: Path, credit: str) -> None:
    """A row of panels for each measure, and a column for each parameter that both models have."""
    names, labels = [*BETA, *VARIANCES], {"bias": "Bias, %", "rmse": "RMSE, %", "coverage": "Coverage, %"}
    colours, dashes = {"HSAR": "#0072b2", "plain": "#d55e00"}, dict(zip(LAMBDAS, [":", "-.", "--", "-"], strict=True))
    with figure(path, credit, columns=len(names), rows=len(labels), size=(2.5, 2.4)) as axes:
        for ax, (measure, name) in zip(axes.flat, product(labels, names), strict=True):
            for model, lam in product(colours, LAMBDAS):
                values = table.loc[(model, slice(None), lam, name), measure]
                ax.plot(RHOS, values, dashes[lam], color=colours[model], label=f"{model}, λ = {lam}")
            ax.set(title=name, xlabel="ρ", ylabel=labels[measure] if name == names[0] else "", xticks=RHOS)
            ax.spines[["top", "right"]].set_visible(False)
        for ax in axes[-1]:
            ax.set_ylim(-4, 104)
            ax.axhline(95, color="0.7", linewidth=0.8, zorder=0)
        ax.figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=8, frameon=False)


def main(argv: list[str] | None = None) -> Tables:
    options = parser(__doc__, "monte_carlo_2015", draws=500)
    options.add_argument("--replications", type=count, default=200, help="of each scenario (default: %(default)s)")
    options.add_argument("--workers", type=count, default=psutil.cpu_count(), help="(default: one for each core)")
    args = options.parse_args(argv)
    start = time.perf_counter()
    credit = f"Simulated outcomes and covariates, on the geography of {beijing()[0].credit}"
    say(credit)

    settings = {"seed": args.seed, "draws": args.draws, "tune": 300, "chains": 2}
    path = args.out / "replications.jsonl"
    done = resume(path, settings)
    tasks = [Task(rho, lam, i) for i, rho, lam in product(range(args.replications), RHOS, LAMBDAS)]
    todo = [task for task in tasks if task not in done]
    results = replicate_all(todo, settings, args.workers)
    with path.open("a") as file:
        for record in track(results, "Data sets", len(tasks), len(tasks) - len(todo), console=Console(stderr=True)):
            print(json.dumps(record), file=file, flush=True)
            done[record["task"]] = record

    records = [done[task] for task in tasks]
    table, fits = tabulate(records)
    table.to_csv(args.out / "results.csv")
    titles = {
        "bias": "Bias of the posterior mean, in percent of the true value (undefined for ρ where that is 0)",
        "rmse": "Root mean squared error, likewise",
        "coverage": "The percentage of 95% intervals that hold the true value (not in the paper)",
    }
    tables = {measure: show(title, table[measure].unstack()[PARAMETERS], 1) for measure, title in titles.items()}
    tables["paper"] = show("Beside the paper, over the scenarios", against_paper(tables["bias"], fits))
    say(
        f"{(fits['r_hat'] > 1.05).sum():,} of the {len(fits):,} fits have an R-hat above 1.05, and none was left out. "
        f"The median of each fit's smallest effective sample size is {fits['ess'].median():.0f}."
    )
    draw(table, args.out / "study.png", credit)
    cost = sum(record["seconds"] for record in records)
    say(
        f"The {len(fits):,} fits cost {cost:,.0f} s of one core, {1000 * cost / len(fits):.0f} ms each. "
        f"This run made {2 * len(todo):,} of them, and took {time.perf_counter() - start:,.0f} s."
    )
    return tables


if __name__ == "__main__":
    try:
        run(main)
    except KeyboardInterrupt:
        raise SystemExit("\nStopped. The same command goes on from here.") from None
