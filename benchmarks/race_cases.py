"""The cases of the race. They use only the public interface, so that an earlier release can run them too.

`python -m benchmarks.race_cases name` prints the seconds, CPU seconds, lowest ESS and peak GiB of one default fit.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import spmlm_pymc as spmlm
from benchmarks import cases, simulation
from benchmarks.timing import peak_memory, sized

Builder = Callable[..., object]  # takes the model's options


def simulated(kind: str, family: str, n_areas: int, n_rows: int) -> Builder:
    data, areas, lag = simulation.simulate(*sized((n_areas, n_rows), (30, 200)), lagged=kind == "SAR", family=family)

    def build(**options: object) -> object:
        effects = {"area": getattr(spmlm, kind)(cases.afresh(areas))}
        return spmlm.multilevel(simulation.FORMULA, data, effects=effects, lag=lag, family=family, **options)

    return build


def panel() -> Builder:
    rows, areas = simulation.panel(*sized((3000, 10), (20, 3)), np.random.default_rng(0))

    def build(**options: object) -> object:
        effects = {"area:year": spmlm.SpaceTime(spmlm.Leroux(cases.afresh(areas)), spmlm.AR1())}
        return spmlm.multilevel("y ~ (1 | area:year)", rows, effects=effects, family="poisson", **options)

    return build


def liverpool() -> Builder:
    sales, areas, formula = cases.liverpool()
    return lambda **options: spmlm.mlcar(formula, sales, cases.afresh(areas), **options)


def triples() -> Builder:
    """Groups of three binary rows, where a Laplace approximation is at its worst."""
    rng, n = np.random.default_rng(0), sized(500, 50)
    rows = pd.DataFrame({"g": np.repeat(np.arange(n), 3)})
    rows["y"] = rng.binomial(1, special.expit(rng.normal(-0.5, 2, n)[rows.g]))
    return partial(spmlm.mlm, "y ~ (1 | g)", rows, family="bernoulli")


# Each case's data, and the ratio to aim at against the release 7410ec9.
CASES: dict[str, tuple[Callable[[], Builder], float]] = {
    "scotland": (lambda: cases.scotland, 1),
    "liverpool": (liverpool, 1),
    "triples": (triples, 1),
    "new_york": (lambda: partial(cases.new_york, spmlm.BYM2), 2),
    "glasgow": (lambda: cases.glasgow_years, 2),
    "ohio": (lambda: lambda **options: cases.ohio(**options)["IV"], 10),
    "counts": (partial(simulated, "BYM2", "poisson", 33_000, 33_000), 8),
    "panel": (panel, 15),
    "binary": (partial(simulated, "Leroux", "bernoulli", 3300, 10**6), 2),
    "gaussian": (partial(simulated, "Leroux", "gaussian", 33_000, 10**7), 5),
    "hsar": (partial(simulated, "SAR", "gaussian", 10_000, 100_000), 3),
}
LARGE = ("ohio", "counts", "panel", "binary", "gaussian", "hsar")


def measure(name: str) -> list[float]:
    """From the table to the checked chains. Short fits are repeated, and their first run, which compiles, is left out.

    The small cases come first in the race, so the large ones find the compiled kernels on disk.
    """
    warnings.simplefilter("ignore")
    build, runs = CASES[name][0](), []
    while not runs or (name not in LARGE and len(runs) < sized(6, 1)):
        wall, cpu = time.perf_counter(), time.process_time()
        fit = spmlm.fit(build(), random_seed=len(runs), progressbar=False)
        runs.append((time.perf_counter() - wall, time.process_time() - cpu, fit.summary().ess_bulk.min()))
    return [*np.mean(runs[1:] or runs, axis=0), peak_memory()]


if __name__ == "__main__":
    try:
        print(*measure(sys.argv[1]))
    except cases.Unavailable as reason:
        sys.exit(f"Unavailable: {reason}")
