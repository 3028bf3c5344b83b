"""HSAR on 100,000 simulated rows with ten neighbours each, under both samplers."""

import spmlm_pymc as spmlm
from benchmarks.simulation import FORMULA, RHO, simulate
from benchmarks.timing import sized, timed


def both_samplers() -> None:
    data, areas, lag = simulate(*sized((1000, 10**5), (20, 200)), lagged=True)
    model = spmlm.hsar(FORMULA, data, areas, lag=lag)
    print(f"The true rho is {RHO}. The first fit pays for the log-determinant.")
    for sampler in ("gibbs", "nuts"):
        options = {"sampler": sampler, "chains": 2, "tune": 400, "random_seed": 1, "progressbar": False}
        fit, seconds = timed(lambda options=options: spmlm.fit(model, **options))
        print(f"\n{sampler}, {seconds:.0f} s:\n{fit.summary().round(4)}", flush=True)


PARTS = [both_samplers]
