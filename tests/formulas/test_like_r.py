"""Our columns against those of R's model.matrix and lme4, as r/reference.R recorded them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spmlm_pymc import DataWarning, InputError
from spmlm_pymc.formulas import Design, Formula, from_meaning, meaning_of

ROWS = pd.read_csv(Path(__file__).parent / "r" / "rows.csv")
RESULTS = pd.read_csv(Path(__file__).parent / "r" / "results.tsv", sep="\t", index_col=0, quoting=3)
REFUSED = [
    "x^2", ".", "x - offset(z)", "z:offset(x)", "y + x", "1 * x", "-a:b + x", "(1 | h + a)", "(1 | g) + (1 | g)",
    "(1 | g) + (0 + a | g)", "cut(x, 3)", "poly(x, z, degree = 2)", 'I(a > "p")', "as.numeric(factor(a))",
    "x + (x > 5)",
]  # fmt: skip
# Here lme4 has more effects in a group than the rows can tell apart.
OTHER_COVARIANCES = ["y ~ (a || g)", "y ~ (flag || g)", "y ~ (x:b || g)", "y ~ (1 | g) + (0 + flag | g)"]


def fit(formula, rows=ROWS):
    return Design.fit(Formula.parse(formula), rows)


def space(columns):
    """The number of columns, which is the dimension only if none is redundant, and the distance of the probe."""
    fitted = columns @ np.linalg.lstsq(columns, ROWS.probe, rcond=1e-10)[0]
    return columns.shape[1], np.sum((ROWS.probe - fitted) ** 2)


@pytest.mark.filterwarnings("ignore:As in R")
@pytest.mark.parametrize("text", RESULTS.index.drop([f"y ~ {right}" for right in REFUSED]))
def test_columns_span_what_they_span_in_r(text):
    expected, (design, matrices) = RESULTS.loc[text], fit(text)
    assert_allclose(space(matrices.fixed), expected[["rank", "distance"]], rtol=1e-7)
    sums = [0 if part is None else part @ ROWS.probe for part in (matrices.outcome, matrices.trials, matrices.offset)]
    assert_allclose(sums, expected[["outcome", "trials", "offset"]], rtol=1e-7)
    if expected.random_rank:
        areas = {group: pd.get_dummies(design.formula.group_values(group, ROWS)).to_numpy() for group in design.terms}
        Z = np.hstack([areas[group] * column[:, None] for group in areas for column in matrices.random[group].T])
        assert_allclose(
            [np.linalg.matrix_rank(Z), space(Z)[1]], expected[["random_rank", "random_distance"]], rtol=1e-7
        )
    covariances = sum(len(block) * (len(block) + 1) // 2 for blocks in design.blocks.values() for block in blocks)
    assert (covariances == expected.covariances) != (text in OTHER_COVARIANCES)

    again, same = fit(from_meaning(json.loads(json.dumps(meaning_of(design)))))
    assert (again.plan, again.formula.columns) == (design.plan, design.formula.columns)
    for name in ("outcome", "fixed", "trials", "offset"):
        assert_array_equal(getattr(same, name), getattr(matrices, name))


@pytest.mark.parametrize("right", REFUSED)
def test_the_rest_is_refused(right):
    with pytest.raises(InputError):
        fit(f"y ~ {right}")


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("flag * x", "Intercept flag x flag:x"),
        ("a / flag", "Intercept a[T.q] a[T.r] a[p]:flag a[q]:flag a[r]:flag"),
        ("0 + flag + b", "flag b[u] b[v]"),
        ("b + x %in% b", "Intercept b[T.v] b[u]:x b[v]:x"),
        ("d %in% b", "Intercept b[T.v] b[u]:d[T.t] b[v]:d[T.t]"),
        ("flag / x", "Intercept flag flag[False]:x flag[True]:x"),
    ],
)
def test_columns_are_the_plainest_that_span_the_same(right, names):
    assert fit(f"y ~ {right}")[0].coefficients == tuple(names.split())


def test_new_rows_may_give_a_boolean_as_0_and_1():
    design, _ = fit("y ~ 0 + flag:x")
    assert design.encode(pd.DataFrame({"flag": [1, 0], "x": [3, 4]})).fixed.tolist() == [[0, 3], [4, 0]]
    with pytest.raises(InputError, match="now holds 2"):
        design.encode(pd.DataFrame({"flag": [2], "x": [3]}))


def test_a_reference_category_without_a_slope_gets_a_note():
    with pytest.warns(DataWarning, match=r"lacks its margin \('x'\)"):
        fit("y ~ x:z + x:a")


def test_the_first_level_of_an_outcome_is_the_formulas():
    assert fit('factor(b, levels=c("v", "u")) ~ x')[1].outcome.cat.categories.tolist() == ["v", "u"]
    assert fit('relevel(factor(b), ref="v") ~ x')[1].outcome.cat.categories.tolist() == ["v", "u"]
