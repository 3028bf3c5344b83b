import numpy as np
import pandas as pd
import pytest

from spmlm_pymc import DataWarning, InputError
from spmlm_pymc.spec import build_spec

pytestmark = pytest.mark.filterwarnings("error::spmlm_pymc.DataWarning")

ROWS = pd.DataFrame({"g": range(8), "estimate": np.linspace(0.2, 0.7, 8), "se": 0.05})


def build(left="estimate", rows=ROWS, se="se", **options):
    return build_spec(f"{left} ~ (1 | g)", rows, se=se, **options)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_an_error_of_rounding_size_is_refused_in_any_units(unit):
    rows = ROWS.assign(estimate=ROWS.estimate * unit, se=ROWS.se * unit)
    rows.loc[2, "se"] = 1e-6 * unit
    assert len(build(rows=rows).rows) == 8
    rows.loc[2, "se"] = 1e-10 * unit
    with pytest.raises(InputError, match=r"all but 0 in 1 rows \(2\).*Make it missing"):
        build(rows=rows)
    assert len(build(rows=rows, edition=2).rows) == 8


@pytest.mark.parametrize("left", ["logit(estimate)", "log(estimate)", "I(100 * estimate)", "scale(estimate)"])
def test_a_transformed_outcome_says_on_which_scale_its_errors_are(left):
    with pytest.warns(DataWarning, match="taken as they are.*make a column of"):
        assert build(left).rows.trials == pytest.approx(400)


@pytest.mark.parametrize(
    ("left", "se"), [("I(1 - estimate)", "se"), ("center(estimate)", "se"), ("log(estimate)", "se_log")]
)
def test_errors_that_are_plainly_on_the_outcome_s_scale_get_no_note(left, se):
    assert build(left, ROWS.rename(columns={"se": se}), se).rows.trials == pytest.approx(400)


@pytest.mark.parametrize(("left", "se"), [("logit(estimate)", "se"), ("logit", "se"), ("estimate", "logit_se")])
def test_a_direct_estimate_is_refused_with_the_error_of_its_other_scale(left, se):
    with pytest.raises(InputError, match="not on the scale"):
        build(left, ROWS.assign(logit=ROWS.estimate, logit_se=0.2), se)


def test_a_margin_of_error_gets_a_note():
    with pytest.warns(DataWarning, match=r"1\.645"):
        build(rows=ROWS.rename(columns={"se": "B19013_001M"}), se="B19013_001M")
