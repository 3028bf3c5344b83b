import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spmlm_pymc import DataWarning, InputError
from spmlm_pymc.formulas import Design, Formula
from spmlm_pymc.tables import complete_rows, read_table

ROWS = pd.DataFrame({"y": [1, 0, 3], "no": [4, 2, 0], "n": [5, 2, 3], "x": [1.0, 2, 4], "e": [2.0, 0, 3], "g": 1})


def fit(text, rows=ROWS, **options):
    formula = Formula.parse(text)
    rows, _ = complete_rows(rows, formula.columns, labels=formula.labels, categories=formula.categories, **options)
    return Design.fit(formula, rows)


@pytest.mark.parametrize("left", ["cbind(y, no)", "cbind(y, n - y)", "cbind(a = y, b = n-y)", "y | trials(n)"])
def test_spellings_of_trials(left):
    design, matrices = fit(f"{left} ~ x")
    assert design.formula.has_trials
    assert (matrices.outcome.tolist(), matrices.trials.tolist()) == ([1, 0, 3], [5, 2, 3])
    new = design.encode(ROWS[list(design.formula.predictors)])
    assert new.outcome is None
    assert new.trials is None if "no" in left else new.trials.tolist() == [5, 2, 3]


@pytest.mark.parametrize("left", ["y | trials(10)", "cbind(y, 10 - y)"])
def test_trials_may_be_one_number(left):
    assert fit(f"{left} ~ x")[1].trials.tolist() == [10, 10, 10]


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("offset(log(e)) + offset(x)", ("Intercept",)),
        ("offset(log(e)) - 1 + n + (1 | g) + offset(x)", ("n",)),
        ("(1 | g) + offset(x) + n + offset(log(e)) + offset(x)", ("Intercept", "n")),
    ],
)
def test_offsets_add_up_and_may_be_log_zero(right, names):
    design, matrices = fit(f"y ~ {right}")
    assert design.coefficients == names
    assert {"e", "x"} <= set(design.formula.predictors)
    assert_allclose(matrices.offset, [1 + np.log(2), -np.inf, 4 + np.log(3)])


@pytest.mark.parametrize("term", ["offset(log(e - 1))", "offset(1 / e)", "offset(C(x))", "offset(poly(x, 2))"])
def test_other_offsets_are_refused(term):
    with pytest.raises(InputError, match=r"undefined|one number a row"):
        fit(f"y ~ {term}")


@pytest.mark.parametrize("arrow", [False, True])
def test_an_ordered_outcome_keeps_all_its_categories(tmp_path, arrow):
    levels = ["low", "mid", "high", "top"]
    ROWS.assign(y=pd.Categorical(["high", "low", "high"], levels, ordered=True)).to_parquet(path := tmp_path / "a.pq")
    outcome = fit("y ~ x", pd.read_parquet(path, dtype_backend="pyarrow") if arrow else read_table(path))[1].outcome
    assert outcome.dtype == pd.CategoricalDtype(levels, ordered=True)
    assert outcome.cat.codes.tolist() == [2, 0, 2]


@pytest.mark.parametrize(
    ("left", "values", "codes"),
    [
        ('ordered(y, levels=c("low", "mid", "high"))', ["high", "low", "high"], [2, 0, 2]),
        ("factor(y, levels=c(3, 2, 1), ordered=TRUE)", [1, 3, 3], [2, 0, 0]),
        ("ordered(y)", ["10", "9", "-1"], [2, 1, 0]),
        ("ordered(y)", pd.Categorical(["poor", 2, "good"], ["poor", 2, "good"], ordered=True), [0, 1, 2]),
    ],
)
def test_an_order_declared_in_the_formula(left, values, codes):
    outcome = fit(f"{left} ~ x", ROWS.assign(y=values))[1].outcome
    assert outcome.cat.ordered
    assert outcome.cat.codes.tolist() == codes


def test_words_are_not_ordered_by_the_alphabet():
    with pytest.raises(InputError, match="levels=c"):
        fit("ordered(y) ~ x", ROWS.assign(y=["low", "mid", "high"]))


@pytest.mark.parametrize("mark", ["Suppressed", "*", "<10", "1-9"])
def test_withheld_counts_keep_their_rows(mark):
    with pytest.warns(DataWarning, match="2 of the 3 values"):
        _, matrices = fit(
            "cbind(y, n - y) ~ x", ROWS.assign(y=["1,250", mark, None]), optional=["y"], withheld=range(1, 10)
        )
    assert_array_equal(matrices.outcome, [1250, np.nan, np.nan])
    assert matrices.trials.tolist() == [5, 2, 3]


def test_only_the_optional_column_may_have_gaps():
    rows = ROWS.assign(y=pd.array([1, None, 3], "Int64"), x=[1, 2, None])
    with pytest.warns(DataWarning, match="1 of 3 rows"):
        assert_array_equal(fit("y ~ x", rows, optional=["y"])[1].outcome, [1, np.nan])
    with pytest.raises(InputError, match="'12o'"):
        fit("y ~ x", ROWS.assign(y=["1", "12o", "*"]), optional=["y"])
