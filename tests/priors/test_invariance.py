"""Wherever the model does not depend on the units or the origin of a column, the default priors must not either."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st
from scipy import stats

import spmlm_pymc as spmlm
from spmlm_pymc.samplers.hyperparameters import decode, dimension
from tests import dense
from tests.analysis.worlds import sampled

FORMULAS = [
    "x + z + (1 | g)",
    "0 + kind + x + (0 + kind | g)",
    "x * z + (1 + x | g)",
    "0 + kind + kind:x + (0 + kind + x | g)",
    "x + I(x^2) + kind * z + (1 + x * z | g)",
]


def rows(family):
    rng, n = np.random.default_rng(0), 90
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.gamma(2, size=n), "g": np.arange(n) % 9, "n": 6})
    outcomes = {"gaussian": rng.normal(size=n), "student_t": rng.normal(size=n), "bernoulli": rng.integers(2, size=n)}
    y = outcomes.get(family, rng.integers(4, size=n))
    return data.assign(y=y, kind=rng.choice(["a", "b"], n), people=rng.uniform(1, 3, n))


def prior_of_eta(formula, data, family):
    """The mean and covariance of η under the prior, and the prior's log-density, at some points of the sampler."""
    options = {"exposure": "people"} if family in dense.COUNTS else {"trials": "n"} if family == "binomial" else {}
    spec = spmlm.multilevel(f"y ~ {formula}", data, family=family, **options)._spec
    hyper, log_prior = decode(spec, np.random.default_rng(1).normal(size=(3, dimension(spec))))
    beta, Z = spec.beta, spec.rows.values["g"]
    to_eta = np.linalg.solve(beta.matrix.T, spec.rows.X.T).T
    root = np.linalg.solve(beta.whitener.T, to_eta.T).T
    precisions = np.moveaxis(hyper.precisions["g"], -1, 0)
    lengths = np.sqrt(np.einsum("npp->np", precisions))
    scaled, units = Z / lengths[:, None], precisions / lengths[:, None] / lengths[:, :, None]
    return to_eta @ beta.mean + spec.rows.offset, root @ root.T, scaled @ np.linalg.solve(units, scaled.mT), log_prior


powers = st.floats(-4, 4).map(lambda power: 10**power)
changes = st.tuples(powers, st.sampled_from([-1, 1]), st.floats(-20, 20))


@settings(max_examples=60, deadline=None, phases=[Phase.generate])
@given(st.sampled_from(FORMULAS), st.sampled_from(dense.FAMILIES), changes, changes, changes)
def test_the_prior_of_the_linear_predictor_ignores_units_and_origins(formula, family, of_x, of_z, of_y):
    assume(family != "ordinal" or not formula.startswith("0"))  # the cutpoints are an intercept
    data, (unit, _, origin) = rows(family), of_y
    moved = data.assign(**{name: a * sign * (data[name] + b) for name, (a, sign, b) in {"x": of_x, "z": of_z}.items()})
    moved["people"] *= unit
    unit, origin = (unit, 1e3 * origin) if family in ("gaussian", "student_t") else (1, 0)
    moved["y"] = unit * (data.y + origin)
    mean, fixed, random, log_prior = prior_of_eta(formula, data, family)
    found = prior_of_eta(formula, moved, family)

    np.testing.assert_allclose(found[0] / unit - origin, mean, atol=1e-6)
    np.testing.assert_allclose(found[1] / unit**2, fixed, atol=1e-5 * fixed.max())
    np.testing.assert_allclose(found[3], log_prior, atol=1e-5)
    if of_x[1] == of_z[1] == 1:  # a change of sign mirrors the correlations' coordinates
        np.testing.assert_allclose(found[2] / unit**2, random, atol=1e-5 * random.max())


def test_a_rare_disease_without_an_intercept_has_its_crude_rates():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"kind": ["a", "b"] * 40, "g": np.arange(80) // 2, "people": 1e6})
    data["y"] = rng.poisson(20 * np.exp(rng.normal(0, 0.3, 40))[data.g])
    fit = sampled(spmlm.mlm("y ~ 0 + kind + (1 | g)", data, family="poisson", exposure="people"))
    found = fit.summary().iloc[:2]
    assert np.all(np.abs(found["mean"] - np.log(20 / 1e6)) < 3 * found.sd)
    assert found.sd.max() < 0.1


def yearly():
    rng, g, year = np.random.default_rng(0), np.repeat(np.arange(30), 10), np.tile(np.arange(2010, 2020), 30)
    y = rng.normal(0, 1, 30)[g] + rng.normal(0.1, 0.05, 30)[g] * (year - 2014.5) + rng.normal(0, 0.3, 300)
    return pd.DataFrame({"y": y, "g": g, "year": year})


def test_a_random_slope_on_a_calendar_year_is_that_of_the_centred_year():
    with warnings.catch_warnings(action="error", category=spmlm.DataWarning):
        models = [spmlm.mlm(f"y ~ year + (1 + {term} | g)", yearly()) for term in ("year", "I(year - 2014.5)")]
        dense.assert_agree(*(sampled(model)._posterior["sigma2_g"].to_numpy()[..., 1] for model in models))


@pytest.mark.parametrize(("bar", "priors"), [("||", None), ("|", "conjugate"), ("|", spmlm.Priors(sigma=1))])
def test_a_prior_that_depends_on_a_far_origin_gets_a_note(bar, priors):
    with pytest.warns(spmlm.DataWarning, match=r"center\(year\)"):
        spmlm.mlm(f"y ~ year + (1 + year {bar} g)", yearly(), priors=priors)


def test_pymc_gives_the_centred_effects_the_half_t_and_lkj():
    data = yearly()
    model, scale, spread = spmlm.mlm("y ~ year + (1 + year | g)", data), data.y.std(ddof=0), data.year.std(ddof=0)
    variances, corr = pm.draw([model["sigma2_g"], model["corr_g"]], 400, random_seed=0, mode="FAST_COMPILE")
    centring, sd = np.array([[1, 2014.5], [0, 1]]), np.sqrt(variances)
    centred = centring @ (corr * sd[:, None] * sd[:, :, None]) @ centring.T
    for found, law in (
        (centred[:, 0, 0], stats.f(1, 3, scale=scale**2)),
        (centred[:, 1, 1], stats.f(1, 3, scale=(scale / spread) ** 2)),
        (centred[:, 0, 1] / np.sqrt(centred[:, 0, 0] * centred[:, 1, 1]), stats.uniform(-1, 2)),
    ):
        assert stats.kstest(found, law.cdf).pvalue > 1e-4


@pytest.mark.parametrize("family", dense.COUNTS)
def test_prior_predictive_counts_can_be_drawn_however_far_the_priors_reach(family):
    model = spmlm.mlm("y ~ x + (1 | g)", rows(family), family=family, priors="conjugate")
    counts = pm.draw(model["y"], 200, random_seed=0, mode="FAST_COMPILE")
    assert counts.min() == 0
    assert counts.max() > 1e12
