"""Models that once cost many times what their neighbours cost, against the commit RELEASE, and a sweep for others.

All data are simulated. The measure is the lowest effective sample size for each CPU second of a default fit.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import spmlm_pymc as spmlm
from benchmarks import simulation
from benchmarks.release import against_release
from benchmarks.timing import REPEATS, sized, spread, verdict


def _outcome(eta: np.ndarray, family: str, rng: np.random.Generator) -> np.ndarray:
    if family == "bernoulli":
        return rng.binomial(1, special.expit(eta))
    if family == "ordinal":
        return np.digitize(rng.logistic(eta), np.linspace(-3, 3, 9))
    return rng.normal(eta) if family in ("gaussian", "student_t") else rng.poisson(np.exp(eta))


def flat_slopes(n_slopes: int, n_areas: int, n_rows: int, factory: Callable, family: str = "gaussian"):
    """The areas differ only in their intercepts."""
    rng, names = np.random.default_rng(0), list("abcdef")[:n_slopes]
    rows = pd.DataFrame(rng.normal(size=(n_rows, n_slopes)), columns=names).assign(
        area=rng.integers(n_areas, size=n_rows)
    )
    rows["y"] = _outcome(0.3 * rows.a + rng.normal(0, 0.5, n_areas)[rows.area], family, rng)
    terms, areas = " + ".join(names), simulation.voronoi(n_areas, rng)[0]
    return factory(f"y ~ {terms} + (1 + {terms} | area)", rows.assign(area=rows.area + 1), areas, family=family)


def one_row_an_area(n_areas: int, family: str):
    rows, areas, _ = simulation.simulate(
        n_areas, n_areas, family="poisson" if family == "negative_binomial" else "gaussian"
    )
    return spmlm.multilevel(simulation.FORMULA, rows, effects={"area": spmlm.BYM2(areas)}, family=family)


def huge_counts():
    """They have no extra dispersion."""
    rng, g = np.random.default_rng(0), np.arange(200) % 10
    rows = pd.DataFrame({"g": g, "E": 3e7, "y": rng.poisson(3e7 * np.exp(rng.normal(0, 0.3, 10))[g])})
    return spmlm.mlm("y ~ 1 + (1 | g)", rows, family="negative_binomial", exposure="E")


def extreme_covariate():
    rng, g = np.random.default_rng(0), np.arange(200) % 16
    x = np.append(400, rng.lognormal(-0.3, 1, 199).clip(max=6))
    y = _outcome(rng.normal(-0.5, 0.5, 16)[g] + rng.normal(0.5, 0.3, 16)[g] * x, "bernoulli", rng)
    return spmlm.mlm("y ~ x + (1 + x | g)", pd.DataFrame({"y": y, "x": x, "g": g}), family="bernoulli")


def crossed(family: str, levels: tuple[int, ...] = (50,), sd: float = 0.4, n_columns: int = 2):
    rng, n = np.random.default_rng(0), sized(2000, 400)
    rows = pd.DataFrame(rng.normal(size=(n, n_columns))).add_prefix("x")
    eta, terms = rows.to_numpy() @ rng.normal(0, 0.5 / np.sqrt(n_columns), n_columns), list(rows)
    for i, size in enumerate(levels):
        rows[f"g{i}"] = rng.integers(size, size=n)
        eta += rng.normal(0, sd, size)[rows[f"g{i}"]]
        terms.append(f"(1 | g{i})")
    return spmlm.mlm("y ~ " + " + ".join(terms), rows.assign(y=_outcome(eta, family, rng)), family=family)


# Each with the least ratio that is wanted.
CLIFFS = {
    "Three slopes that do not vary, 50 groups": (partial(flat_slopes, 3, 50, 2000, spmlm.mlm), 1),
    "The same under mlcar, 300 areas": (partial(flat_slopes, 3, *sized((300, 3000), (20, 200)), spmlm.mlcar), 5),
    "Gaussian BYM2, one row an area": (partial(one_row_an_area, sized(2000, 30), "gaussian"), 1),
    "Negative binomial BYM2, one row an area": (partial(one_row_an_area, sized(1000, 30), "negative_binomial"), 1),
    "Negative binomial, counts of 3e7": (huge_counts, 5),
    "Logit, an extreme covariate under a random slope": (extreme_covariate, 1),
}
ORDINARY = {
    "one group": crossed,
    "two crossed groups of 200": partial(crossed, levels=sized((200, 200), (20, 20))),
    "six crossed groups without effects": partial(crossed, levels=(8, 10, 20, 5, 30, 12), sd=0),
    "200 covariates": partial(crossed, n_columns=sized(200, 20)),
}


def rate(build: Callable, seed: int) -> float:
    model, start = build(), time.process_time()
    fit = spmlm.fit(model, random_seed=seed, progressbar=False, draws=sized(1000, 50))
    return fit.summary().ess_bulk.min() / (time.process_time() - start)


def _compile() -> None:
    for family in ("gaussian", "negative_binomial", "bernoulli"):
        spmlm.fit(crossed(family), draws=10, progressbar=False)


def rates() -> list[float]:
    """Those of the cliffs in turn, each under several seeds."""
    _compile()
    return [rate(build, seed) for build, _ in CLIFFS.values() for seed in range(REPEATS)]


def known() -> None:
    old, new = np.reshape(against_release("cliffs", "rates"), (2, len(CLIFFS), -1))
    for (work, (_, least)), before, now in zip(CLIFFS.items(), old, new, strict=True):
        print(f"{work}: {spread(now)} ESS/s against {spread(before)}; {verdict(now / before, least=least)}")


def sweep() -> None:
    _compile()
    families = ("gaussian", "bernoulli")
    found = {family: [rate(partial(build, family), 0) for build in ORDINARY.values()] for family in families}
    print(pd.DataFrame(found, list(ORDINARY)).round().to_string())


PARTS = [known, sweep]
