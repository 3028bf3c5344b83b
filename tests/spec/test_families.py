"""Each family against numerical derivatives, PyMC and its own draws, and counts as people have them."""

import inspect

import numba
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import spmlm_pymc as spmlm
from spmlm_pymc import DataWarning, InputError
from spmlm_pymc._options import OPTIONS
from spmlm_pymc.backend import spec_of
from spmlm_pymc.linalg.cholesky import in_lanes
from spmlm_pymc.linalg.lanes import WIDTH
from spmlm_pymc.samplers.standardised.kernel import compile_family
from spmlm_pymc.spec.families import FAMILIES
from spmlm_pymc.spec.families.negative_binomial import NegativeBinomial
from tests import dense

QUIET = {"draws": 100, "random_seed": 0, "progressbar": False}
CASES = [(name, False) for name in dense.FAMILIES] + [(name, True) for name in ("binomial", *dense.COUNTS)]
call = numba.njit(lambda function, *arguments: function(*arguments))


def setting(name, suppressed=False):
    """The bound family, then y, η, the trials and the own parameters as it takes them, and those as plain numbers."""
    scenario, rng = dense.Scenario({}, family=name, suppressed=suppressed), np.random.default_rng(1)
    truth, y = scenario.simulate(rng)
    spec = spec_of(scenario.model(y))
    own = {key: truth[key] for key in spec.family_priors}
    batch = {key: np.repeat([value], WIDTH, axis=0) for key, value in own.items()}
    return spec.family, (spec.rows.y[:, None], rng.normal(0, 1.5, (60, WIDTH)), spec.rows.trials[:, None], batch), own


def test_every_family_and_option_is_tested_and_documented():
    assert set(dense.FAMILIES) == set(FAMILIES)
    parameters = inspect.signature(spmlm.multilevel).parameters
    defaults = {name: one.default for name, one in parameters.items() if one.kind is one.KEYWORD_ONLY}
    assert defaults == {name: option.default for name, option in OPTIONS.items()}
    assert all(name in spmlm.multilevel.__doc__ and name in OPTIONS["family"].help for name in FAMILIES)


@pytest.mark.parametrize(("name", "suppressed"), CASES)
def test_derivatives_are_those_of_the_density(name, suppressed):
    (family, (y, eta, n, own), _), h = setting(name, suppressed), 1e-4
    below, at, above = (family.log_density(y, eta + step, n, own) for step in (-h, 0, h))
    first, second = family.derivatives(y, eta, n, own)
    assert_allclose(first, (above - below) / (2 * h), rtol=1e-5, atol=1e-5)
    assert_allclose(second, (above - 2 * at + below) / h**2, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", dense.FAMILIES)
def test_the_density_is_pymc_s(name):
    family, (y, eta, n, batch), own = setting(name)
    law = family.likelihood(pt.constant(eta[:, 0]), n[:, 0], {key: pt.constant(one) for key, one in own.items()})
    laws = [law, pm.OrderedLogistic.dist(eta[:, 0], own["cutpoints"])] if name == "ordinal" else [law]
    for one in laws:
        expected = pm.logp(one, y[:, 0].astype(one.dtype)).eval(mode="FAST_COMPILE")
        assert_allclose(family.log_density(y, eta, n, batch)[:, 0], expected, rtol=1e-6)


@pytest.mark.parametrize("name", dense.FAMILIES[1:])
@pytest.mark.parametrize("scale", [1, 100])
def test_the_compiled_density_is_numpy_s(name, scale):
    family, (y, eta, n, own), _ = setting(name)
    eta, table, (density, slope) = eta * scale, family.table(own), np.empty((2, *eta.shape))
    lanes = in_lanes(np.reshape(table, (len(table), WIDTH)).T)[0]
    call(
        compile_family(family.kernel, family.slopes),
        y.ravel().copy(),
        n.ravel().copy(),
        eta,
        lanes,
        density,
        slope,
        True,
    )
    rounding = {"rtol": 1e-12, "atol": 4 * np.spacing(np.abs(n * eta).max())}  # of the terms that cancel
    with np.errstate(over="ignore"):
        assert_allclose(density, family.kernel(y, n, eta, table), **rounding)
        assert_allclose(slope, family.slopes(y, n, eta, table)[0], **rounding)


@pytest.mark.parametrize("name", dense.FAMILIES)
def test_draws_follow_the_density(name):
    family, (_, _, n, batch), _ = setting(name)
    own = {key: np.repeat(value[:1], 20_000, axis=0) for key, value in batch.items()}
    drawn = family.draw(np.random.default_rng(0), np.full((1, 20_000), 0.4), n[:1], own)[0]
    grid = np.arange(4 if name == "ordinal" else 400.0) if family.discrete else np.linspace(-300, 300, 600_001)
    at = np.full((len(grid), 1), 0.4), n[:1] + 0 * grid[:, None], {key: value[:1] for key, value in own.items()}
    mass = np.exp(family.log_density(grid[:, None], *at))[:, 0] * (grid[1] - grid[0])
    assert mass.sum() == pytest.approx(1, abs=1e-3)
    assert np.abs(stats.ecdf(drawn).cdf.evaluate(grid) - mass.cumsum()).max() < 2.2 / np.sqrt(len(drawn))
    assert family.mean(*at)[0, 0] == pytest.approx(mass @ grid, abs=1e-3)


@pytest.fixture
def counts():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"g": np.arange(40) % 20, "x": rng.normal(size=40), "e": rng.gamma(4, 3, 40), "n": 40})
    return rows.assign(y=rng.poisson(rows.e), log_e=np.log(rows.e))


def same_draws(*models):
    first, *others = (spmlm.fit(model, **QUIET)._posterior for model in models)
    return all(np.allclose(first["beta"], other["beta"]) for other in others)


def test_the_spellings_of_exposure_and_trials_give_one_model(counts):
    assert same_draws(
        spmlm.mlm("y ~ x + (1 | g)", counts, family="poisson", offset="log_e"),
        spmlm.mlm("y ~ x + (1 | g)", counts, family="poisson", exposure="e"),
        spmlm.mlm("y ~ x + offset(log(e)) + (1 | g)", counts, family="poisson"),
    )
    assert same_draws(
        spmlm.mlm("y ~ x + (1 | g)", counts, family="binomial", trials="n"),
        spmlm.mlm("cbind(y, no) ~ x + (1 | g)", counts.assign(no=counts.n - counts.y), family="binomial"),
        spmlm.mlm("y | trials(n) ~ x + (1 | g)", counts, family="binomial"),
    )


@pytest.mark.parametrize("options", [{"exposure": "e"}, {}], ids=["exposure", "offset"])
def test_an_area_without_exposure_keeps_its_effect_unless_it_has_cases(counts, options, tmp_path):
    formula = "y ~ x + (1 | g)" + " + offset(log(e))" * (not options)
    counts.loc[counts.g == 3, "e"] = 0
    with pytest.raises(InputError, match=r"2 of the 40 rows .* have cases but no exposure"):
        spmlm.mlm(formula, counts, family="poisson", **options)
    with pytest.warns(DataWarning, match="no exposure and no cases"):
        model = spmlm.mlm(formula, counts.assign(y=counts.y * (counts.e > 0)), family="poisson", **options)
    spmlm.fit(model, **QUIET).save(tmp_path / "fit.nc")
    fit = spmlm.load(tmp_path / "fit.nc")
    assert fit.effects().rows.tolist() == [2 * (g != 3) for g in range(20)]
    assert fit.predict(counts)["mean"].eq(0).tolist() == (counts.g == 3).tolist()


def test_an_offset_that_looks_unlogged_gets_a_note(counts):
    with pytest.warns(DataWarning, match="exposure="):
        spmlm.mlm("y ~ x + (1 | g)", counts, family="poisson", offset="e")


def test_ratings_need_an_order_and_are_predicted_by_category():
    labels, rng = ["poor", "fair", "good"], np.random.default_rng(0)
    x = rng.normal(size=3000)
    rows = pd.DataFrame({"x": x, "y": np.array(labels)[np.searchsorted([-1, 0.5], x + rng.logistic(size=3000))]})
    with pytest.raises(InputError, match=r"no order.*ordered\(y, levels="):
        spmlm.multilevel("y ~ x", rows, family="ordinal")
    fit = spmlm.fit(
        spmlm.multilevel('ordered(y, levels=c("poor", "fair", "good")) ~ x', rows, family="ordinal"), **QUIET
    )
    found = fit.predict(pd.DataFrame({"x": [1.0]}))
    assert found.columns.tolist() == labels
    assert_allclose(found.iloc[0], np.diff(stats.logistic.cdf([-np.inf, -2, -0.5, np.inf])), atol=0.03)


@pytest.mark.parametrize(("name", "suppressed"), CASES[1:])
def test_every_family_is_saved_compared_and_reported(name, suppressed, tmp_path):
    scenario = dense.Scenario({"g": "Leroux"}, family=name, suppressed=suppressed)
    fit = spmlm.fit(scenario.model(scenario.simulate(np.random.default_rng(1))[1]), **QUIET)
    fit.save(tmp_path / "fit.nc")
    loaded = spmlm.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.predict(scenario.data), fit.predict(scenario.data))
    assert spmlm.compare({"fitted": fit, "loaded": loaded}).elpd_diff.abs().max() < 1e-9
    spmlm.report({name: loaded}, tmp_path / "report.html")
    assert all(parameter in (tmp_path / "report.html").read_text() for parameter in fit._spec.family_priors)


@pytest.mark.parametrize("alpha", [0.5, 999.0, 1001.0, 1e8, 2e13, 1e30])
def test_the_negative_binomial_density_keeps_its_digits_for_any_dispersion(alpha):
    """P(y) = Π (α + k)/(α + μ) · μʸ/y! · (1 + μ/α)^−α, over k < y."""
    y, mu = 10**6, 1.001e6
    ratios = np.log1p((np.arange(y) - mu) / (alpha + mu)).sum()
    expected = ratios + y * np.log(mu) - special.gammaln(y + 1) - alpha * np.log1p(mu / alpha)
    one = np.ones((1, 1))
    found = NegativeBinomial().log_density(y * one, np.log(mu) * one, one, {"alpha": np.array([alpha])})
    assert found.item() == pytest.approx(expected, abs=1e-6)
