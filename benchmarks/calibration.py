"""Simulation-based calibration of the Gibbs sampler, for every structure and family that it serves."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import pandas as pd

import spmlm_pymc as spmlm
from spmlm_pymc._limits import default_threads
from spmlm_pymc.samplers import gibbs
from tests import calibration
from tests.dense import KINDS, Scenario

DATA_SETS = 500

# Each with whether to force the Pólya-Gamma sweeps, which such small data seldom needs.
SCENARIOS = [
    *(
        (Scenario({"g": kind}, family=family), False)
        for family in ("gaussian", "bernoulli", "binomial")
        for kind in KINDS
    ),
    (Scenario({"g": "Leroux"}, slopes=1, wishart=True), False),
    (Scenario({"g": "SAR"}, slopes=1, lag=True, covariates=True), False),
    (Scenario({"g": "ICAR", "h": "AR1"}, slopes=1, family="binomial"), False),
    (Scenario({"g": "BYM2"}, family="binomial"), True),
]


def calibrate(seed: int) -> dict[str, object]:
    scenario, forced = SCENARIOS[seed]
    warnings.simplefilter("ignore", spmlm.ConvergenceWarning)
    with mock.patch.object(gibbs, "_MOST_CORRECTED_STEPS", 0 if forced else gibbs._MOST_CORRECTED_STEPS):
        ranks = calibration.ranks(scenario, DATA_SETS, seed)
    p = calibration.p_values(ranks)
    row = {"scenario": str(scenario), "Pólya-Gamma": ranks.method.str.startswith("Pólya").sum(), "tests": len(p)}
    row |= {"below 0.05": (p < 0.05).sum(), "least p": p.min(), "for": p.idxmin()}
    print(*row.values(), flush=True)
    return row


def main() -> None:
    with ProcessPoolExecutor(default_threads()) as pool:
        table = pd.DataFrame(pool.map(calibrate, range(len(SCENARIOS))))
    n, least = table.tests.sum(), table["least p"].min()
    print(f"\n{table.round(4).to_string(index=False)}")
    print(
        f"{n} χ² tests of {DATA_SETS} ranks: {table['below 0.05'].sum()} below 0.05, where chance gives {n / 20:.0f}."
    )
    print(
        f"The least p is {least:.4f}: {'uniform' if least > 0.05 / n else 'NOT UNIFORM'} by Bonferroni's rule at 0.05."
    )
