"""Cohort is period minus age, so only two of the three linear trends can be told apart."""

import warnings

import numpy as np
import pandas as pd
import pytest

import spmlm_pymc as spmlm

ROWS = pd.MultiIndex.from_product([range(40, 85, 5), range(1970, 2015, 5)], names=["age", "year"]).to_frame(index=False)
ROWS = ROWS.assign(cohort=ROWS.year - ROWS.age, y=np.random.default_rng(0).normal(size=len(ROWS)))
ROWS["band"] = [f"{age}-{age + 4}" for age in ROWS.age]
RW1, RW2, AR1 = spmlm.RW1(), spmlm.RW2(), spmlm.AR1()


@pytest.mark.parametrize(
    ("fixed", "effects", "aliased"),
    [
        ("1", {"age": RW2, "year": RW2, "cohort": RW2}, True),
        ("1", {"band": RW1, "year": RW1, "cohort": AR1}, True),
        ("C(age)", {"year": RW2, "cohort": RW1}, True),
        ("year", {"year": spmlm.RW2(trend=True)}, True),
        ("1", {"age": RW2, "year": RW2, "cohort": spmlm.RW2(trend=False)}, False),
        ("1", {"age": RW2, "year": RW2}, False),
        ("year", {"age": RW2, "year": RW2}, False),
        ("poly(year, 2)", {"year": AR1}, False),
        ("age", {"band": RW1}, False),
    ],
)
def test_trends_that_the_data_cannot_tell_apart_get_a_note(fixed, effects, aliased):
    with warnings.catch_warnings(record=True, action="always") as notes:
        spmlm.multilevel(" + ".join([f"y ~ {fixed}", *(f"(1 | {name})" for name in effects)]), ROWS, effects=effects)
    assert sum("cannot tell apart the linear trends" in str(note.message) for note in notes) == aliased
