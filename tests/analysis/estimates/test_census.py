"""A census table as an office publishes it, against the same table in the survey's own words."""

import numpy as np
import pandas as pd
import pytest

import spmlm_pymc as spmlm
from tests.analysis.worlds import invented

pytestmark = pytest.mark.filterwarnings("error::spmlm_pymc.DataWarning")

CENSUS = pd.DataFrame({"age": ["young", "middle", "old"] * 2, "sex": list("fffmmm"), "people": [5, 9, 20, 7, 8, 11]})


@pytest.fixture(scope="module")
def fit():
    survey = pd.concat([CENSUS] * 4, ignore_index=True).assign(y=np.random.default_rng(0).normal(size=24))
    return invented(spmlm.mlm("y ~ (1 | age)", survey), draws=20)


def overall(fit, census):
    return fit.aggregate(census, by=[], size="people")[["mean", "size"]].to_numpy()


def test_totals_and_capitals_change_nothing(fit, tmp_path):
    totals = CENSUS.groupby("age", as_index=False)["people"].sum().assign(sex="Both sexes")
    published = pd.concat([totals, CENSUS])
    published.assign(age=published.age.str.title()).to_csv(tmp_path / "census.csv", index=False)
    with pytest.warns(spmlm.DataWarning, match="left out as totals|letter case"):
        found = overall(fit, tmp_path / "census.csv")
    assert found == pytest.approx(overall(fit, CENSUS))


def test_a_renamed_group_is_refused_unless_the_fitted_one_is_listed_too(fit):
    renamed = CENSUS.replace({"old": "retired"})
    with pytest.raises(spmlm.InputError, match=r"'retired'.*'old'"):
        overall(fit, renamed)
    with pytest.warns(spmlm.DataWarning, match="drawn from the prior"):
        assert overall(fit, pd.concat([renamed, CENSUS[2:3].assign(people=0)]))[0, 1] == 60
