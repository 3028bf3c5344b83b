"""Both samplers are calibrated on awkward data, and the check can tell when they are not.

These runs are short. `python -m tests.samplers.test_calibration` does every structure and family with 500 data sets.
It also takes another number of data sets, and then "gibbs", "nuts" or "interpolated".
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import pandas as pd
import pytest

import spmlm_pymc as spmlm
from spmlm_pymc.linalg.elementary import softplus
from spmlm_pymc.spec.families.binomial import Binomial
from tests import calibration
from tests.dense import FAMILIES, KINDS, PRODUCTS, Scenario

slow = pytest.mark.slow
FAR_ROW = Scenario({"g": "IID"}, family="bernoulli", skewed=True)
FEW_LEVELS = Scenario({"g": "IID", "h": "IID"}, nested=True)
AWKWARD = [
    FAR_ROW,
    FEW_LEVELS,
    Scenario({"g": "Leroux"}, family="student_t", skewed=True),  # with about three degrees of freedom, so outliers
    Scenario({"g": "BYM2"}, family="poisson", counts="huge"),
    Scenario({"g": "ICAR"}, family="poisson", counts="tiny", skewed=True),
    Scenario({"g": "Leroux"}, family="binomial", counts="huge"),
    Scenario({"g": "ProperCAR"}, family="negative_binomial", skewed=True),
    Scenario({"g": "BYM2"}, family="zero_inflated_poisson"),
    Scenario({"g": "IID", "h": "IID"}, family="ordinal", nested=True, skewed=True),
]
PLAIN = [Scenario({"g": "SAR"}, lag=True), Scenario({"g": "Leroux"}, slopes=1)]
AMONG_ROWS = [
    Scenario({"g": "IID"}, lag=True, within=True),
    Scenario({"g": "Leroux"}, lag=True, missing=True),
    Scenario({"g": "IID"}, error=True, sigma=True),
]
HEAVY_LAG = Scenario({}, family="student_t", lag=True)
SUPPRESSED = Scenario({"g": "Leroux"}, family="negative_binomial", suppressed=True)


def is_uniform(scenario, n_sets, sampler=calibration.gibbs_sampler):
    found = calibration.p_values(calibration.ranks(scenario, n_sets, sampler=sampler))
    return found.min() > 0.001 / len(found)


@pytest.mark.parametrize(
    "scenario",
    [*PLAIN, FAR_ROW, *(pytest.param(one, marks=slow) for one in (*AWKWARD[1:], SUPPRESSED, *AMONG_ROWS))],
    ids=str,
)
@pytest.mark.long
def test_gibbs(scenario):
    assert is_uniform(scenario, 100)


@slow
@pytest.mark.slowest
@pytest.mark.parametrize("scenario", [*AWKWARD[:5], HEAVY_LAG], ids=str)
def test_nuts(scenario):
    assert is_uniform(scenario, 100, calibration.nuts_sampler)


def test_it_fails_without_the_log_determinant(monkeypatch):
    monkeypatch.setattr(spmlm.Leroux, "logdet", lambda *_: 0.0)
    assert not is_uniform(Scenario({"g": "Leroux"}), 80)


def overflowing(y, n, eta, table):
    """The logit's kernel as it acts when a far row's weight overflows: log odds beyond 177 are pulled back."""
    beyond = softplus(eta - 177) + softplus(-177 - eta)
    return y * eta - n * softplus(eta) - beyond * beyond


@slow
def test_it_fails_if_a_far_row_overflows(monkeypatch):
    monkeypatch.setattr(Binomial, "kernel", staticmethod(overflowing))
    assert not is_uniform(FAR_ROW, 100)


RUNS = [
    *((Scenario({"g": kind}), "gibbs") for kind in KINDS),
    *((Scenario({"g": kind}, family=FAMILIES[1 + i % 7]), "gibbs") for i, kind in enumerate(KINDS)),
    *((Scenario({"g:t": kind}, family=FAMILIES[5 * (i % 2)]), "gibbs") for i, kind in enumerate(PRODUCTS)),
    (Scenario({"g": "SAR"}, slopes=1, lag=True, covariates=True), "gibbs"),
    (Scenario({"g": "ICAR", "h": "AR1"}, slopes=1, family="binomial"), "gibbs"),
    (SUPPRESSED, "gibbs"),
    *((one, "gibbs") for one in AMONG_ROWS),
    (HEAVY_LAG, "nuts"),
    *((one, sampler) for one in AWKWARD for sampler in ("gibbs", "nuts")),
    *((one, "interpolated") for one in (*PLAIN, *AWKWARD, Scenario({"g:t": "ICAR×RW1"}, family="poisson"))),
]


def _long_run(seed, n_sets):
    warnings.simplefilter("ignore", spmlm.ConvergenceWarning)
    scenario, sampler = RUNS[seed]
    p = calibration.p_values(calibration.ranks(scenario, n_sets, seed, getattr(calibration, f"{sampler}_sampler")))
    print(scenario, sampler, f"least p {p.min():.4f}, for {p.idxmin()}", flush=True)
    return p


if __name__ == "__main__":
    n_sets = int(sys.argv[1]) if sys.argv[1:] else 500
    seeds = [seed for seed, (_, sampler) in enumerate(RUNS) if sys.argv[2:] in ([], [sampler])]
    with ProcessPoolExecutor() as pool:
        p = pd.concat(pool.map(_long_run, seeds, [n_sets] * len(seeds)))
    print(f"{len(p)} χ² tests of {n_sets} ranks: {sum(p < 0.05)} below 0.05, where chance gives {len(p) / 20:.0f}.")
    print(f"The least p is {p.min():.4f}. Bonferroni's rule at 0.05 rejects below {0.05 / len(p):.5f}.")
