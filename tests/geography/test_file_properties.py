"""What is written is read back, and any text gives areas or an InputError."""

import warnings

import libpysal
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from spmlm_pymc import Areas, DataWarning, InputError
from tests.geography.maps import PATH

quick = settings(max_examples=60, derandomize=True, database=None, deadline=None)
LETTERS = st.sampled_from([*"01a é北\"'\\#,\t\n\r\0\x1a\x85\xa0\u2028\ufeff", "New York"])
TEXTS = st.lists(LETTERS, min_size=1, max_size=4).map("".join).filter(str.strip)
NUMBERS = [st.integers(-(2**63), 2**63 - 1), st.integers(0, 9).map(str), st.integers(0, 99).map(lambda n: n + 0.1)]
IDS = st.one_of(st.lists(kind, min_size=1, max_size=5, unique=True) for kind in [TEXTS, *NUMBERS])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("neighbours")


@pytest.mark.parametrize("suffix", ["gal", "GWT"])
@quick
@given(ids=IDS, name=st.none() | TEXTS, seed=st.integers(0, 99))
def test_a_written_file_is_read_back_whole(folder, suffix, ids, name, seed):
    rng, size = np.random.default_rng(seed), len(ids)
    weights = (rng.random((size, size)) < 0.4) * (1 - np.eye(size))
    weights *= 1 if suffix == "gal" else np.exp(rng.normal(0, 20, (size, size)))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The .* areas (have|fall)", DataWarning)
        areas = Areas(weights, ids=pd.Index(ids, name=name))
        areas.write(folder / f"a.{suffix}")
        again = Areas.read(folder / f"a.{suffix}")
    pd.testing.assert_index_equal(again.ids, areas.ids)
    assert_array_equal(again.network.weights.toarray(), weights)


@pytest.mark.parametrize(("suffix", "weights"), [("gal", PATH), ("gwt", PATH * [0.5, 2, 3])])
def test_libpysal_reads_our_files(tmp_path, suffix, weights):
    Areas(weights, ids=["01", "02", "03"], id="FIPS").write(path := tmp_path / f"a.{suffix}")
    assert_array_equal(getattr(libpysal.graph, f"read_{suffix}")(path).sparse.toarray(), weights)


def test_areas_without_ids_still_have_none(tmp_path):
    Areas(PATH).write(tmp_path / "a.gal")
    with pytest.raises(InputError, match="have no ids"):
        Areas.read(tmp_path / "a.gal").positions([3])


@pytest.mark.parametrize(("name", "message"), [("a.gal", "'a.gwt'"), ("a.shp", "end in .gal"), ("no/a.gwt", "write")])
def test_a_file_that_would_lose_something_is_refused(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        Areas(2 * PATH).write(tmp_path / name)
    assert not list(tmp_path.iterdir())


OPENINGS = {
    "gal": ["2\n", "0 2 map id\n", "0 2 spmlm_integer id\n", '0 1 spmlm_float "', "1\n"],
    "gwt": ["2\n1 2 ", "0 3 spmlm_rows id\n", "0 2 spmlm_text id\n"],
    "graph": ["1\n", "2\n1 1 2\n"],
    "txt": ["list(num=c(", "num=c(1,1), adj=c(", "num=c(1,1), adj=c(2,1), weights=c("],
    "mtx": [f"%%MatrixMarket matrix {kind}\n2 2 " for kind in ("coordinate real general", "array real symmetric")]
    + ["%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 "],
}
WORDS = [*'0012 \n\n"\\,)#aé²\0', "", "-1", "0.5", "1e999", "nan", "inf", "9" * 30, "1e+05", "6E+09", "1 0\n", "2 1\n"]


@pytest.mark.parametrize("suffix", OPENINGS)
@settings(quick, max_examples=120)
@given(data=st.data(), words=st.lists(st.sampled_from(WORDS), max_size=10), tail=st.just(b"") | st.binary(max_size=6))
def test_any_file_gives_sound_areas_or_an_input_error(folder, suffix, data, words, tail):
    opening = data.draw(st.sampled_from([*OPENINGS[suffix], ""]))
    (path := folder / f"any.{suffix}").write_bytes((opening + " ".join(words)).encode() + tail)
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        try:
            areas = Areas.read(path)
        except InputError:
            return
    weights = areas.network.weights
    assert areas.ids.is_unique
    assert weights.shape == (len(areas), len(areas))
    assert np.isfinite(weights.data).all()
    assert (weights.data > 0).all()
