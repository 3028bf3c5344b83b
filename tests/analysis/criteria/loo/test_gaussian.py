from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import spmlm_pymc as spmlm
from spmlm_pymc._limits import serial_blas
from spmlm_pymc.analysis.criteria.loo.choice import outcome_of
from tests.analysis.criteria.loo.truths import monte_carlo_error, normal_evidence, outcome_law, pinned
from tests.analysis.worlds import sampled
from tests.dense import GAUSSIAN, KINDS, Scenario

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")

FEW_ROWS = [Scenario({"g": kind}, n_rows=20) for kind in KINDS]
PINNED = [one for one in GAUSSIAN if not (one.missing or one.sigma)]
FEW_ROWS += [replace(one, n_rows=24) for one in PINNED if one.kinds and (one.slopes or len(one.kinds) > 1 or one.lag)]


def refits(law, y, folds):
    whole = normal_evidence(law, y, np.ones(len(y), dtype=bool))
    return np.array([whole - normal_evidence(law, y, ~fold) for fold in folds])


@pytest.mark.parametrize("scenario", FEW_ROWS, ids=str)
@serial_blas()
def test_rows_areas_and_evidence_match_dense_algebra_where_the_hyperparameters_are_known(scenario):
    priors, truth = pinned(scenario)
    law = outcome_law(scenario, truth)
    y = np.random.default_rng(0).multivariate_normal(*law)
    fit = sampled(scenario.model(y, priors), draws=1000)
    for group in (None, *scenario.kinds):
        found, density = fit.pointwise(leave_out=group), fit.log_likelihood(integrated=True, leave_out=group)
        labels = scenario.data.index
        if group:
            labels = scenario.data.g + ":" + scenario.data.t.astype(str) if group == "g:t" else scenario.data[group]
        exact = refits(law, y, [np.asarray(labels == label) for label in found.index])
        trusted = found.pareto_k <= 0.7
        assert (~trusted).sum() <= 1
        error = np.where(found.refitted, 0.03, monte_carlo_error(density))
        assert (np.abs(found.elpd_loo - exact) < 4.5 * error + 0.02)[trusted].all()
    table = spmlm.compare({"a": fit}).loc["a"]
    assert table.log_evidence == pytest.approx(normal_evidence(law, y, np.ones(len(y), dtype=bool)), abs=0.08)
    assert 0 < table.evidence_se <= 0.02


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario({"g": "ICAR"}, slopes=1, n_rows=12, adjacency=1 - np.eye(4)),
        Scenario({"g": "BYM2"}, lag=True, n_rows=12, adjacency=1 - np.eye(4)),
        Scenario({"g": "Leroux"}, slopes=2, lag=True, n_rows=12, adjacency=1 - np.eye(4)),
    ],
    ids=str,
)
def test_where_every_effect_is_a_neighbour_the_wide_integral_is_exact_for_each_draw(scenario):
    y = scenario.simulate(np.random.default_rng(1))[1]
    fit = sampled(scenario.model(y), draws=5, chains=2)
    outcome, fold = outcome_of(fit._spec, fit._posterior), scenario.codes["g"] == 2
    draws = fit._posterior.stack(sample=["chain", "draw"])
    for s, found in enumerate(outcome.integrated(np.flatnonzero(fold), wide=True)):
        truth = {name: values.to_numpy() for name, values in draws.isel(sample=s).items()}
        if scenario.kinds["g"] != "BYM2":  # whose neighbours' plain parts stay as they are
            assert found == pytest.approx(refits(outcome_law(scenario, truth), y, [fold])[0], abs=1e-7)


@pytest.mark.parametrize(
    "scenario", [Scenario({"g": "Leroux"}, n_rows=15), Scenario({"g": "ICAR"}, slopes=1, n_rows=15)], ids=str
)
@pytest.mark.slow
@serial_blas()
def test_with_unknown_hyperparameters_they_match_refits_by_draws_from_the_prior(scenario):
    rng = np.random.default_rng(2)
    y = scenario.simulate(rng)[1]
    # So few rows leave σe free. A half-t would let it near 0, where the weights of LOO have an infinite variance.
    priors = replace(scenario.priors(), sigma_e=None, sigma2_e=(4, 0.5))
    truths = (scenario.draw_parameters(rng) | {"sigma2_e": 0.5 / rng.gamma(4)} for _ in range(4000))
    laws = [outcome_law(scenario, truth) for truth in truths]
    gaps, precisions = np.array([y - mean for mean, _ in laws]), np.linalg.inv([one for _, one in laws])
    pulls, diagonals = np.einsum("sij,sj->si", precisions, gaps), np.einsum("sii->si", precisions)
    whole = (np.linalg.slogdet(precisions / (2 * np.pi))[1] - (gaps * pulls).sum(axis=1)) / 2
    others = whole[:, None] - (np.log(diagonals / (2 * np.pi)) - pulls**2 / diagonals) / 2

    fit = sampled(scenario.model(y, priors), draws=1000)
    np.testing.assert_allclose(
        fit.pointwise().elpd_loo, special.logsumexp(whole) - special.logsumexp(others, 0), atol=0.1
    )
    evidence = special.logsumexp(whole) - np.log(len(whole))
    assert spmlm.compare({"a": fit}).log_evidence["a"] == pytest.approx(evidence, abs=0.1)
