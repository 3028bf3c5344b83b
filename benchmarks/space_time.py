"""Effects over areas and periods: their cost, their forecasts, and Ohio under the four types of Knorr-Held (2000)."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import spmlm_pymc as spmlm
from benchmarks import cases
from benchmarks.simulation import panel
from benchmarks.timing import apart, peak_memory, sized, timed
from spmlm_pymc.results import inference_of


def fitted(rows: pd.DataFrame, areas: spmlm.Areas, **options: object) -> spmlm.Fit:
    effects = {"area:year": spmlm.SpaceTime(spmlm.Leroux(areas), spmlm.AR1())}
    model = spmlm.multilevel("y ~ (1 | area:year)", rows, effects=effects, family="poisson")
    return spmlm.fit(model, random_seed=1, progressbar=False, **options)


def measure(n_areas: int, n_periods: int, sampler: str) -> dict[str, object]:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    fitted(*panel(20, 3, rng))  # loads the kernels
    fit, seconds = timed(partial(fitted, *panel(n_areas, n_periods, rng), sampler=sampler))
    found = {"areas": n_areas, "periods": n_periods, "asked": sampler, "sampler": fit.info["sampler"]}
    return found | {"seconds": seconds, "GiB": peak_memory(), "ESS": int(fit.summary().ess_bulk.min())}


def cost() -> None:
    sizes = sized([(300, 10, "auto"), (300, 10, "nuts"), (3000, 10, "auto"), (1000, 40, "auto")], [(20, 3, "auto")])
    print(pd.DataFrame(apart(measure, sizes)).round(2).to_string(index=False))


def forecasts() -> None:
    rng, found = np.random.default_rng(0), []
    for _ in range(n_sets := sized(30, 1)):
        rows, areas = panel(60, 11, rng)
        later = rows[rows.year >= 8]
        predicted = fitted(rows[rows.year < 8], areas).predict(later)
        covered = {"rate": later.rate.between(predicted.lower, predicted.upper)}
        covered["count"] = later.y.between(predicted.new_lower, predicted.new_upper)
        found.append(pd.DataFrame(covered).assign(ahead=later.year - 7, sd=predicted.sd))
    print(f"Coverage of 95% intervals in {n_sets} simulated panels of 60 areas and 8 fitted periods")
    print(pd.concat(found).groupby("ahead").mean().round(3).to_string())


def ohio() -> None:
    fits = {}
    for name, model in cases.ohio().items():
        fits[name], seconds = timed(lambda model=model: spmlm.fit(model, random_seed=1, progressbar=False))
        ess, complaints = fits[name].summary().ess_bulk.min(), inference_of(fits[name]).complaints
        print(f"Type {name}: {seconds:.1f} s, least ESS {ess:,.0f}, {len(complaints)} warnings", flush=True)
    print(
        spmlm.compare(fits)[["elpd_loo", "elpd_diff", "dse", "high_k", "dic", "log_evidence", "evidence_se"]].round(1)
    )


PARTS = [cost, forecasts, ohio]
