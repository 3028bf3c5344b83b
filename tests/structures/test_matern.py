"""The Matérn field and its sites, against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.special import kv

from spmlm_pymc.formulas import Formula
from spmlm_pymc.geography.ordering import max_min_order, nearest_earlier
from spmlm_pymc.latent import LatentField
from spmlm_pymc.linalg.cholesky import in_lanes, with_borders
from spmlm_pymc.mappers import Coordinates, Sites
from spmlm_pymc.samplers.hyperparameters import decode, dimension
from spmlm_pymc.spec import build_spec
from spmlm_pymc.structures import Matern

RNG = np.random.default_rng(0)
SCATTERED = RNG.uniform(0, 100, (150, 2))
VILLAGES = (RNG.uniform(0, 100, (12, 1, 2)) + RNG.normal(0, 0.3, (12, 15, 2))).reshape(-1, 2)
LATTICE = 9.0 * np.indices((12, 12)).reshape(2, -1).T
LAYOUTS = pytest.mark.parametrize("points", [SCATTERED, VILLAGES, LATTICE], ids=["scattered", "villages", "lattice"])


def matern(first, second, length):
    scaled = np.sqrt(8) * cdist(first, second).clip(1e-9) / length
    return scaled * kv(1, scaled)


def table(points):
    return pd.DataFrame(points, columns=["east", "north"])


def fitted(points):
    (term,) = Formula.parse("y ~ gp(east, north)").smooths.values()
    mapper, projector = Sites(Coordinates(term)).fit(table(points))
    return mapper, Matern().with_mapper(mapper), projector.codes


def test_each_point_is_the_farthest_from_those_before_it_and_knows_the_nearest_of_them():
    order, gaps = max_min_order(VILLAGES)
    distances = cdist(VILLAGES[order], VILLAGES[order])
    earlier = nearest_earlier(VILLAGES[order], np.arange(len(order)), 5)
    for i in range(1, len(order)):
        assert [gaps[i], distances[i, :i].min()] == pytest.approx([distances[i:, :i].min(axis=1).max()] * 2)
        assert earlier[i].tolist() == [*np.argsort(distances[i, :i]), *[-1] * 5][:5]


@pytest.mark.parametrize("length", [0.01, 3, 37, 400])
def test_a_field_of_few_sites_has_exactly_the_matern_covariance(length):
    mapper, structure, _ = fitted(SCATTERED[:11])
    covariance = np.linalg.inv(structure.precision({"range": length}).toarray())
    np.testing.assert_allclose(covariance, matern(mapper.places, mapper.places, length), atol=2e-3)


@LAYOUTS
def test_a_field_of_many_sites_is_near_the_exact_one_and_its_determinant_is_exact(points):
    (mapper, structure, _), lengths = fitted(points), np.array([5.0, 30.0, 200.0])
    for length, logdet, weights in zip(
        lengths, structure.logdet({"range": lengths}), structure.weights({"range": lengths}), strict=True
    ):
        precision = structure.precision({"range": length}).toarray()
        assert logdet == pytest.approx(np.linalg.slogdet(precision)[1], abs=1e-5)
        np.testing.assert_allclose(weights, structure.weights({"range": length}))
        ratio = precision @ matern(mapper.places, mapper.places, length)
        divergence = (np.trace(ratio) - len(ratio) - np.linalg.slogdet(ratio)[1]) / 2
        assert 0 <= divergence < 0.015 * len(ratio)


def test_the_weights_that_are_made_in_lanes_are_the_same():
    rows = table(SCATTERED[:30]).assign(y=SCATTERED[30:60, 0], x=SCATTERED[60:90, 0], group=np.arange(30) % 5)
    spec = build_spec("y ~ gp(east, north) + gp(east, north, by=x) + (1 + x | group)", rows)
    field, more = LatentField(spec), np.arange(22.0).reshape(11, 2)
    hyper, _ = decode(spec, np.random.default_rng(0).normal(size=(11, dimension(spec))))
    expected = in_lanes(with_borders(np.hstack([field.weights(hyper), more])))
    np.testing.assert_allclose(field.weights_in_lanes(hyper, more), expected, rtol=1e-7)


def test_pytensor_has_the_same_weights_and_determinant():
    pytensor = pytest.importorskip("pytensor")
    (_, structure, _), length = fitted(SCATTERED[:20]), pytensor.tensor.dscalar()
    for method in (structure.weights, structure.logdet):
        graph = method({"range": length}, pytensor.tensor)
        function = pytensor.function([length], graph, mode=pytensor.compile.Mode("py", None))
        for value in (1e-9, 23.0, 1e9):
            np.testing.assert_allclose(function(value), method({"range": value}), rtol=1e-9, atol=1e-6)


@LAYOUTS
def test_new_points_are_kriged_jointly(points):
    (mapper, structure, _), rng, n = fitted(points), np.random.default_rng(1), 4000
    grid = table(np.vstack([7.3 * np.indices((14, 14)).reshape(2, -1).T + 1, [[130, 50], [9e3, 0]]]))
    sites, lengths = mapper.places, np.repeat([20.0, 45.0], n // 2)
    theta = np.linalg.cholesky(matern(sites, sites, 30)) @ rng.standard_normal(len(sites))
    effects, root = np.broadcast_to(2 * theta[:, None], (n, len(theta), 1)), np.full((n, 1, 1), 2.0)
    drawn = structure.draw_new(mapper.new_effects(grid), effects, root, {"range": lengths}, rng)
    drawn = np.hstack([effects, drawn])[:, mapper.project(grid).codes, 0] / 2
    for length in (20, 45):
        between, some = matern(grid, sites, length), drawn[lengths == length]
        weights = np.linalg.solve(matern(sites, sites, length), between.T).T
        covariance = matern(grid, grid, length) - weights @ between.T
        sd = np.sqrt(np.diag(covariance))
        # What the few neighbours add to the squared error. They miss most in the gradients within distant villages.
        assert np.mean(((some.mean(axis=0) - weights @ theta) / sd) ** 2) < 0.05
        np.testing.assert_allclose(some.std(axis=0), sd, rtol=0.1)
        assert some[:, :70].sum(axis=1).std() == pytest.approx(np.sqrt(covariance[:70, :70].sum()), rel=0.1)


def test_repeated_and_nearly_repeated_points_share_a_site():
    points = np.vstack([SCATTERED, SCATTERED, SCATTERED + RNG.normal(0, 1e-6, SCATTERED.shape)])
    mapper, structure, codes = fitted(points)
    assert structure.n_effects == len(SCATTERED)
    np.testing.assert_allclose(mapper.places.to_numpy()[codes], points, atol=1e-5)
    assert np.array_equal(mapper.project(table(points)).codes, codes)


def test_one_far_point_merges_no_others():
    assert fitted(np.vstack([SCATTERED, [[1e5, 1e5]]]))[1].n_effects == len(SCATTERED) + 1


@LAYOUTS
def test_the_order_the_origin_and_the_unit_do_not_matter(points):
    (_, first, codes), order = fitted(points), RNG.permutation(len(points))
    _, second, other_codes = fitted(1000 * points[order] + [4e5, 5e6])
    assert np.array_equal(codes[order], other_codes)
    np.testing.assert_allclose(first.weights({"range": 20.0}), second.weights({"range": 2e4}), rtol=1e-5, atol=1e-5)
    near, far = (one.parameters[0].default for one in (first, second))
    assert near.log_density(7.0) == pytest.approx(far.log_density(7e3) + np.log(1000))
