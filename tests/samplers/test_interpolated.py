"""Interpolated factors: exact however poor they are, and chosen only where they are good."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spmlm_pymc as spmlm
from benchmarks.simulation import FORMULA, simulate
from spmlm_pymc.backend import spec_of
from spmlm_pymc.linalg import shears
from spmlm_pymc.samplers.evidence import log_evidence
from spmlm_pymc.samplers.gaussian import GaussianTarget
from spmlm_pymc.samplers.hyperparameters import decode
from spmlm_pymc.samplers.mixture import Mixture
from spmlm_pymc.samplers.standardised import interpolated, search
from spmlm_pymc.samplers.standardised.dropping import Tolerance, needed
from spmlm_pymc.samplers.standardised.grid import Grid
from spmlm_pymc.samplers.standardised.interpolation import Interpolator
from spmlm_pymc.samplers.standardised.joint import Moves
from spmlm_pymc.samplers.standardised.kernel import AFRESH
from spmlm_pymc.samplers.standardised.normals import standard_normals
from spmlm_pymc.samplers.standardised.outcomes import Outcome
from spmlm_pymc.samplers.target import Workers
from tests import dense
from tests.samplers.test_standardised import QUIET, assert_matches_weighted_draws_from_the_prior

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")


def normal(mean, sds):
    return Mixture.of(np.ones(1), np.array([mean], float), np.diag(np.square(sds))[None])


def log_weights(joint, point, z):
    """At one point, for each row of z."""
    filled = np.vstack([z, np.zeros((-len(z) % 8, z.shape[1]))]).reshape(-1, 8, z.shape[1])
    n, lanes = len(filled), np.zeros((len(filled), 8))
    never = np.full((n, 2, 8), -np.inf)
    points, velocity = np.tile(point, (n, 8, 1)), np.ascontiguousarray(filled.mT)
    moves = Moves(points, lanes, never, np.ones(n), np.full(n, AFRESH), lanes, velocity, np.full(n, -1))
    return joint.advance(velocity[0].copy(), moves, np.arange(0), np.empty((8, 0, 0))).proposed.ravel()[: len(z)]


def integral(joint, point):
    """log E[w] over a standard normal z. For a Gaussian outcome log w is quadratic, so differences give it exactly."""
    unit, (i, j) = np.eye(n := joint.length), np.triu_indices(n, 1)
    values = log_weights(joint, point, np.vstack([np.zeros(n), unit, -unit, unit[i] + unit[j]]))
    centre, forth, back, both = np.split(values, [1, 1 + n, 1 + 2 * n])
    precision = np.diag(1 + 2 * centre - forth - back)
    precision[i, j] = precision[j, i] = forth[i] + forth[j] - both - centre
    slope = (forth - back) / 2
    return centre[0] + (slope @ np.linalg.solve(precision, slope) - np.linalg.slogdet(precision)[1]) / 2


@pytest.mark.parametrize(
    "scenario",
    [
        dense.Scenario({"g": "SAR"}, lag=True, covariates=True),
        dense.Scenario({}, lag=True),
        dense.Scenario({"g": "BYM2", "h": "AR1"}),
        dense.Scenario({"g": "RW2"}, slopes=1, covariates=True),
        dense.Scenario({"g:t": "ICAR×RW1", "g": "BYM2", "t": "RW1"}),
    ],
    ids=str,
)
def test_a_poor_interpolant_integrates_to_the_marginal_likelihood_of_dense_algebra(scenario, monkeypatch):
    monkeypatch.setattr(interpolated, "_ROUGH", Tolerance(3.0, 1.0))
    rng = np.random.default_rng(0)
    y = scenario.simulate(rng)[1]
    target = GaussianTarget(spec_of(scenario.model(y)))
    outcome, d = Outcome(target), target.dimension
    with Workers(1) as workers:
        interpolator = Interpolator(target.block, outcome.n_weights, workers)
        joint = interpolated.Interpolated(outcome, interpolator, normal([0] * d, [0.2] * d), None, rough=True)
    points = rng.normal(0, 0.6, (3, d))
    hyper, log_prior = decode(target.spec, points)
    found = np.array([integral(joint, point) for point in points]) - log_prior + target.block.log_constant
    expected = [scenario.collapsed({name: one[i] for name, one in hyper.values.items()}, y)[0] for i in range(3)]
    assert log_weights(joint, points[0], rng.standard_normal((40, joint.length))).std() > 1e-3  # 0 if exact
    # The shears round to single precision, and the differences add up hundreds of those errors.
    np.testing.assert_allclose(found, expected, rtol=0, atol=2000 * np.finfo(np.float32).eps)


def test_it_agrees_with_weighted_draws_from_the_prior(monkeypatch):
    monkeypatch.setattr(search, "_FORCED", True)
    scenario = dense.Scenario({"g": "RW2"}, family="negative_binomial", n_rows=10, suppressed=True)
    assert "interpolated" in assert_matches_weighted_draws_from_the_prior(scenario).info["method"]


@pytest.mark.long
def test_a_wide_posterior_is_right_whether_the_interpolant_is_kept_or_given_up(monkeypatch):
    """The check of the tails stays on: with a lax one, the chains can miss the smallest variances."""
    monkeypatch.setattr(search, "_worthwhile", lambda *arguments: True)
    scenario = dense.Scenario({"g": "ICAR"}, family="poisson", n_rows=10)
    for seed in range(8):
        assert_matches_weighted_draws_from_the_prior(scenario, seed=seed)


@pytest.mark.long
def test_a_variance_that_may_vanish_keeps_its_long_tail(monkeypatch):
    """The curvature at the mode does not show how far that tail reaches. The manual allows for its last 0.5%."""
    rng, g = np.random.default_rng(0), np.arange(3000) % 300
    model = spmlm.mlm("y ~ (1 | g)", pd.DataFrame({"g": g, "y": rng.normal(rng.normal(0, 0.12, 300)[g])}))
    levels = np.array([0.025, 0.1, 0.5])
    exact = np.quantile(spmlm.fit(model, draws=20_000, **QUIET)._posterior["sigma2_g"], levels)
    monkeypatch.setattr(search, "_worthwhile", lambda *arguments: True)
    fits = [spmlm.fit(model, random_seed=seed, progressbar=False) for seed in range(8)]
    fits = [fit for fit in fits if "interpolated" in fit.info["method"]]
    assert len(fits) >= 3
    below = np.mean([fit._posterior["sigma2_g"].to_numpy().reshape(-1, 1) < exact for fit in fits], axis=(0, 1))
    assert np.all(np.abs(below - levels) < 0.005 + 4.5 * np.sqrt(levels * (1 - levels) / (2000 * len(fits))))


def middling_map(family, rows_an_area):
    data, areas, _ = simulate(600, 600 * rows_an_area, family=family)
    effects = {"area": spmlm.Leroux(areas)}
    return spmlm.multilevel(FORMULA, data, effects=effects, family=family)


@pytest.fixture
def cheap_is_dear(monkeypatch):
    monkeypatch.setattr(search, "_LEAST_GAUSSIAN_COST", 0)


@pytest.mark.long
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_both_kinds_of_factor_give_one_posterior_and_one_evidence(family, monkeypatch):
    model, fits, evidences = middling_map(family, 4), [], []
    for forced in (True, False):
        monkeypatch.setattr(search, "_FORCED", forced)
        fits.append(spmlm.fit(model, draws=2000, **QUIET))
        assert ("interpolated" in fits[-1].info["method"]) == forced
        evidences.append(log_evidence(spec_of(model)))
    assert evidences[0].value == pytest.approx(evidences[1].value, abs=4 * np.hypot(*(one.error for one in evidences)))
    for name in ("beta", "sigma2_area", "lambda_area", "theta_area"):
        dense.assert_agree(*(fit._posterior[name].to_numpy().reshape(4, 2000, -1)[..., 0] for fit in fits), name)


@pytest.mark.usefixtures("cheap_is_dear")
def test_the_draws_do_not_depend_on_the_threads():
    model, options = middling_map("gaussian", 4), {**QUIET, "draws": 300}
    one, three = (spmlm.fit(model, threads=threads, **options) for threads in (1, 3))
    assert "interpolated" in one.info["method"]
    np.testing.assert_array_equal(one._posterior["theta_area"], three._posterior["theta_area"])


@pytest.mark.usefixtures("cheap_is_dear")
def test_an_interpolant_that_fails_in_the_tails_is_mended_or_given_up(monkeypatch):
    target, rng = GaussianTarget(spec_of(middling_map("gaussian", 4))), np.random.default_rng(0)
    with Workers(1) as workers:
        guide, fitted = search.fit_gaussian_joint(target, workers, rng)
        guide.joint.interpolant.means[:, 1:] *= 3
        assert len(search._mend_the_tails(guide.joint, guide.z, fitted, workers, rng).extra) > len(guide.joint.extra)
        monkeypatch.setattr(search, "_MOST_EXTRA", len(guide.joint.extra))
        assert search._mend_the_tails(guide.joint, guide.z, fitted, workers, rng) is None


def test_a_small_model_keeps_its_exact_factors():
    assert "interpolated" not in spmlm.fit(middling_map("poisson", 1), draws=300, **QUIET).info["method"]


def test_a_grid_reproduces_a_quadratic_near_its_centre_and_its_nodes_anywhere():
    def quadratic(points):
        return 1 + points @ [2, -1, 0.5] + (points @ [1, 2, 3]) ** 2

    narrow, wide = Grid.around(normal([1, 2, 3], [0.001, 0.003, 0.002])), Grid.around(normal([1, 2, 3], [0.1, 2, 0.3]))
    points = np.random.default_rng(0).normal([1, 2, 3], 0.004, (20, 3))
    found = narrow.shares(points) @ narrow.coefficients(quadratic(narrow.points))
    np.testing.assert_allclose(found, quadratic(points), atol=1e-7, rtol=0)
    assert np.ptp(wide.points[:, 1]) == 13
    np.testing.assert_allclose(
        wide.shares(wide.points) @ wide.coefficients(values := np.exp(wide.points[:, 1])), values
    )


def test_a_grid_meets_the_values_at_extra_nodes_even_if_one_is_repeated():
    grid = Grid.around(normal([1, 2], [0.5, 0.1]), extra=[np.array([3, 2.4])] * 2)
    values = np.exp(grid.points.prod(axis=1) / 4)
    assert grid.shares(np.array([[3, 2.4]])) @ grid.coefficients(values) == pytest.approx(np.exp(3 * 2.4 / 4))


def test_shears_are_a_product_of_matrices_and_their_transpose_is_its_transpose():
    rng, n = np.random.default_rng(0), 12
    entries = rng.normal(0, 0.3, (n, 3, n)) * (rng.random((n, 3, n)) < 0.7) * np.tri(n, k=-1)[:, None]
    targets, terms, sources = entries.nonzero()
    some = shears.Shears.of(targets, sources, terms, entries[targets, terms, sources])
    weights, x = (rng.standard_normal((rows, 8), np.float32) for rows in (3, n))
    matrices = np.linalg.inv(np.eye(n) - np.einsum("ikj,kl->lij", entries, weights))
    for function, subscripts in [(shears.apply, "lij,jl->il"), (shears.apply_transposed, "lji,jl->il")]:
        function(some, weights, found := x.copy())
        np.testing.assert_allclose(found, np.einsum(subscripts, matrices, x), atol=1e-4)


def test_dropped_entries_count_together_if_their_sources_are_correlated():
    """Each of 100 entries causes the squared error 10⁻⁴. Together they cause 0.01, or 1 if their sources are equal."""
    one_target = np.array([0, 100]), np.arange(100), np.full((100, 1), 0.01), np.ones((1, 1))
    assert not needed(*one_target, np.random.default_rng(0).standard_normal((100, 8)), Tolerance(0.1, 0)).any()
    assert needed(*one_target, np.ones((100, 8)), Tolerance(0.1, 0)).all()


def test_the_normals_are_those_of_box_and_muller():
    first, second = np.random.default_rng(0).random((5000, 2, 8)).swapaxes(0, 1)
    radius, angle = np.sqrt(-2 * np.log1p(-first)), 2 * np.pi * (second - 0.5)
    found = standard_normals(np.random.default_rng(0), (5000, 2, 8))
    np.testing.assert_allclose(found, np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=1), atol=1e-12)
    assert stats.kstest(found.ravel(), "norm").pvalue > 0.001
