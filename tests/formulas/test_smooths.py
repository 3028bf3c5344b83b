import json

import numpy as np
import pandas as pd
import pytest

import spmlm_pymc as spmlm
from spmlm_pymc.formulas import Design, Formula, from_meaning, meaning_of

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(RNG.uniform(1, 9, (30, 4)), columns=["y", "x", "z", "w"]).assign(kind=list("abc") * 10)


@pytest.mark.parametrize(
    ("terms", "fixed", "groups"),
    [
        ("s(x)", ["x"], {"s(x)": ("Intercept",)}),
        ("x + s(x, bs='cr', k=-1)", ["x"], {"s(x)": ("Intercept",)}),
        ("s(log(x / 2), k=5)", ["log(x / 2)"], {"s(log(x÷2))": ("Intercept",)}),
        ("s(x, cycle=2 * np.pi, bs='cc')", [], {"s(x)": ("Intercept",)}),
        ("s(x) + s(x, by=z)", ["x", "z", "z:x"], {"s(x)": ("Intercept",), "s(x):z": ("z",)}),
        ("s(x, by=kind, cycle=9)", ["kind[T.b]", "kind[T.c]"], {"s(x)": ("kind[a]", "kind[b]", "kind[c]")}),
        ("s(x, z)", [], {"gp(x,z)": ("Intercept",)}),
        ("gp(x, z, by=w) + (1 | kind)", ["w"], {"kind": ("Intercept",), "gp(x,z)": ("w",)}),
    ],
)
def test_a_term_gives_its_group_and_its_unpenalised_columns_also_from_a_saved_meaning(terms, fixed, groups):
    formula = Formula.parse(f"y ~ {terms}")
    design, _ = Design.fit(formula, ROWS)
    again = from_meaning(json.loads(json.dumps(meaning_of(design))))
    for one in (design, Design.fit(again, ROWS)[0]):
        assert (list(one.coefficients[1:]), one.terms) == (fixed, groups)
        assert one.formula.smooths == formula.smooths
        assert "x" in set(one.formula.predictors) - set(one.formula.labels)


def test_new_rows_get_the_transform_that_the_fitted_rows_taught():
    term = Formula.parse("y ~ s(center(x))").smooths["s(center(x))"].fit(ROWS)
    np.testing.assert_allclose(term.values(ROWS[:3])[:, 0], ROWS.x[:3] - ROWS.x.mean())


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ("s(x, bs='cc')", "cycle=12"),
        ("s(x, k=2)", "from 4"),
        ("s(x, k=n)", "one number"),
        ("s(x, cycle=0)", "positive"),
        ("s(x, m=1)", "leaves out m=1"),
        ("s(x, by=x)", "twice"),
        ("s(x) + s(x, k=5)", "twice"),
        ("gp(x, z, cycle=3)", "cannot be cyclic"),
        ("s(y, cycle=3)", "outcome"),
    ],
)
def test_a_term_that_cannot_be_read_gets_its_remedy(terms, words):
    with pytest.raises(spmlm.InputError, match=words):
        Formula.parse(f"y ~ {terms}")
