import numpy as np
import pandas as pd
import pytest

import spmlm_pymc as spmlm
from spmlm_pymc.storage.recipe import follow, recipe_of
from tests.analysis.worlds import table


@pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
def test_rows_that_lack_only_their_outcome_are_kept_and_saved():
    data = table()
    data.loc[data.index[:4], "y"] = np.nan
    data.loc[data.index[2:5], "x"] = [np.inf, np.nan, np.nan]
    spec = spmlm.mlm("y ~ x + (1 | area)", data)._spec
    assert len(spec.rows) == 55
    for kept in (spec.unobserved, follow(recipe_of(spec)).unobserved):
        pd.testing.assert_frame_equal(kept.astype(object), data[["x", "area"]].iloc[:2].astype(object))
