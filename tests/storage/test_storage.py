import pickle
from decimal import Decimal

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from geopandas.testing import assert_geodataframe_equal

import spmlm_pymc as spmlm
from spmlm_pymc.storage import netcdf
from spmlm_pymc.structures import STRUCTURES
from tests.analysis.worlds import FAMILIES, family_fit, invented, lag_fit, sampled, table, town
from tests.geography.maps import grid
from tests.storage.dtypes import COLUMNS, REAL

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit é.nc"


def again(fit, path):
    fit.save(path)
    loaded = spmlm.load(path)
    xr.testing.assert_identical(loaded._posterior, fit._posterior)
    xr.testing.assert_identical(loaded._inference.stats, fit._inference.stats)
    pd.testing.assert_frame_equal(loaded._spec.source, fit._spec.source, check_exact=True, check_freq=False)
    assert (type(loaded), loaded.info, str(loaded._spec)) == (type(fit), fit.info, str(fit._spec))
    return loaded


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_predicts_as_before(family, path):
    fit, new = family_fit(family, table(), draws=20), table(9, seed=1)
    assert again(fit, path).predict(new).equals(fit.predict(new))


@pytest.mark.parametrize("kind", STRUCTURES)
def test_every_structure_comes_back(kind, path):
    group, structure = {
        **{name: ("tries", getattr(spmlm, name)()) for name in ("AR1", "RW1", "RW2")},
        "SpaceTime": ("area:tries", spmlm.SpaceTime(spmlm.Leroux(town()), spmlm.RW1())),
    }.get(kind) or ("area", STRUCTURES[kind](town()))
    fit = invented(spmlm.multilevel(f"y ~ x + (1 | {group})", table(), effects={group: structure}), draws=20)
    before, after = (one._spec.group().structure.precision({"lambda": 0.4}) for one in (fit, again(fit, path)))
    assert (before != after).nnz == 0


@pytest.mark.filterwarnings("error")
def test_a_lag_with_dropped_and_isolated_rows_loads_quietly(path):
    data = table()
    with pytest.warns(spmlm.DataWarning):
        fit = lag_fit(data.assign(x=data.x.mask(data.x > 1)), reach=120)
    loaded = again(fit, path)
    for call in (spmlm.Fit.impacts, spmlm.Fit.pointwise, spmlm.Fit.moran):
        pd.testing.assert_frame_equal(call(loaded), call(fit), rtol=1e-9)


def test_the_event_and_the_priors_are_kept(path):
    data = table().assign(answer=lambda rows: np.where(rows.yes, "agree", "refuse"))
    priors = spmlm.Priors("conjugate", beta={"x": (1, 2)}, lam=0.5)
    model = spmlm.spatial_logit("answer ~ x + (1 | area)", data, town(), event="agree", priors=priors)
    loaded = again(invented(model), path)
    assert loaded._spec.priors == priors
    np.testing.assert_array_equal(loaded.idata.observed_data["answer"], data.yes)


def test_the_areas_table_geometry_and_crs_are_kept(path):
    ids = ["001", "NA", "é <b>", "x/y"]
    odd = {"mixed": [1, "a", None, (2.5, Decimal("0.1"))], "lists": [[1], {"a": b"\0"}, pd.NA, pd.Timestamp(0)]}
    source = grid(2, **{f"{name} ": values for name, values in COLUMNS.items()}, text=ids, float=REAL, **odd)
    source = source.rename_geometry("shape").set_crs(27700).assign(middle=lambda rows: rows.centroid.to_crs(4326))
    data = table().assign(g=ids * 15)
    data.index = pd.MultiIndex.from_arrays([data.firm, data.index], names=["one", None])
    areas = spmlm.Areas(source, id="text", contiguity="rook")
    fit = invented(spmlm.area_lag("y ~ x + (1 | g)", data, areas, covariates="float", durbin=True), draws=5)
    loaded = again(fit, path)
    found = loaded._spec.group().areas.table
    pd.testing.assert_frame_equal(found, areas.table, check_exact=True, check_freq=False)
    assert (found.geometry.name, found.crs, found.middle.crs) == ("shape", "EPSG:27700", "EPSG:4326")
    assert loaded.impacts().equals(fit.impacts())


@pytest.mark.filterwarnings("ignore::spmlm_pymc.ConvergenceWarning")
def test_an_adaptive_fit_keeps_its_boundaries(path):
    sales = spmlm.datasets.simulated_sales(n_areas=30, rows_per_area=20)
    model = spmlm.area_lag(sales.formula, sales.data, sales.areas, covariates="green", durbin=True)
    fit = spmlm.adapt(model, draws=50, tune=100, random_seed=1, progressbar=False)
    loaded = again(fit, path)
    assert fit.boundaries().cut.any()
    assert_geodataframe_equal(loaded.boundaries(), fit.boundaries())
    pd.testing.assert_frame_equal(loaded.history, fit.history)
    assert loaded.impacts().equals(fit.impacts())
    again(loaded, path)


def test_a_fit_of_partitions_comes_back_without_rows(path):
    data = table(900)
    parts = pytest.importorskip("dask.dataframe").from_pandas(data, npartitions=3)
    fit = sampled(spmlm.mlcar("y ~ x + firm + (1 | area)", parts, town(), offset="shift"), draws=20)
    loaded = again(fit, path)
    assert loaded.predict(data).equals(fit.predict(data))
    assert loaded.effects().rows.sum() == 900
    assert loaded.vif().equals(fit.vif())
    with pytest.raises(spmlm.InputError, match="partitioned"):
        loaded.log_likelihood()


def test_added_variables_keep_their_draws_but_not_the_model(path):
    fit = family_fit("gaussian", table())
    fit._posterior["mine"] = fit._posterior["sigma2_e"].expand_dims(side=["left", "right"], axis=2)
    fit._inference.info["added"] = ["mine"]
    for other in (again(fit, path), pickle.loads(pickle.dumps(fit))):
        assert "mine[left]" in other.summary().index
        with pytest.raises(spmlm.InputError, match="added 'mine'"):
            _ = other.model


def test_arviz_opens_it(path):
    data = table()
    fit = family_fit("gaussian", data)
    fit.save(path)
    opened = az.from_netcdf(path)
    np.testing.assert_array_equal(opened.observed_data["y"], data.y)
    np.testing.assert_array_equal(opened.posterior["theta_area"].sel(area="a3"), fit._posterior["theta_area"][:, :, 3])
    assert opened.sample_stats["diverging"].dtype == bool


def test_damaged_newer_and_foreign_files_are_refused(path):
    def refused(message):
        with pytest.raises(spmlm.InputError, match=message):
            spmlm.load(path)

    refused("no file")
    fit = family_fit("gaussian", table())
    fit.save(path)
    good = path.read_bytes()
    with h5py.File(path, "r+") as file:
        file.attrs["spmlm_format"] = 4
    refused("format 4.*Upgrade")
    draw, row = fit._posterior["beta"].values[0, 0, 0].tobytes(), fit._spec.table.x.iloc[0].tobytes()
    for content in (b"", b"a,b\n", good[: len(good) // 2], good.replace(draw, bytes(8)), good.replace(row, bytes(8))):
        path.write_bytes(content)
        refused("damaged")
    fit._posterior.to_netcdf(path, engine="h5netcdf")
    refused("Fit.save did not write it")


def test_a_model_that_does_not_match_its_draws_is_refused(path):
    fit = family_fit("gaussian", table())
    netcdf.write(path, {**fit._inference.groups, "posterior": fit._posterior.sortby("area")}, fit._record())
    with pytest.raises(spmlm.InputError, match="labels of 'area'"):
        spmlm.load(path)
    record = fit._record()
    record["model"]["data"] = fit._spec.table.eval("x = 2 * x")
    netcdf.write(path, fit._inference.groups, record)
    with pytest.raises(spmlm.InputError, match="columns that were fitted"):
        spmlm.load(path)


def test_a_stored_formula_runs_no_code(path):
    fit, mark = family_fit("gaussian", table()), path.with_name("mark")
    record = fit._record()
    record["model"]["formula"] = f"y ~ I(x + open({mark.as_posix()!r}, 'w'))"
    netcdf.write(path, fit._inference.groups, record)
    with pytest.raises(spmlm.InputError, match="open"):
        spmlm.load(path)
    assert not mark.exists()
