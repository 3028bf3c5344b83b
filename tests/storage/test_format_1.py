"""Files that version 0.1.0 wrote open whole, with the columns that were fitted."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest

import spmlm_pymc as spmlm
from tests.analysis.worlds import kernel, table, town
from tests.geography.maps import grid, grid_adjacency
from tests.storage.format_1.make import answers, rows

pytestmark = pytest.mark.filterwarnings("error::spmlm_pymc.DataWarning")

# Simulated data: `format_one()` below, saved by version 0.1.0. Never write it again: it stands for users' old files.
FORMAT_ONE = Path(__file__).with_name("simulated_format_1.nc")
FOLDER = Path(__file__).with_name("format_1")
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.fixed_seeds
def test_an_old_file_answers_as_its_fit_did_and_so_does_a_new_copy(name, tmp_path):
    old = spmlm.load(FOLDER / f"{name}.nc")
    old.save(tmp_path / "new.nc")
    for fit in (old, spmlm.load(tmp_path / "new.nc")):
        found = answers(fit, rows() if "predictions" in EXPECTED[name] else None)
        for kind, expected in EXPECTED[name].items():
            assert found[kind] == pytest.approx(expected, rel=1e-8)


def format_one():
    data = table(40, side=3)
    areas = spmlm.Areas(grid(3, area=town(3).ids, green=np.arange(9.0)).set_crs(27700), id="area")
    effects = {"area": spmlm.SAR(areas, covariates="green")}
    formula = "y ~ scale(x) + firm + (1 | area)"
    return data, spmlm.multilevel(formula, data, effects=effects, lag=kernel(data, 400), priors=spmlm.Priors(sigma=2))


def test_format_one_still_loads():
    loaded = spmlm.load(FORMAT_ONE)
    rows, structure = loaded._spec.table, loaded._spec.group().structure
    with h5py.File(FORMAT_ONE) as file:
        assert file.attrs["spmlm_format"] == 1
        np.testing.assert_array_equal(rows.y, file["observed_data/y"])
        np.testing.assert_allclose(loaded.effects()["mean"], np.mean(file["posterior/theta_area"], axis=(0, 1, 3)))
    np.testing.assert_array_equal(structure.areas.graph.sparse.toarray(), grid_adjacency(3))
    assert (structure.areas.table.crs, structure.covariates.text) == ("EPSG:27700", "green")
    assert loaded._spec.priors == spmlm.Priors(sigma=2)
    assert loaded.predict(rows, lag=loaded._spec.dependence.lag.matrix).notna().all(axis=None)
