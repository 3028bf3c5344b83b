"""Counts and ratings against what other programs report for the same real data, and against NUTS.

Their priors differ from ours, so a mean may lie a third of a standard deviation away.
"""

from dataclasses import dataclass

import numpy as np
import pytest

import spmlm_pymc as spmlm
from benchmarks import cases
from spmlm_pymc.priors import Parameter
from tests.samplers.test_nuts import assert_same_posterior

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
QUIET = {"random_seed": 0, "progressbar": False}


def assert_near(fit, published):
    """`published` has the means by name. `sigma` stands for the square root of `sigma2`."""
    for name, expected in published.items():
        kind = name.partition("_")[0]
        draws = (
            fit._posterior[name.replace("sigma_", "sigma2_")].to_numpy().reshape(fit._posterior.sizes["draw"] * 4, -1)
        )
        draws = (np.sqrt(draws) if kind == "sigma" else draws)[:, -np.size(expected) :]
        assert np.all(np.abs(draws.mean(axis=0) - expected) < draws.std(axis=0) / 3), (name, draws.mean(axis=0))


@pytest.mark.parametrize("case", cases.COUNTS)
def test_every_parameter_has_an_ess_above_1000_at_the_defaults(case):
    assert spmlm.fit(cases.COUNTS[case](), **QUIET).summary().ess_bulk.min() > 1000


@pytest.mark.slow
@pytest.mark.parametrize("case", cases.COUNTS)
def test_nuts_agrees(case):
    model = cases.COUNTS[case]()
    assert_same_posterior(*(spmlm.fit(model, sampler=name, **QUIET)._posterior for name in ("nuts", "gibbs")))


def test_scotland_as_in_the_stan_case_study_of_morris():
    fit = spmlm.fit(cases.scotland(priors=spmlm.Priors(lam=(0.5, 0.5))), **QUIET)
    assert_near(fit, {"beta": [-0.217, 0.365], "sigma_district": 0.514, "lambda_district": 0.878})


def test_scotland_and_germany_under_pc_priors_as_in_inla():
    scotland, germany = (
        spmlm.fit(model, **QUIET) for model in (cases.scotland(priors=cases.as_inla()), cases.germany())
    )
    assert_near(scotland, {"beta": 0.390, "sigma_district": 0.487, "lambda_district": 0.802})
    assert_near(germany, {"sigma_district": 0.192, "lambda_district": 0.888})


def test_chicago_s_curves_as_in_mgcv():
    fit = spmlm.fit(cases.chicago(), **QUIET)
    for column, value, reference, theirs in (("temp", 30, 20, 1.158), ("doy", 15, 196, 1.251)):
        ours = fit.contrast({column: value}, {column: reference}, scale="ratio").iloc[0]
        assert ours["mean"] == pytest.approx(theirs, abs=ours["sd"] / 3)


def test_glasgow_and_new_york_as_in_carbayes():
    glasgow, new_york = (spmlm.fit(case(priors=cases.AS_CARBAYES), **QUIET) for case in (cases.glasgow, cases.new_york))
    assert_near(glasgow, {"beta": 0.0245, "sigma2_IZ": 0.056, "lambda_IZ": 0.20})
    assert_near(new_york, {"sigma2_GEOID10": 3.62, "lambda_GEOID10": 0.684})


def test_georgia_as_in_geostan():
    assert_near(spmlm.fit(cases.georgia(), **QUIET), {"beta": -4.660, "lambda_GEOID": 0.926, "sigma_GEOID": 0.457})


def test_wine_as_in_the_r_package_ordinal():
    published = {"beta": [3.06, 1.83], "cutpoints": [-1.62, 1.51, 4.23, 6.09], "sigma_judge": 1.13}
    assert_near(spmlm.fit(cases.wine(), **QUIET), published)


@dataclass(frozen=True, eq=False, repr=False)
class FromRest(spmlm.AR1):
    """θ₁² + Σ (θₜ − φθₜ₋₁)²: the first period has the variance of the innovations, as in CARBayesST."""

    parameters = (Parameter.uniform("lambda", 0.0, 1.0),)

    def coefficients(self, h, xp=np):
        return [1.0, 1.0, -h["lambda"], h["lambda"] ** 2]

    def logdet(self, h, xp=np):
        return 0 * h["lambda"]


def test_glasgow_over_five_years_as_in_carbayesst_given_its_first_year(monkeypatch):
    monkeypatch.setattr(spmlm, "AR1", FromRest)
    fit = spmlm.fit(cases.glasgow_years(priors=cases.AS_CARBAYES), **QUIET)
    assert_near(fit, {"beta": [0.0673, -0.1944, 0.0334], "lambda_IZ:year": 0.568, "phi_IZ:year": 0.756})


@pytest.mark.slow
@pytest.mark.filterwarnings("error::spmlm_pymc.ConvergenceWarning")
def test_ohio_fits_under_every_type_of_interaction_and_those_with_a_walk_predict_best():
    fits = {name: spmlm.fit(model, **QUIET) for name, model in cases.ohio().items()}
    assert set(spmlm.compare(fits, evidence=False).index[:2]) == {"II", "IV"}
