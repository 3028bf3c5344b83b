import os
import signal
import stat
import threading
import zipfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from unittest import mock

import pytest

import spmlm_pymc as spmlm
from spmlm_pymc._files import drafted
from spmlm_pymc.storage import hdf5
from spmlm_pymc.tables import write_table
from tests.analysis.worlds import invented, sampled, table, town
from tests.geography.maps import grid

pytestmark = pytest.mark.skipif(os.name != "posix", reason="reads POSIX permissions")

SUFFIXES = ("csv", "tsv", "xlsx", "parquet", "gpkg", "shp", "geojson", "fgb")
WRITERS = {
    "fit.nc": lambda path: fit().save(path),
    "page.html": lambda path: spmlm.report(sampled(spmlm.multilevel("y ~ x", table())), path),
    "map.gal": lambda path: town().write(path),
    **{f"table.{suffix}": lambda path: write_table(cells(), path) for suffix in SUFFIXES},
}


@cache
def fit():
    return invented(spmlm.mlm("y ~ x + (1 | firm)", table()))


def cells():
    return grid(6, remark=36 * ["a" * 200]).set_crs(3857, allow_override=True)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@contextmanager
def disk_that_takes(n_bytes):
    """No file can grow beyond this, which stands for a full disk."""
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, before[1]))
    try:
        # A module first imported here would leave cut bytecode, which breaks its import in every later process.
        with mock.patch("sys.dont_write_bytecode", True):
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("name", ["fit.nc", "page.html", "table.csv", "table.xlsx"])
def test_a_new_file_has_the_permissions_of_any_other_in_its_folder(name, tmp_path, group_umask):
    WRITERS[name](tmp_path / name)
    assert [(path.name, mode(path)) for path in tmp_path.iterdir()] == [(name, 0o664)]


def test_the_draft_s_folder_is_not_private(tmp_path, group_umask):
    """On Windows a file takes its permissions from the folder in which it is made, and keeps them when it moves."""
    with drafted(tmp_path / "file") as draft:
        assert mode(draft.parent) == 0o775


def test_a_private_file_stays_private_and_a_link_stays_a_link(tmp_path, group_umask):
    old, link = tmp_path / "old", tmp_path / "link"
    old.touch(0o600)
    link.symlink_to(old)
    with drafted(link) as draft:
        draft.write_text("new")
    assert (mode(old), old.read_text(), link.is_symlink()) == (0o600, "new", True)


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "page.html"])
def test_a_full_disk_leaves_the_old_file_and_no_litter(name, tmp_path):
    WRITERS[name](tmp_path / name)
    old = contents(tmp_path)
    size = max(map(len, old.values()))
    for room in (0, size // 3, int(size * 0.97)):
        with pytest.raises(spmlm.InputError, match=r"Could not write.*Make room"), disk_that_takes(room):
            WRITERS[name](tmp_path / name)
        assert contents(tmp_path) == old


@pytest.mark.parametrize("name", ["fit.nc", "map.gal", "table.csv"])
def test_a_path_that_cannot_be_written_is_refused(name, tmp_path):
    for path in (tmp_path / "absent" / name, tmp_path / (300 * "n" + name), None):
        with pytest.raises(spmlm.InputError, match=r"Could not write|Expected the name"):
            WRITERS[name](path)
    assert not contents(tmp_path)


def test_a_suffix_of_another_format_is_refused_and_any_other_is_not(tmp_path):
    for write, name in (
        (fit().save, "fit.pkl"),
        (fit().save, "fit.CSV"),
        (lambda to: spmlm.report(fit(), to), "a.tex"),
    ):
        with pytest.raises(spmlm.InputError, match="names another format"):
            write(tmp_path / name)
    fit().save(tmp_path / "fit.v2")
    assert list(contents(tmp_path)) == ["fit.v2"]


def test_a_shapefile_s_parts_are_replaced_together(tmp_path, monkeypatch):
    write_table(cells(), path := tmp_path / "map.shp")
    path.with_suffix(".qix").write_text("an index of the old shapes")
    old, replace, new = contents(tmp_path), Path.replace, cells().head(3).set_crs(None, allow_override=True)

    def locked(source, place):
        if source.name == "map.dbf" and source.parent != tmp_path:
            raise PermissionError(13, "In use")
        return replace(source, place)

    with pytest.warns(UserWarning, match="crs"):  # noqa: PT031
        with monkeypatch.context() as patch, pytest.raises(spmlm.InputError, match="In use"):  # noqa: PT012
            patch.setattr(Path, "replace", locked)
            write_table(new, path)
        assert contents(tmp_path) == old
        write_table(new, path)
    assert sorted(contents(tmp_path)) == ["map.cpg", "map.dbf", "map.shp", "map.shx"]


def test_a_fit_of_many_chunks_is_saved_whole_and_ctrl_c_stops_that(tmp_path, monkeypatch):
    monkeypatch.setattr(hdf5, "_CHUNK", 70)
    fit().save(path := tmp_path / "fit.nc")
    assert spmlm.load(path).summary().equals(fit().summary())
    old, check, begun = contents(tmp_path), hdf5.stop_if_asked, []

    def interrupt():
        check()
        if not begun:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        begun.append(threading.Event().wait(0.02))

    monkeypatch.setattr(hdf5, "stop_if_asked", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fit().save(path)
    assert len(begun) < 30  # of about 100 chunks
    assert contents(tmp_path) == old


def test_a_workbook_whose_sheet_lost_its_last_bytes_is_not_written(tmp_path):
    """The sheet is compressed from a temporary file, so the workbook itself would fit."""
    write_table(cells(), path := tmp_path / "table.xlsx")
    with zipfile.ZipFile(path) as book:
        room = book.getinfo("xl/worksheets/sheet1.xml").file_size - 20
    assert path.stat().st_size < room
    with pytest.raises(spmlm.InputError, match="Make room"), disk_that_takes(room):
        write_table(cells(), path)
