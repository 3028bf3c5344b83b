"""Moran's I of a plain regression, whose table has the map's ids in a column that the model does not read."""

import numpy as np
import pandas as pd
import pytest

import spmlm_pymc as spmlm
from tests.analysis.worlds import invented
from tests.geography.maps import grid


def study(side, ids):
    rng, areas = np.random.default_rng(0), spmlm.Areas(grid(side, code=ids), id="code")
    rows = pd.DataFrame({"code": ids, "x": rng.normal(size=side**2), "y": np.sin(np.arange(side**2) / 3)})
    return rows.sample(frac=1, random_state=1).reset_index(drop=True), areas


def moran(rows, areas):
    return invented(spmlm.mlm("y ~ x", rows)).moran(weights=areas, permutations=1)["I"].item()


@pytest.mark.parametrize("ids", [range(25), range(1, 26), [f"a{i}" for i in range(25)]])
def test_the_rows_are_joined_by_that_column(ids):
    rows, areas = study(5, list(ids))
    assert moran(rows, areas) == pytest.approx(moran(rows.set_index("code"), areas))


def test_a_fit_that_has_not_kept_the_column_says_how_to_keep_it():
    with pytest.raises(spmlm.InputError, match=r"Fit the model to data.set_index\('code'\)"):
        moran(*study(32, list(range(1024))))
