"""The criteria of `compare`: how often each picks the true model, what it costs, and its memory."""

import time
import tracemalloc
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import spmlm_pymc as spmlm
from benchmarks import cases, simulation
from benchmarks.release import against_release
from benchmarks.timing import REPEATS, sized, spread, timed, verdict
from spmlm_pymc.results import inference_of

DATA_SETS = sized(50, 1)


def fitted(model, seed=1, **options):
    return spmlm.fit(model, random_seed=seed, progressbar=False, **options)


def choices() -> None:
    """60 areas whose effects are independent, or Leroux with λ = 0.9. Both have a variance of about 0.25."""
    rng, found = np.random.default_rng(0), []
    areas, _ = simulation.voronoi(60, rng)
    for family, each in (("gaussian", 20), ("poisson", 1)):
        home = np.repeat(np.arange(60), each)
        for truth, root in (("plain", np.eye(60) / 2), ("spatial", simulation.leroux_root(areas, 0.9))):
            for seed in range(DATA_SETS):
                eta = (root @ rng.normal(size=60))[home]
                y = rng.normal(eta) if family == "gaussian" else rng.poisson(20 * np.exp(eta))
                given = "y ~ (1 | area)", pd.DataFrame({"y": y, "area": home + 1}), areas
                factories = {"plain": spmlm.mlm, "spatial": spmlm.mlcar}
                fits = {name: fitted(one(*given, family=family), seed) for name, one in factories.items()}
                rows, whole = spmlm.compare(fits), spmlm.compare(fits, leave_out="area", evidence=False)
                picks = {
                    "LOO by row": rows.index[0],
                    "LOO by area": whole.index[0],
                    "evidence": rows.log_evidence.idxmax(),
                }
                picks |= {"WAIC": rows.waic.idxmin(), "DIC": rows.dic.idxmin()}
                found.append({"family": family, "truth": truth} | {name: one == truth for name, one in picks.items()})
    print(f"The share of {DATA_SETS} simulated data sets in which a criterion picks the true model")
    print(pd.DataFrame(found).groupby(["family", "truth"]).mean().to_string())


def _cost(work, build):
    steps = {
        "LOO by row": lambda fit: fit.pointwise(),
        "LOO by area": lambda fit: fit.pointwise(leave_out="area"),
        "evidence": lambda fit: inference_of(fit).evidence,
    }
    steps["evidence"](fitted(build()))  # loads the kernels
    ratios, last = {name: [] for name in steps}, {}
    for seed in range(REPEATS):
        for name, step in steps.items():
            fit, once = timed(lambda seed=seed: fitted(build(), seed))
            last[name], seconds = timed(partial(step, fit))
            ratios[name].append(seconds / once)
    print(f"{work}: a fit takes {once:.2f} s")
    for name, result in last.items():
        if name == "evidence":
            state = f"{result.value:.2f} ± {result.error:.2f}"
        else:
            state = (
                f"{sum(result.pareto_k > 0.7)} of {len(result):,} with a high k, and {sum(result.refitted)} refitted"
            )
        print(f"  {name}: {state}; {verdict(ratios[name], most=3)}")


def scotland() -> None:
    _cost("Scotland", cases.scotland)


def glasgow() -> None:
    _cost("Glasgow 2010", cases.glasgow)


def new_york() -> None:
    _cost("New York", cases.new_york)


def liverpool() -> None:
    _cost("Liverpool", partial(cases.model, "liverpool_area_lag"))


def loo_seconds() -> list[float]:
    """The CPU seconds of LOO by row and by area, for New York and then Liverpool. The first fit of each compiles."""
    found = np.empty((2, 2, 1 + REPEATS))
    for i, build in enumerate((cases.new_york, partial(cases.model, "liverpool_area_lag"))):
        for seed in range(1 + REPEATS):
            fit = fitted(build(), seed, draws=sized(1000, 50) if seed else 50)
            for j, leave_out in enumerate((None, "area")):
                start = time.process_time()
                fit.pointwise(leave_out=leave_out)
                found[i, j, seed] = time.process_time() - start
    return found[:, :, 1:].ravel().tolist()


def release() -> None:
    cases.new_york(), cases.model("liverpool_area_lag")
    old, new = np.reshape(against_release("comparing", "loo_seconds"), (2, 4, -1))
    for (work, fold), before, now in zip(product(("New York", "Liverpool"), ("row", "area")), old, new, strict=True):
        print(f"{work}, LOO by {fold}: {spread(now)} CPU s against {spread(before)}; {verdict(before / now, least=3)}")


def memory() -> None:
    """NumPy reports its arrays to tracemalloc, which unlike the resident size is not hidden by the sampler's peak."""
    data, areas, _ = simulation.simulate(*sized((33_000, 66_000), (30, 60)))
    fits = {"mlcar": fitted(spmlm.mlcar(simulation.FORMULA, data, areas))}
    for leave_out in (None, "area"):
        tracemalloc.start()
        spmlm.compare(fits, leave_out=leave_out)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"{len(data):,} rows in {len(areas):,} areas, by {leave_out or 'row'}: {peak / 2**20:,.0f} MiB beyond the "
            f"fit"
        )


PARTS = [choices, scotland, glasgow, new_york, liverpool, release, memory]
