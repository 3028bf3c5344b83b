"""Whole default fits on small and large maps: against an earlier release, and against R-INLA if it is installed."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.io import mmwrite

import spmlm_pymc as spmlm
from benchmarks import cases, rivals
from benchmarks.race_cases import CASES, LARGE
from benchmarks.release import ROOT, other_commit
from benchmarks.timing import sized, timed, verdict
from spmlm_pymc.backend import spec_of

CHOSEN = os.environ.get("CASES", sized(",".join(CASES), "hsar")).split(",")

# Both sides get these priors, and uniform ones on λ and φ. The terms are INLA's, with the names that race.R defines.
BETA_SD, VARIANCE = 10.0, (1.0, 0.01)
BYM2 = 'f(area, model = "bym2", graph = graph, scale.model = TRUE, hyper = list(prec = precision, phi = share))'
LEROUX = 'f(area, model = "besagproper2", graph = graph, hyper = list(prec = precision, lambda = share){})'
OVER_TIME = ', group = period, control.group = list(model = "ar1", hyper = list(rho = correlation))'
TERMS = {
    "scotland": BYM2,
    "liverpool": LEROUX.format(""),
    "triples": 'f(area, model = "iid", hyper = list(prec = precision))',
    "new_york": BYM2,
    "glasgow": LEROUX.format(OVER_TIME),
    "ohio": BYM2 + ' + f(period, model = "rw1", scale.model = TRUE, hyper = list(prec = precision))'
    ' + f(cell, model = "generic0", Cmatrix = type_iv$K, extraconstr = type_iv$sums,'
    " rankdef = nrow(type_iv$sums$A), diagonal = 1e-6, hyper = list(prec = precision))",
    "counts": BYM2,
    "panel": LEROUX.format(OVER_TIME),
    "binary": LEROUX.format(""),
}


def measured(name: str, folder: Path | str) -> list[float]:
    """In a process of its own, with the package in this folder."""
    command, variables = [sys.executable, "-m", "benchmarks.race_cases", name], {**os.environ, "PYTHONPATH": str(ROOT)}
    found = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    if "Unavailable: " in found.stderr:
        raise cases.Unavailable(found.stderr.partition("Unavailable: ")[2].strip())
    found.check_returncode()
    return [float(word) for word in found.stdout.split()]


def release() -> None:
    """A tiny run measures this checkout twice, as the other commit would take minutes to compile."""
    with other_commit() as folder:
        for name in CHOSEN:
            try:
                old, new = (measured(name, where) for where in (sized(folder, ROOT), ROOT))
            except cases.Unavailable as reason:
                print(f"{name} is skipped: {reason}")
                continue
            before, now = ("{:.2f} s, {:.2f} CPU s, ESS {:,.0f}, {:.1f} GiB".format(*one) for one in (old, new))
            by_clock, by_cpu = (new[2] / new[i] / (old[2] / old[i]) for i in (0, 1))
            print(f"{name}: {now}, against {before}")
            print(
                f"  ESS per second: {verdict([by_clock], least=CASES[name][1])}; per CPU second: {by_cpu:.1f}",
                flush=True,
            )


def inla() -> None:
    """The error is the largest gap to the exact posterior mean of a coefficient or a σ, in posterior sds.

    In a large case, our one fit stands for the exact posterior.
    """
    installed = rivals.has_r_package("INLA")
    for name in (name for name in TERMS if name == "triples" or (installed and name in CHOSEN)):
        own = {"sigma2_e": VARIANCE} if name == "liverpool" else {}
        priors = spmlm.Priors(beta=(0, BETA_SD), sigma2=VARIANCE, lam=None if name == "triples" else (1, 1), **own)
        try:
            build = CASES[name][0]()
            model = build(priors=priors)
        except cases.Unavailable as reason:
            print(f"{name} is skipped: {reason}")
            continue
        known = None if name in LARGE else by_quadrature(model) if name == "triples" else by_a_long_run(model)
        fit, seconds = timed(lambda: spmlm.fit(build(priors=priors), random_seed=1, progressbar=False))  # noqa: B023
        draws, ess = compared(fit), fit.summary().ess_bulk.min()
        del fit
        exact, sds = known or (draws.mean(axis=0), draws.std(axis=0))
        error = np.abs((draws.mean(axis=0) - exact) / sds).max() if known else ess**-0.5
        print(f"{name}, ours: {seconds:.2f} s, {'error' if known else 'Monte Carlo error'} {error:.2f} sd", flush=True)
        if installed:
            means, seconds = by_inla(model, name)
            print(f"{name}, INLA: {seconds:.2f} s, error {np.abs((means - exact) / sds).max():.2f} sd", flush=True)
    if not installed:
        print("R-INLA is not installed. Its source is the repository hrue/r-inla.")


def compared(fit: spmlm.Fit) -> np.ndarray:
    """(draws, values): the coefficients, and then each group's σ."""
    posterior = fit.idata["posterior"]
    sigmas = [np.sqrt(posterior[group.variable("sigma2")]) for group in spec_of(fit.model).groups]
    return np.hstack([np.concatenate(one.to_numpy()) for one in (posterior["beta"], *sigmas)])


def by_a_long_run(model: object) -> tuple[np.ndarray, np.ndarray]:
    """Five more fits, so that memory holds them. Their Monte Carlo error is about 0.01 sd."""
    draws = np.vstack([compared(spmlm.fit(model, random_seed=seed, progressbar=False)) for seed in range(2, 7)])
    return draws.mean(axis=0), draws.std(axis=0)


def by_quadrature(model: object) -> tuple[np.ndarray, np.ndarray]:
    """The means and sds of the intercept and of σ, for groups of three binary rows."""
    rows = spec_of(model).rows
    n_groups = np.bincount(np.bincount(rows.projectors["g"].codes, rows.y).astype(int), minlength=4)
    grid = np.array(np.meshgrid(np.linspace(-3, 2, 251), np.linspace(0.02, 6, 300)))
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    chance = special.expit(grid[0, ..., None] + grid[1, ..., None] * nodes)
    log_density = sum(n * np.log((chance**k * (1 - chance) ** (3 - k)) @ weights) for k, n in enumerate(n_groups))
    log_density += stats.norm.logpdf(grid[0], 0, BETA_SD) + np.log(grid[1])
    shares = special.softmax(log_density + stats.invgamma.logpdf(grid[1] ** 2, VARIANCE[0], scale=VARIANCE[1]))
    means = np.tensordot(grid, shares)
    return means, np.sqrt(np.tensordot(grid**2, shares) - means**2)


def by_inla(model: object, name: str) -> tuple[np.ndarray, float]:
    """At INLA's defaults. Starting R and loading the package are not counted."""
    spec = spec_of(model)
    rows, group = spec.rows, spec.groups[-1]
    n_periods, cell = len(group.panel.periods) if group.panel else 1, rows.projectors[group.name].codes
    columns = {"y": rows.y, "shift": rows.offset, "cell": cell + 1}
    columns |= {"area": cell // n_periods + 1, "period": cell % n_periods + 1}
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(rows.X[:, 1:]).add_prefix("x").assign(**columns).to_csv(Path(folder, "rows.csv"), index=False)
        if areas := group.panel.areas if group.panel else group.areas:
            mmwrite(Path(folder, "areas.mtx"), areas.network.adjacency, symmetry="general")
        family = spec.family.name.replace("bernoulli", "binomial")
        arguments = folder, family, TERMS[name], *map(str, (BETA_SD, *VARIANCE))
        subprocess.run(["Rscript", Path(__file__).with_name("race.R"), *arguments], check=True, capture_output=True)
        *means, seconds = np.loadtxt(Path(folder, "result.txt"))
    return np.array(means), seconds


PARTS = [release, inla]
