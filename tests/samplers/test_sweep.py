"""On seeded random models and awkward data, the two samplers agree within their Monte Carlo error."""

from functools import partial

import arviz as az
import numpy as np
import pandas as pd
import pytest

import spmlm_pymc as spmlm
from spmlm_pymc.analysis.posterior import scalars
from spmlm_pymc.spec.families.binomial import Binomial
from tests import dense
from tests.samplers.test_calibration import overflowing

pytestmark = pytest.mark.slow
QUIET = {"random_seed": 0, "progressbar": False}


def random_scenario(seed):
    """The seeds take the families in turn."""
    rng, family = np.random.default_rng(seed), dense.FAMILIES[seed % len(dense.FAMILIES)]
    kinds = {"g": rng.choice(dense.KINDS)} | ({"h": rng.choice(["IID", *dense.SPATIAL])} if rng.random() < 0.4 else {})
    counted = family in (*dense.COUNTS, "binomial")
    counts = rng.choice(["", "", "huge", "tiny"]) if counted else ""
    return dense.Scenario(
        kinds,
        family=family,
        slopes=int(rng.random() < 0.3),
        wishart=rng.random() < 0.3,
        nested="h" in kinds and rng.random() < 0.5,
        skewed=rng.random() < 0.5,
        counts=counts,
        suppressed=counted and not counts and rng.random() < 0.7,
        n_rows=int(rng.integers(40, 200)),
    )


def fitted(model, sampler, draws=2500):
    return spmlm.fit(model, sampler=sampler, draws=draws, target_accept=0.95, **QUIET)


def gap(gibbs, nuts):
    """The largest difference between the samplers, in Monte Carlo errors, in a value's mean rank or its spread."""
    assert nuts.idata["sample_stats"]["diverging"].mean() < 0.005
    first, second = (dict(scalars(fit._spec, fit._posterior)) for fit in (gibbs, nuts))
    gaps, draws = [], nuts.info["draws"]
    for name in first:
        ranks = pd.Series(np.append(first[name], second[name])).rank(pct=True).to_numpy().reshape(2, -1, draws)
        for one, other in (ranks, np.abs(ranks - 0.5)):
            gaps.append(abs(one.mean() - other.mean()) / np.hypot(*(np.ravel(az.mcse(x))[0] for x in (one, other))))
    return max(gaps)


def few_nested_levels():
    rng, a, b = np.random.default_rng(3), np.repeat(np.arange(4), 40), np.tile(np.repeat(np.arange(4), 10), 4)
    y = rng.normal(0, 1, 4)[a] + rng.normal(0, 0.4, 16)[a * 4 + b] + rng.normal(0, 0.15, 160)
    return spmlm.mlm("y ~ 1 + (1 | a/b)", pd.DataFrame({"y": y, "a": a, "b": b}))


def far_row():
    scenario, rng = dense.Scenario({"g": "IID"}, family="bernoulli", skewed=True, n_rows=200), np.random.default_rng(0)
    truth = scenario.draw_parameters(rng) | {"beta": np.array([-1.0, 1.0])}
    return scenario.model(scenario.outcome_law(truth).rvs(random_state=rng))


@pytest.mark.parametrize(
    "seed",
    [*range(8), *(pytest.param(seed, marks=pytest.mark.slowest) for seed in range(8, 16))],
    ids=lambda seed: str(random_scenario(seed)),
)
def test_random_models(seed):
    scenario = random_scenario(seed)
    model = scenario.model(scenario.simulate(np.random.default_rng(seed))[1])
    assert gap(fitted(model, "gibbs"), fitted(model, "nuts")) < 4.5


def test_few_nested_levels_agree_but_not_if_nuts_has_a_least_depth(monkeypatch, one_compilation):
    import nutpie

    model = few_nested_levels()
    gibbs = fitted(model, "gibbs", 30_000)
    assert gap(gibbs, fitted(model, "nuts", 30_000)) < 4.5
    monkeypatch.setattr(nutpie, "sample", partial(nutpie.sample, mindepth=5))
    assert gap(gibbs, fitted(model, "nuts", 30_000)) > 4.5


def test_a_far_row_agrees_but_not_if_it_overflows(monkeypatch):
    nuts = fitted(far_row(), "nuts")
    assert gap(fitted(far_row(), "gibbs"), nuts) < 4.5
    monkeypatch.setattr(Binomial, "kernel", staticmethod(overflowing))
    assert gap(fitted(far_row(), "gibbs"), nuts) > 4.5
