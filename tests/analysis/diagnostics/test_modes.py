"""The warning for a mode that the chains missed, against quadrature."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spmlm_pymc as spmlm
from spmlm_pymc.analysis.diagnostics.modes import missed_modes
from tests.analysis.worlds import flat, sampled
from tests.dense import grid, structure

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
AREAS = spmlm.Areas(grid(4, 6), ids=range(24))
SPLIT = np.array([-1.5, 1.5] * 2)


def agreeing():
    rng, g = np.random.default_rng(0), np.repeat(np.arange(24), 8)
    rows = pd.DataFrame({"g": g, "t": np.arange(len(g)) // 4 % 2, "x": rng.normal(size=len(g))})
    return rows.assign(y=rng.normal(0, 2, 24)[g] + 0.1 * rng.standard_t(4, len(g)))


def replaced(rows, **columns):
    return pd.concat([rows[rows.g != 7], pd.DataFrame({"g": 7, **columns})], ignore_index=True)


def missed(fit):
    return missed_modes(fit._spec, fit._inference.posterior)


@cache
def stuck():
    model = spmlm.mlm("y ~ 1 + (1 | g)", replaced(agreeing(), y=SPLIT), family="student_t")
    with pytest.warns(spmlm.ConvergenceWarning, match=r"in 1 of the groups \(g = 7\)"):
        return spmlm.fit(model, random_seed=1, progressbar=False)


def positive_by_quadrature(fit):
    """The probability under each draw that the mean of group 7 is above 0."""
    means = np.linspace(-6, 6, 1200)[:, None]
    level, tau, nu, sigma = (flat(fit, name)[::20].ravel() for name in ("beta", "sigma2_g", "nu", "sigma2_e"))
    density = stats.norm.pdf(means, level, tau**0.5) * np.prod(
        [stats.t.pdf(y, nu, means, sigma**0.5) for y in SPLIT], 0
    )
    return density[600:].sum(axis=0) / density.sum(axis=0)


def test_the_missed_mode_has_the_probability_that_quadrature_gives():
    (found,), positive = missed(stuck()), positive_by_quadrature(stuck()).mean()
    drawn = np.mean(flat(stuck(), "beta")[:, 0] + flat(stuck(), "theta_g")[:, 7, 0] > 0)
    assert (found.group, found.label) == ("g", 7)
    assert found.due - found.drawn == pytest.approx(abs(positive - drawn), abs=0.02)


@pytest.mark.parametrize(
    ("shares", "is_missed"), [(None, False), ([[1], [1], [1], [1]], True), ([[1], [0], [0], [0]], True)]
)
def test_draws_of_any_sampler_must_visit_each_mode_in_its_share(shares, is_missed):
    posterior, rng = stuck()._inference.posterior.copy(deep=True), np.random.default_rng(0)
    level, theta = posterior["beta"].to_numpy()[:, :, 0], posterior["theta_g"].to_numpy()[:, :, 7, 0]
    positive = rng.random(level.shape) < (shares or positive_by_quadrature(stuck()).mean())
    theta[:] = np.abs(level + theta) * np.where(positive, 1, -1) - level
    assert bool(replace(stuck()._inference, posterior=posterior).complaints) == is_missed


@pytest.mark.parametrize("kind", ["ICAR", "BYM2", "SAR"])
def test_the_group_is_named_under_any_structure(kind):
    effects = {"g": structure(kind, AREAS)}
    model = spmlm.multilevel("y ~ 1 + (1 | g)", replaced(agreeing(), y=SPLIT), effects=effects, family="student_t")
    assert [one.label for one in missed(sampled(model))] == [7]


def test_a_cell_of_space_and_time_is_named():
    rows = replaced(agreeing(), t=np.repeat([0, 1], 4), y=np.append(SPLIT, np.zeros(4)))
    rows["y"] += np.random.default_rng(1).normal(0, 2, (24, 2))[rows.g, rows.t] * (rows.g != 7)
    effects = {"g:t": spmlm.SpaceTime(spmlm.Leroux(AREAS), spmlm.AR1())}
    fit = sampled(spmlm.multilevel("y ~ 1 + (1 | g:t)", rows, effects=effects, family="student_t"))
    assert [one.label for one in missed(fit)] == [(7, 0)]


def test_a_slope_with_two_modes_is_found_where_most_rows_agree():
    rows, x = agreeing(), np.append(np.zeros(30), np.ones(4))
    rows["y"] += np.random.default_rng(1).normal(0, 1.5, 24)[rows.g] * rows.x
    rows = replaced(rows, x=x, y=np.append(np.linspace(-0.2, 0.2, 30), SPLIT))
    assert [one.label for one in missed(sampled(spmlm.mlm("y ~ x + (1 + x | g)", rows, family="student_t")))] == [7]


@pytest.mark.parametrize(("each", "nu"), [(2, 4), (3, 2), (12, 3)])
def test_ordinary_outliers_raise_no_alarm(each, nu):
    rng, g = np.random.default_rng(each), np.repeat(np.arange(60), each)
    rows = pd.DataFrame({"g": g, "y": rng.normal(0, 2, 60)[g] + rng.standard_t(nu, len(g))})
    assert not missed(sampled(spmlm.mlm("y ~ 1 + (1 | g)", rows, family="student_t")))
