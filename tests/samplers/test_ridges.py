"""Variances that the data cannot tell apart: the change of coordinates, and the posterior on a thin ridge."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import spmlm_pymc as spmlm
from spmlm_pymc.samplers.hyperparameters import decode, dimension, from_plain, to_plain
from spmlm_pymc.samplers.mixture import Mixture
from spmlm_pymc.samplers.standardised.approximation import Nodes
from spmlm_pymc.samplers.standardised.cells import Cells
from tests import dense
from tests.analysis.worlds import flat, sampled

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
AREAS = spmlm.Areas(dense.grid(4, 5), ids=range(20))


def spec_with(kinds, family="gaussian", each=1, **priors):
    g = np.arange(20 * each) % 20
    rows = pd.DataFrame({"y": np.random.default_rng(0).poisson(5, len(g)), "g": g, "h": g[::-1]})
    effects = {name: dense.structure(kind, AREAS) for name, kind in zip("gh", kinds, strict=False)}
    formula = "y ~ " + " + ".join(f"(1 | {name})" for name in effects)
    return spmlm.multilevel(formula, rows, effects=effects, family=family, priors=spmlm.Priors(**priors))._spec


@pytest.mark.parametrize(
    "given",
    [
        *({"kinds": [kind]} for kind in dense.KINDS),
        {"kinds": ["BYM2"], "family": "negative_binomial"},
        {"kinds": ["Leroux"], "family": "student_t", "lam": 0.5},
        {"kinds": ["BYM2", "Leroux"]},
        {"kinds": ["IID", "BYM2"], "family": "poisson", "each": 3},
    ],
    ids=str,
)
def test_the_change_of_coordinates_has_an_inverse_and_the_jacobian_1(given):
    spec = spec_with(**given)
    points = np.random.default_rng(0).normal(0, 2, (5, d := dimension(spec)))
    assert not np.allclose(to_plain(spec, points), points)
    np.testing.assert_allclose(from_plain(spec, to_plain(spec, points)), points, atol=1e-9)
    for point in points:
        jacobian = (to_plain(spec, point + 1e-5 * np.eye(d)) - to_plain(spec, point - 1e-5 * np.eye(d))) / 2e-5
        assert abs(np.linalg.det(jacobian)) == pytest.approx(1)


def test_variances_that_the_rows_tell_apart_keep_their_plain_coordinates():
    spec, points = spec_with(["BYM2"], each=2), np.ones((1, 3))
    np.testing.assert_array_equal(to_plain(spec, points), points)


def test_with_one_row_in_each_group_the_shares_of_the_variance_follow_their_prior():
    """The data fix σe² + σ² = 1. On that circle, the angle's density is the product of the two half-t priors."""
    y = stats.norm.ppf((np.arange(3000) + 0.5) / 3000)
    model = spmlm.mlm(
        "y ~ (1 | g)", pd.DataFrame({"y": y, "g": range(3000)}), priors=spmlm.Priors(sigma=0.3, sigma_e=1)
    )
    fit, angles = sampled(model, draws=400), np.linspace(0, np.pi / 2, 1000)
    density = special.softmax(stats.t.logpdf(np.sin(angles) / 0.3, 3) + stats.t.logpdf(np.cos(angles), 3))
    drawn = np.arctan(np.sqrt(flat(fit, "sigma2_g")[:, 0] / flat(fit, "sigma2_e")))
    assert fit.info["method"].endswith(" 1 to a draw")
    assert stats.ks_1samp(drawn, lambda at: np.interp(at, angles, density.cumsum())).statistic < 2 / np.sqrt(800)


def test_the_approximation_of_student_s_t_follows_its_scale_far_beyond_the_nodes():
    """A row that the effects fit exactly gives η a precision in proportion to 1/σe²."""
    cells = Cells(spec_with(["IID"], family="student_t"))
    nodes = Nodes.around(cells, Mixture.of(np.ones(1), np.zeros((1, 3)), np.eye(3)[None]))
    points = np.outer([-1.7, -10, -15], [1, 0, 0])
    at_nodes, at_points = (1 / decode(cells.spec, one)[0].values["sigma2_e"] for one in (nodes.points, points))
    np.testing.assert_allclose(nodes.shares(points) @ at_nodes, at_points)
