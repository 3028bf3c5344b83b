"""What is saved, loads: every dtype, wherever it stands."""

from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spmlm_pymc as spmlm
from spmlm_pymc.storage.packing import pack, unpack
from tests.analysis.worlds import invented, table
from tests.storage.dtypes import COLUMNS, DATES

# pandas has no such index, or its values cannot be labels.
NO_INDEX = {"float16", "longdouble"}
NO_LABEL = {"complex128", "arrow list", "arrow fixed list", "arrow struct", "arrow map", "arrow null"}
LABELS = [kind for kind in COLUMNS if kind not in NO_INDEX | NO_LABEL]
IDS = ["str", "long", "uint8", "Int64", "float64", "ordered", "dates[s]", "zoned", "quarters", "spans[s]", "days"]
IDS += ["categories of bands", "arrow dictionary", "arrow date32", "arrow decimal", "sparse whole"]


@pytest.mark.filterwarnings("error::spmlm_pymc.DataWarning")
@pytest.mark.parametrize("kind", COLUMNS)
def test_a_dtype_comes_back_as_a_column_and_as_an_index(kind):
    values = COLUMNS[kind]
    frames = [values.to_frame("whole"), values.reindex(range(5)).to_frame("with a gap"), values[:0].to_frame("empty")]
    if kind not in NO_INDEX:
        frames.append(pd.DataFrame({"x": range(4)}, pd.Index(values, dtype=values.dtype, tupleize_cols=False)))
    for frame in frames:
        pd.testing.assert_frame_equal(unpack(pack(frame)), frame, check_exact=True, check_freq=False)


@pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
@pytest.mark.parametrize(("term", "kinds"), [("C(`{}`)", LABELS), ("(1 | `{}`)", IDS)])
def test_a_fit_comes_back_with_these_dtypes_among_its_terms(term, kinds, tmp_path):
    rng = np.random.default_rng(0)
    data = table(400).assign(**{kind: COLUMNS[kind].array.take(rng.integers(4, size=400)) for kind in kinds})
    data = data.set_index(pd.Index(data["arrow dictionary"], name="key"))
    fit = invented(spmlm.multilevel("y ~ " + " + ".join(map(term.format, kinds)), data), draws=2)
    fit.save(tmp_path / "fit.nc")
    loaded = spmlm.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded._posterior, fit._posterior)
    pd.testing.assert_series_equal(loaded.residuals(), fit.residuals())


@pytest.mark.skipif(
    pd.__version__.startswith("2.") and not version("python-dateutil").startswith("2."),
    reason="pandas 2 cannot use the time zones of this dateutil",
)
def test_a_time_zone_of_another_library_keeps_its_instants():
    dates = DATES.tz_localize("dateutil/Asia/Shanghai")
    assert (unpack(pack(dates)) == dates).all()


def test_what_cannot_be_stored_becomes_text_with_a_warning():
    with pytest.warns(spmlm.DataWarning, match="'range'.*text"):
        assert unpack(pack([range(2)])) == ["range(0, 2)"]
