"""A factory's model against an equal one that is written by hand with PyMC's own distributions."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from pymc.model.transform.conditioning import remove_value_transforms
from pymc.model_graph import ModelGraph
from pytensor.graph import graph_replace

import spmlm_pymc as spmlm
from spmlm_pymc._compat import container, group_of
from tests import dense
from tests.analysis.worlds import sampled

RNG, N, ADJACENCY = np.random.default_rng(0), 54, dense.grid(3, 3)
AREAS, CODES = dense.areas_of(ADJACENCY), np.arange(N) % 9
LINKS = np.roll(np.eye(N), 1, axis=1) + np.roll(np.eye(N), -1, axis=1)
ROWS = pd.DataFrame({"g": AREAS.ids[CODES], "x": RNG.normal(size=N)})
ROWS["y"] = 3 + 2 * ROWS.x + RNG.normal(0, 1, 9)[CODES] + RNG.normal(0, 0.3, N)
ROWS["count"] = RNG.poisson(np.exp(1 + ROWS.y / 4))
KINDS = ["plain", "hsar", "mlcar", "counts"]
QUIET = {"random_seed": 1, "progressbar": False}


def fast():
    return {"compile_kwargs": {"mode": "FAST_COMPILE"}}


def factory(kind, rows=ROWS):
    priors = spmlm.Priors(beta=(0, 5), sigma2=(3, 2), **({} if kind == "counts" else {"sigma2_e": (3, 1)}))
    if kind == "counts":
        return spmlm.mlcar("y ~ x + (1 | g)", rows.assign(y=rows["count"]), AREAS, family="poisson", priors=priors)
    if kind == "mlcar":
        return spmlm.mlcar("y ~ x + (1 + x || g)", rows, AREAS, priors=priors)
    options = {"priors": priors} | ({"lag": LINKS} if kind == "hsar" else {})
    return (spmlm.hsar if kind == "hsar" else spmlm.mlm)("y ~ x + (1 | g)", rows, AREAS, **options)


def by_hand(kind):
    p, precision = 1 + (kind == "mlcar"), np.eye(9)
    with pm.Model() as model:
        beta, variances = pm.Normal("beta", 0, 5, shape=2), pm.InverseGamma("sigma2_g", 3, 2, shape=p)
        if kind == "hsar":
            root = np.eye(9) - pm.Uniform("lambda_g", -1, 1) * dense.standardised(ADJACENCY)
            precision = root.T @ root
        elif kind != "plain":
            lam = pm.Uniform("lambda_g")
            precision = lam * (np.diag(ADJACENCY.sum(axis=1)) - ADJACENCY) + (1 - lam) * np.eye(9)
        covariance = pt.linalg.inv(precision)
        theta = pm.MatrixNormal("theta_g", np.zeros((9, p)), rowcov=covariance, colcov=pt.eye(p) * variances)
        X = pm.Data("X", np.column_stack([np.ones(N), ROWS.x]))
        mu = pm.Deterministic("mu", X @ beta + (theta[CODES] * X.get_value()[:, :p]).sum(axis=1))
        if kind == "counts":
            pm.Poisson("y", pt.exp(mu), observed=ROWS["count"])
        elif kind == "hsar":
            spread = pt.linalg.inv(np.eye(N) - pm.Uniform("rho", -1, 1) * LINKS / 2)
            pm.MvNormal("y", spread @ mu, cov=pm.InverseGamma("sigma2_e", 3, 1) * spread @ spread.T, observed=ROWS.y)
        else:
            pm.Normal("y", mu, pt.sqrt(pm.InverseGamma("sigma2_e", 3, 1)), observed=ROWS.y)
    return model


@cache
def fitted(kind):
    return sampled(factory(kind))


def few(kind):
    return container(posterior=fitted(kind)._posterior.isel(draw=slice(0, None, 5)))


@pytest.mark.parametrize("kind", KINDS)
def test_the_graph_has_the_same_edges(kind):
    ours, theirs = (ModelGraph(model).make_compute_graph() for model in (factory(kind), by_hand(kind)))
    assert {name: set(parents) for name, parents in ours.items()} == {name: set(one) for name, one in theirs.items()}


@pytest.mark.parametrize("kind", KINDS)
def test_observing_the_effects_gives_the_same_density(kind):
    point = {name: values.to_numpy()[0, 0] for name, values in fitted(kind)._posterior.items()}
    theta, densities = point.pop("theta_g"), []
    for model in (factory(kind), by_hand(kind)):
        observed = remove_value_transforms(pm.observe(model, {"theta_g": theta}))
        densities.append(observed.compile_logp(mode="FAST_COMPILE")(point))
    assert densities[0] == pytest.approx(densities[1])


@pytest.mark.parametrize("kind", KINDS)
def test_interventions_keep_the_posterior_of_the_coefficients(kind):
    draws, X = few(kind), np.column_stack([np.ones(N), ROWS.x + 1])
    changes = {"theta_g": np.zeros((9, 1 + (kind == "mlcar"))), "X": X} | ({"rho": 0.0} if kind == "hsar" else {})
    found = []
    for model in (factory(kind), by_hand(kind)):
        new = pm.sample_posterior_predictive(draws, pm.do(model, changes), var_names=["mu", "y"], **QUIET, **fast())
        found.append(group_of(new, "posterior_predictive"))
        np.testing.assert_allclose(found[-1]["mu"], group_of(draws, "posterior")["beta"].to_numpy() @ X.T)
    dense.assert_agree(*(one["y"].to_numpy()[..., 0] for one in found))


def test_an_intervention_on_rho_never_redraws_beta_in_silence():
    model = spmlm.sar("y ~ x", ROWS, lag=LINKS)
    fit = sampled(model, draws=20)

    def keeps_beta(**options):
        changed = pm.do(model, {"rho": 0.0}, **options)
        new = pm.sample_posterior_predictive(fit.idata, changed, var_names=["mu", "y"], **QUIET, **fast())
        return np.allclose(new["posterior_predictive"]["mu"], fit._posterior["beta"].to_numpy() @ model["X"].eval().T)

    assert keeps_beta(make_interventions_shared=False)
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        assert keeps_beta() != any("make_interventions_shared" in str(note.message) for note in notes)


@pytest.mark.parametrize("family", ["gaussian", "ordinal"])
def test_what_samplers_see_is_the_same_density_in_other_coordinates(family):
    """The shear has a unit Jacobian, so the model and its plain copy differ by one constant at equal values."""
    model = spmlm.mlm("y ~ x + (1 | g)", ROWS.assign(y=(ROWS.y // 2).clip(0, 2)), family=family)
    copy, rng = pm.model.fgraph.clone_model(model), np.random.default_rng(0)
    point = {name: rng.normal(size=value.shape) for name, value in model.initial_point().items()}
    values = model.compile_fn(model.replace_rvs_by_values(model.free_RVs), inputs=model.value_vars, mode="FAST_COMPILE")
    given = {copy[one.name]: pt.constant(value) for one, value in zip(model.free_RVs, values(point), strict=True)}
    other = {}
    for one in copy.free_RVs:
        forward = copy.rvs_to_transforms[one].forward(given[one], *one.owner.inputs)
        known = {key: key.type.filter_variable(value) for key, value in given.items()}
        forward = graph_replace(forward, known, strict=False)
        other[copy.rvs_to_values[one].name] = forward.eval(mode="FAST_COMPILE")
    assert not np.allclose(other["beta_whitened__"], point["beta_whitened__"])
    assert model.compile_logp(mode="FAST_COMPILE")(point) == pytest.approx(
        copy.compile_logp(mode="FAST_COMPILE")(other)
    )


def test_fit_refuses_changed_data_until_it_is_set_back():
    model = factory("plain")
    before = model["X"].get_value()
    pm.set_data({"X": 2 * before}, model)
    for sampler in ("gibbs", "nuts"):
        with pytest.raises(spmlm.InputError, match="changed by set_data"):
            spmlm.fit(model, sampler=sampler)
    pm.set_data({"X": before}, model)
    assert sampled(model)._posterior.equals(fitted("plain")._posterior)


def test_a_deterministic_keeps_gibbs_and_the_linear_predictor_is_stored_only_on_request():
    with factory("plain") as model:
        pm.Deterministic("eta", 1 * model["mu"], dims="row")
    fit = sampled(model, sampler="gibbs", draws=50)
    draws = fit._posterior
    assert "mu" not in draws
    assert "mu" not in [one.name for one in model.unobserved_value_vars]
    expected = draws["beta"].to_numpy() @ model["X"].eval().T + draws["theta_g"].to_numpy()[:, :, CODES, 0]
    np.testing.assert_allclose(draws["eta"], expected)
    assert not isinstance(fit._inference.evidence, str)


def test_a_user_may_still_call_a_variable_mu_or_x():
    with factory("plain") as model:
        mine = pm.Deterministic("mu", model["beta"][0]), pm.Data("X", 1.0)
    assert (model["mu"], model["X"]) == mine
    assert sampled(model, draws=20)._posterior["mu"].dims == ("chain", "draw")


@pytest.mark.parametrize("kind", KINDS)
def test_from_idata_matches_labels_and_gives_the_same_answers(kind):
    fit = fitted(kind)
    shuffled = fit._posterior.isel(g=RNG.permutation(9), coefficient=[1, 0]).rename(g="district")
    found = spmlm.Fit.from_idata(container(posterior=shuffled), factory(kind))
    pd.testing.assert_frame_equal(found.summary(), fit.summary())
    pd.testing.assert_frame_equal(found.aggregate(), fit.aggregate())


def test_from_idata_refuses_the_draws_of_another_model(tmp_path):
    draws = fitted("plain")._posterior
    for idata, model, message in (
        (fitted("hsar").idata, factory("plain"), "they have 'rho', 'lambda_g'"),
        (fitted("plain").idata, factory("hsar"), "lack 'rho', 'lambda_g'"),
        (fitted("mlcar").idata, spmlm.mlcar("y ~ x + (1 | g)", ROWS, AREAS), "has the shape"),
        (fitted("plain").idata, factory("plain", ROWS.assign(y=ROWS.y + 1)), "other rows"),
        (draws, factory("plain", ROWS.assign(x=ROWS.x * 1.2)), "do not lie where"),
        (draws, spmlm.mlm("y ~ x + (1 | g)", ROWS, AREAS, priors=spmlm.Priors(sigma=0.1)), "do not lie where"),
        (draws.isel(g=np.roll(range(9), 1)).drop_vars("g"), factory("plain"), "do not lie where"),
        (draws.assign_coords(g=list("abcdefghi")), factory("plain"), "lacks 'a"),
        (xr.DataTree(), factory("plain"), "no posterior"),
    ):
        with pytest.raises(spmlm.InputError, match=message):
            spmlm.Fit.from_idata(idata, model)
    spmlm.Fit.from_idata(draws, factory("plain")).save(tmp_path / "fit.nc")
    assert spmlm.load(tmp_path / "fit.nc")._posterior.equals(draws)


@pytest.mark.slow
def test_pm_sample_serves_from_idata_with_an_added_likelihood():
    def extended(model):
        with model:
            pm.Normal("audit", model["mu"][:3], 0.1, observed=[1.0, 2, 3])
            names = [*(one.name for one in model.free_RVs), "mu"]
            return model, pm.sample(500, tune=500, chains=2, cores=1, nuts_sampler="nutpie", var_names=names, **QUIET)

    (model, ours), (_, theirs) = extended(factory("plain")), extended(by_hand("plain"))
    fit = spmlm.Fit.from_idata(ours, model)
    assert fit.info["added"] == ["audit"]
    for name in ("beta", "mu"):
        dense.assert_agree(*(one["posterior"][name].to_numpy()[..., 1] for one in (ours, theirs)))


@pytest.mark.slow
def test_predictive_sampling_gives_no_warning():
    model = spmlm.hsar("y ~ x + (1 + x | g)", ROWS, AREAS, lag=LINKS)
    with warnings.catch_warnings(action="error", category=UserWarning):
        prior = pm.sample_prior_predictive(300, model, random_seed=1)["prior"]
    assert prior["rho"].std() == pytest.approx(1 / np.sqrt(3), abs=0.07)
