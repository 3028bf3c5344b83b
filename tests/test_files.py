import os
import stat

import pandas as pd
import pytest

import spmlm_pymc as spmlm
from spmlm_pymc._files import drafted
from spmlm_pymc.tables import write_table
from tests.analysis.worlds import invented, sampled, table

pytestmark = pytest.mark.skipif(os.name != "posix", reason="reads POSIX permissions")

WRITERS = {
    "fit.nc": lambda path: invented(spmlm.mlm("y ~ x + (1 | firm)", table())).save(path),
    "page.html": lambda path: spmlm.report(sampled(spmlm.multilevel("y ~ x", table())), path),
    "table.csv": lambda path: write_table(pd.DataFrame({"a": [1]}), path),
    "table.xlsx": lambda path: write_table(pd.DataFrame({"a": [1]}), path),
}


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("name", WRITERS)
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
