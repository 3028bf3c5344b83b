"""The memory and time of `aggregate` on a simulated census of 3 million cells in 33,000 areas, under 4,000 draws.

The memory is counted beyond the fit and the table. The draws come from a real fit, repeated to the usual number,
because their values change neither figure.
"""

import time
import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

import spmlm_pymc as spmlm
from benchmarks.timing import sized, verdict
from spmlm_pymc.results import inference_of

AREAS, SURVEYED, DRAWS = sized((33_334, 1 / 30, 4000), (30, 1 / 3, 40))
LEVELS = {"age": 9, "sex": 2, "education": 5}
TARGET = 2 * 2**30


def simulated(n_areas: int) -> tuple[spmlm.Fit, pd.DataFrame]:
    """A fit, and a census with 90 cells in each area."""
    rng = np.random.default_rng(0)
    levels = {name: [f"{name} {i}" for i in range(n)] for name, n in LEVELS.items()}
    levels["area"] = [f"E{i:08}" for i in range(n_areas)]
    census = pd.MultiIndex.from_product(list(levels.values()), names=list(levels)).to_frame(index=False)
    census["people"] = rng.poisson(17, len(census))
    return _fit(census, rng), census


def aggregation() -> None:
    (fit, census), rng = simulated(AREAS), np.random.default_rng(0)
    seconds = {}
    for cells in (census.sample(frac=0.1, random_state=rng), census):
        tracemalloc.start()
        start = time.process_time()
        fit.aggregate(cells, size="people")
        seconds[len(cells)], peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"{len(cells):,} cells: {seconds[len(cells)]:.1f} CPU seconds and {peak / 2**20:,.0f} MiB. "
            f"Target: under {TARGET / 2**20:,.0f} MiB, {'met' if peak < TARGET else 'MISSED'}."
        )
    few, many = (taken / cells for cells, taken in seconds.items())
    verdict = "met" if many < 1.2 * few else "MISSED"
    print(f"A cell of the larger table takes {many / few:.2f} times as long. Target: at most about 1, {verdict}.")


def processor_seconds() -> list[float]:
    """For a tenth of the areas, with all of their cells."""
    fit, census = simulated(AREAS // sized(10, 1))
    fit.aggregate(census[::50], size="people")  # loads the compiled code
    start = time.process_time()
    fit.aggregate(census, size="people")
    return [time.process_time() - start]


def against_release() -> None:
    from benchmarks import release  # The other commit imports this file, too.

    (before,), (now,) = release.against_release("census", "processor_seconds")
    print(f"A tenth of the census: {now:.1f} CPU seconds against {before:.1f}; {verdict([before / now], least=3)}")


def _fit(census: pd.DataFrame, rng: np.random.Generator) -> spmlm.Fit:
    survey = pd.concat([census.sample(frac=SURVEYED, random_state=rng), census.drop_duplicates("area")])
    codes = pd.factorize(survey["area"])[0]
    survey["yes"] = rng.random(len(survey)) < special.expit(rng.normal(-1, 0.5, codes.max() + 1)[codes])
    model = spmlm.mlm("yes ~ age * sex + education + (1 | area)", survey, family="bernoulli")
    with warnings.catch_warnings(action="ignore", category=spmlm.ConvergenceWarning):
        short = inference_of(spmlm.fit(model, chains=2, draws=20, tune=20, random_seed=1, progressbar=False))
    repeated = short.posterior.isel(draw=np.arange(DRAWS // 2) % 20)
    return spmlm.Fit(
        replace(short, posterior=repeated.map(lambda values: values.copy(data=np.ascontiguousarray(values))))
    )


PARTS = [against_release, aggregation]
