import pandas as pd
import pytest

from spmlm_pymc import DataWarning, InputError
from spmlm_pymc.formulas import Design, Formula
from spmlm_pymc.mappers.levels import distinct, group_positions

pytestmark = pytest.mark.filterwarnings("error::spmlm_pymc.DataWarning")

BANDS = ["16-24", "25-64", "65+"]


def as_group(fitted, new, name="age"):
    return group_positions(pd.Series(new, name=name), distinct(pd.Series(fitted))[0]).tolist()


def as_category(fitted, new):
    design, _ = Design.fit(Formula.parse("y ~ 0 + C(age)"), pd.DataFrame({"y": 0.0, "age": fitted}))
    return design.encode(pd.DataFrame({"age": new})).fixed.argmax(axis=1).tolist()


@pytest.mark.parametrize("match", [as_group, as_category])
@pytest.mark.parametrize(
    ("fitted", "new"),
    [
        (["01", "02", "03"], [3, 1, 2]),
        (["a", "b", "c"], ["C", "a ", "b [note 2]"]),
        (BANDS, ["65+", "16–24", "25–64"]),
    ],
)
def test_another_spelling_matches_with_a_note(match, fitted, new):
    with pytest.warns(DataWarning, match="matched only after"):
        assert match(fitted, new) == [2, 0, 1]


@pytest.mark.parametrize("match", [as_group, as_category])
@pytest.mark.parametrize(
    ("fitted", "new", "cause"),
    [
        (BANDS, ["Aged 16 to 24 years", "25-64"], "another spelling"),
        (BANDS, ["65 and over"], "another spelling"),
        (BANDS, ["Y16-24", "Y_GE65"], "another spelling"),
        (BANDS, [1, 2, 3], "coded in another way"),
        (BANDS, [*BANDS, "All ages"], "total"),
        (["01", "001"], [1], "more than one"),
    ],
)
def test_a_doubtful_match_is_refused(match, fitted, new, cause):
    with pytest.raises(InputError, match=cause):
        match(fitted, new)


def test_numbers_match_whatever_their_zeros():
    assert as_group([1, 2, 3], ["03", "01", "02"]) == [2, 0, 1]


def test_a_crossed_group_matches_part_by_part():
    with pytest.warns(DataWarning):
        assert as_group(["1:f", "1:m", "2:f"], ["02:F", "01:M", "02:M"], "age:sex") == [2, 1, 3]


def test_new_groups_stay_new():
    assert as_group(["a", "A", "1-11"], ["A", "11-1", "b", "a"]) == [1, 3, 4, 2]
