"""Any text gives columns or an InputError, and columns never repeat one another."""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spmlm_pymc import InputError
from spmlm_pymc.formulas import Covariates, Design, Formula, from_meaning, meaning_of
from spmlm_pymc.formulas.transforms import TRANSFORMS

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
seeded = settings(max_examples=150, derandomize=True, database=None, deadline=None)

ROWS = pd.read_csv(Path(__file__).parent / "r" / "rows.csv")
COLUMNS = ["x", "z", "a", "b", "flag", "on"]
ATOMS = [*COLUMNS, "g", "k", "`x`", "0", "1", "2", "-1", "2.5", "1e999", '"p"', "TRUE", "None", "1:3", "Sum", ".", "é"]
OPERATORS = [*"+-*/:^|&<,=~$", "**", "||", "%in%", "%%", "%/%", "==", ", df=", ", levels=", ", ref=", ", knots="]
FUNCTIONS = [
    "",
    "",
    "offset",
    "cbind",
    "trials",
    "s",
    "f",
    "car",
    "gr",
    *(name for name in TRANSFORMS if "np." not in name),
]


def nested(atoms, operators, functions):
    def grow(inner):
        joined = st.tuples(inner, st.sampled_from(operators), inner).map(" ".join)
        return joined | st.builds("{}({})".format, st.sampled_from(functions), inner | joined)

    return st.recursive(st.sampled_from(atoms), grow, max_leaves=7)


EXPRESSIONS = nested(ATOMS, OPERATORS, FUNCTIONS)
CALLS = st.builds("{}({})".format, st.sampled_from(FUNCTIONS), st.lists(EXPRESSIONS, max_size=3).map(", ".join))
SOUP = st.lists(st.sampled_from([*ATOMS, *OPERATORS, *"()[]`'\"\\ \n\0"]), max_size=12).map("".join) | st.text()
SIDES = CALLS | EXPRESSIONS | SOUP


@seeded
@given(
    SIDES, st.sampled_from(["y ~ {}", "y ~ I({})", "{} ~ x", "y ~ ({} | g)", "y ~ (1 | {})", "y ~ offset({})", "{}"])
)
def test_any_formula_gives_columns_or_an_input_error(side, form):
    with suppress(InputError):
        design, matrices = Design.fit(Formula.parse(form.format(side)), ROWS)
        assert matrices.fixed.shape == (len(ROWS), len(design.coefficients))
        assert np.isfinite(matrices.fixed).all()
    with suppress(InputError):
        assert len(Covariates.parse(side).fit(ROWS)[1]) == len(ROWS)


@seeded
@given(st.sampled_from(["", "0 + "]), nested(COLUMNS, ["+", "*", "/", ":", "%in%"], [""]))
def test_columns_are_independent_and_their_record_gives_them_again(intercept, terms):
    design, matrices = Design.fit(Formula.parse(f"y ~ {intercept}{terms}"), ROWS)
    assert np.linalg.matrix_rank(matrices.fixed) == len(set(design.coefficients)) == matrices.fixed.shape[1]
    again = Design.fit(from_meaning(json.loads(json.dumps(meaning_of(design)))), ROWS)[0]
    np.testing.assert_array_equal(again.encode(ROWS[:3]).fixed, matrices.fixed[:3])
