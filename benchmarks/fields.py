"""Fields over points: their time beside that of maps of areas, and their predictions of held-out house prices."""

from collections.abc import Callable

import numpy as np
import pandas as pd

import spmlm_pymc as spmlm
from benchmarks import cases, scale
from benchmarks.timing import REPEATS, apart, peak_memory, sized, timed, verdict
from spmlm_pymc import PC

LUCAS = "log(price) ~ s(age) + s(log(lotsize)) + s(log(TLA)) + rooms + beds + factor(syear) + gp(x, y)"


def meuse():
    """Zinc in 155 samples of soil."""
    priors = spmlm.Priors(beta=(0, 10), sigma=PC(1, 0.01), sigma_e=PC(1, 0.01), range=PC(0.1, 0.05))
    return spmlm.multilevel("log(zinc) ~ sqrt(dist) + gp(x_km, y_km)", cases.path("meuse/soil.csv"), priors=priors)


def gambia():
    """Malaria in 2,035 children of 65 villages."""
    formula = "pos ~ age_years + netuse + treated + I((green - 45) / 10) + phc + gp(x_km, y_km)"
    priors = spmlm.Priors(beta=(0, 10), sigma=PC(3, 0.01), range=PC(5, 0.05))
    return spmlm.multilevel(formula, cases.path("gambia/children.csv"), family="bernoulli", priors=priors)


def simulated(n_sites: int):
    """One row a site. The sites keep their density, and the surface its range."""
    rng = np.random.default_rng(0)
    east, north = rng.uniform(0, np.sqrt(n_sites), (2, n_sites))
    waves, phases = rng.standard_t(2, (2, 200)) / 5, rng.uniform(0, 2 * np.pi, 200)
    x, noise = rng.normal(size=(2, n_sites))
    y = np.cos(np.column_stack([east, north]) @ waves + phases).sum(axis=1) / 10 + 0.5 * x + 0.5 * noise
    return spmlm.multilevel("y ~ x + gp(east, north)", pd.DataFrame({"east": east, "north": north, "x": x, "y": y}))


def _fit(build: Callable[[], object]) -> tuple[spmlm.Fit, float]:
    """The time runs from the table to the draws."""
    return timed(lambda: spmlm.fit(build(), random_seed=1, progressbar=False, draws=sized(1000, 20)))


def small() -> None:
    for build in (cases.scotland, meuse, gambia):  # loads the kernels
        _fit(build)
    for build in (meuse, gambia):
        ratios = [_fit(build)[1] / _fit(cases.scotland)[1] for _ in range(REPEATS)]
        print(f"{build.__name__.capitalize()} against Scotland:", verdict(ratios, most=10))


def lucas() -> None:
    sales = pd.read_csv(cases.path("lucas/sales.csv"))[:: sized(1, 101)]
    held = sales["id"] % 5 == 0
    _fit(lambda: simulated(30))
    fit, seconds = _fit(lambda: spmlm.multilevel(LUCAS, sales[~held]))
    (found, predicting), truth = timed(lambda: fit.predict(sales[held])), np.log(sales["price"][held])
    print(
        f"{(~held).sum():,} sales in {seconds:.0f} s, with an ESS of {fit.summary().ess_bulk.min():.0f}. "
        f"{held.sum():,} others are predicted in {predicting:.0f} s."
    )
    error, covered = np.sqrt(np.mean((found["mean"] - truth) ** 2)), truth.between(found.new_lower, found.new_upper)
    print(f"Their error is {error:.3f}; target at most 0.28. Intervals cover {covered.mean():.1%}; target 93% to 97%.")
    areas = scale.measure("BYM2", "poisson", 33_000, 33_000)["seconds"]
    print("Against Poisson BYM2 on 33,000 areas:", verdict([seconds / areas], most=1))


def _measure(n_sites: int) -> dict[str, float]:
    _fit(lambda: simulated(30))
    fit, seconds = _fit(lambda: simulated(n_sites))
    return {"sites": n_sites, "seconds": seconds, "GiB": peak_memory(), "ESS": int(fit.summary().ess_bulk.min())}


def sites() -> None:
    table = pd.DataFrame(apart(_measure, [(n,) for n in sized((2000, 20_000), (20, 200))]))
    print(table.round(2).to_string(index=False))
    print("Ten times the sites:", verdict([table["seconds"][1] / table["seconds"][0]], most=20))


PARTS = [small, lucas, sites]
