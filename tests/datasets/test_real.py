import os
import socket
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from importlib.resources import files

import geopandas
import numpy as np
import pandas as pd
import pooch
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import mmread

from benchmarks import cases
from spmlm_pymc import Areas, DataWarning, InputError
from spmlm_pymc.datasets import (
    beijing_land,
    download,
    glasgow_admissions,
    king_county_health,
    st_louis_homicides,
    us_income,
)


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    """An empty cache, and downloads aimed at a loopback port that we hold and do not listen on."""
    monkeypatch.delenv("SPMLM_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(download, "ADDRESS", f"http://127.0.0.1:{closed.getsockname()[1]}/{{name}}")
        yield


@pytest.fixture
def serve(monkeypatch, offline):
    servers = []

    def start(folder):
        servers.append(server := HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)))
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setattr(download, "ADDRESS", f"http://127.0.0.1:{server.server_port}/{{name}}")

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


def test_us_income():
    income = us_income()
    data = income.data.set_index(["state", "year"])
    assert data.index.is_unique
    assert len(data) == 48 * 81
    assert data.loc[("Alabama", 1929), ["income", "decade"]].tolist() == [323, -4]
    assert_allclose(np.exp(data["log_relative"]).groupby("year").mean(), 1)
    assert set(income.areas.ids) == set(income.data["state"])
    assert set(income.areas.graph.neighbors["Washington"]) == {"Idaho", "Oregon"}


def test_st_louis_has_the_published_rates_and_neighbours():
    homicides, folder = st_louis_homicides(), files("libpysal") / "examples" / "stl"
    published = geopandas.read_file(str(folder / "stl_hom.shp")).set_index("FIPS")
    data = homicides.data.set_index("county").loc[published.index]
    assert_allclose(1e5 * data["homicides"] / data["person_years"], published["HR8893"], atol=1e-5)
    assert data["expected"].sum() == pytest.approx(data["homicides"].sum())
    order = homicides.areas.positions(published.index)
    rook = Areas.read(str(folder / "stl.gal")).graph.sparse.toarray()
    assert (homicides.areas.graph.sparse.toarray()[np.ix_(order, order)] >= rook).all()


def test_glasgow_is_the_published_table(serve):
    serve(cases.downloaded())
    glasgow, folder = glasgow_admissions(), cases.path("glasgow")
    pd.testing.assert_frame_equal(glasgow.data, pd.read_csv(folder / "admissions_2007_2011.csv"), rtol=1e-8)
    expected = Areas.read(folder / "zones.gpkg", id="IZ")
    assert glasgow.areas.graph == expected.graph
    assert glasgow.areas.n_components == 2
    assert_allclose(glasgow.areas.table.area, expected.table.area)


def test_beijing_is_the_papers_data(serve):
    serve(cases.downloaded())
    land, folder = beijing_land(), cases.path("beijing")
    pd.testing.assert_frame_equal(land.data, pd.read_csv(folder / "parcels.csv"), rtol=1e-12, atol=1e-12)
    assert_allclose(land.lag.sparse.toarray(), mmread(folder / "W.mtx", spmatrix=False).toarray())
    assert land.lag.unique_ids.tolist() == land.data.index.tolist()
    assert land.areas.ids.tolist() == sorted(set(land.data["district_id"]))
    assert_array_equal(land.areas.graph.sparse.toarray(), mmread(folder / "M.mtx", spmatrix=False).toarray() > 0)

    own_district = land.areas.table.geometry.loc[land.data["district_id"]]
    parcels = geopandas.points_from_xy(land.data["x_coord"], land.data["y_coord"], crs=own_district.crs)
    assert own_district.array.distance(parcels).max() < 1


def test_king_county_from_a_folder(monkeypatch):
    monkeypatch.setenv("SPMLM_DATA", str(cases.downloaded()))
    with pytest.warns(DataWarning, match="Vashon"):
        health = king_county_health()
    pd.testing.assert_frame_equal(health.data, pd.read_csv(cases.path("brfss/respondents.csv")))
    expected = geopandas.read_file(cases.path("brfss/hra.gpkg")).set_index("hracode")
    assert_allclose(health.areas.table.area[expected.index], expected.area, rtol=1e-6)
    neighbours = {
        (a, b) for a, b in zip(*expected.sindex.query(expected.geometry, "intersects"), strict=True) if a != b
    }
    assert set(zip(*health.areas.graph.sparse.toarray().nonzero(), strict=True)) == neighbours


def test_a_download_is_cached_and_a_damaged_cache_mended(serve, tmp_path):
    original = (cases.downloaded() / "land.rda").read_bytes()
    (served := tmp_path / "land.rda").write_bytes(original)
    serve(tmp_path)
    download.fetch("land.rda").write_bytes(b"damaged")
    assert download.fetch("land.rda").read_bytes() == original
    served.unlink()
    assert download.fetch("land.rda").read_bytes() == original


def test_a_wrong_download_is_refused(serve, tmp_path):
    (tmp_path / "land.rda").write_text("a login page")
    serve(tmp_path)
    with pytest.raises(InputError, match="checksum"):
        download.fetch("land.rda")
    assert not list((tmp_path / "cache").iterdir())


def test_offline_names_the_way_out():
    with pytest.raises(InputError, match=r"offline.*SPMLM_DATA"):
        beijing_land()


def test_a_folder_must_hold_the_right_file(monkeypatch, tmp_path):
    monkeypatch.setenv("SPMLM_DATA", str(tmp_path))
    with pytest.raises(InputError, match="is not there"):
        download.fetch("land.rda")
    (tmp_path / "land.rda").write_text("something else")
    with pytest.raises(InputError, match="damaged"):
        download.fetch("land.rda")


@pytest.mark.skipif(os.name != "posix", reason="reads POSIX permissions")
def test_others_can_read_a_download(tmp_path, serve, monkeypatch, group_umask):
    (tmp_path / "small").write_bytes(b"simulated")
    monkeypatch.setitem(download.FILES, "small", ("", pooch.file_hash(str(tmp_path / "small"))))
    serve(tmp_path)
    assert download.fetch("small").stat().st_mode & 0o777 == 0o664
