"""Partitioned data and many fits, on a local cluster of processes, against the result in memory."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import dask.dataframe as dd
import numpy as np
import pymc as pm
import pytest
from distributed import Client

import spmlm_pymc as spmlm
from spmlm_pymc.fitting import many

QUIET = {"random_seed": 0, "progressbar": False}
SALES = spmlm.datasets.simulated_sales(n_areas=30, rows_per_area=20)
# In this order no partition has every area or every category.
DATA = SALES.data.sort_values(["kind", "area"], ignore_index=True)
DATA = DATA.assign(size=DATA["size"].mask(DATA.index % 50 == 0), shade=SALES.areas.table.green[DATA.area].to_numpy())


@pytest.fixture(scope="module")
def client():
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as local:
        yield local


def build(data):
    with pytest.warns(spmlm.DataWarning, match="12 of 600 rows"):
        return spmlm.area_lag(
            "log(price) ~ size + kind + C(new) + (1 + new | area)", data, SALES.areas, covariates="shade"
        )


@pytest.mark.long
@pytest.mark.fixed_seeds
def test_partitions_and_a_cluster_give_the_results_in_memory(client, tmp_path):
    parts = dd.from_pandas(DATA, npartitions=11)
    parts.to_parquet(tmp_path)
    models = {"memory": build(DATA), "dask": build(parts), "folder": build(tmp_path)}
    expected = spmlm.fit(models["memory"], **QUIET)
    for name in ("dask", "folder"):
        assert str(models[name]) == str(models["memory"])
        found = spmlm.fit(models[name], **QUIET)
        assert np.all(np.abs(found.summary()["mean"] - expected.summary()["mean"]) < 0.01 * expected.summary().sd)
        np.testing.assert_allclose(found.effects(), expected.effects(), atol=1e-3)
    with pytest.raises(spmlm.InputError, match="needs the rows"):
        found.log_likelihood()

    here, there = (spmlm.fit_many(models, executor=pool, draws=200, **QUIET) for pool in (None, client.get_executor()))
    assert all(here[name]._posterior.equals(there[name]._posterior) for name in models)


def test_the_pymc_model_of_partitions_has_the_same_density():
    whole, parts = (build(data) for data in (DATA, dd.from_pandas(DATA, npartitions=3)))
    point = {name: one.to_numpy()[0, 0] for name, one in spmlm.fit(whole, draws=5, **QUIET)._posterior.items()}
    plain = map(pm.model.transform.conditioning.remove_value_transforms, (whole, parts))
    free = {one.name: point[one.name] for one in whole.free_RVs}
    first, second = (model.compile_logp(mode="FAST_COMPILE")(free) for model in plain)
    assert first == pytest.approx(second)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [("price ~ scale(x)", {}, "would learn from all rows"), ("new ~ x", {"family": "bernoulli"}, "only Gaussian")],
)
def test_what_does_not_add_up_is_refused(formula, options, message):
    with pytest.raises(spmlm.InputError, match=message):
        spmlm.multilevel(formula, dd.from_pandas(DATA, npartitions=3), **options)


@pytest.mark.fixed_seeds
def test_many_fits_have_their_own_seeds_and_one_failure_loses_no_others():
    model = spmlm.mlm("log_price ~ (1 | area)", DATA)
    with spmlm.mlm("log_price ~ (1 | area)", DATA) as extended:
        pm.Normal("mine")
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.warns(RuntimeWarning, match="2 of the 4 fits failed"),
    ):
        first, failed, wrong, last = spmlm.fit_many(
            [model, extended, "no model", model], executor=pool, sampler="gibbs", **QUIET
        )
    assert "you have added" in str(failed)
    assert isinstance(wrong, spmlm.InputError)
    assert abs(np.corrcoef(*(fit._posterior["beta"].to_numpy().ravel() for fit in (first, last)))[0, 1]) < 0.1
    assert (first.info["threads"], first.model) == (1, model)
    assert spmlm.fit(model, random_seed=last.info["random_seed"], progressbar=False)._posterior.equals(last._posterior)


def test_what_a_user_added_travels_to_the_worker():
    with spmlm.mlm("log_price ~ (1 | area)", DATA) as model:
        pm.Normal("mine")
    with pytest.raises(spmlm.InputError, match="you have added 'mine'"):
        many._work(many._packed(model), "gibbs", many.read_options({})[1], many.Stop())
