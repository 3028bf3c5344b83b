import pickle
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from spmlm_pymc import InputError
from spmlm_pymc.formulas import Covariates, Design, Formula


def test_the_parts_of_a_formula():
    formula = Formula.parse('log(`sale price`) ~ x * C(kind, Treatment("a|b")) + (1 + z | city/ward) + (0 + x | city)')
    assert formula.outcome == "log(`sale price`)"
    assert formula.groups == ("city", "city:ward")
    assert formula.labels == ("city", "ward")
    assert formula.predictors == ("x", "kind", "z", "city", "ward")
    assert formula.columns == ("sale price", *formula.predictors)
    assert formula.categories == ("kind",)
    assert pickle.loads(pickle.dumps(formula)) == formula
    assert hash(formula) == hash(Formula.parse(formula.text))


@pytest.mark.parametrize("name", ["class", "lambda", "price.m2", "log", "C", "Sum", "µ", "价格", "ราคาที่ดิน", "_0", "f0"])
def test_awkward_names_need_no_backticks(name):
    assert Covariates.parse(f"{name} + log({name}) + C({name})").columns == (name,)


@pytest.mark.parametrize("name", ["floor area", "a|b ~ (c", "2019", "1", "it's", "TRUE", "x^2"])
def test_any_name_works_in_backticks(name):
    formula = Formula.parse(f"y ~ `{name}` + I(`{name}` + 1) + (1 | `{name}`)")
    design, matrices = Design.fit(formula, pd.DataFrame({"y": [0, 1], name: [5, 7]}))
    assert (design.coefficients[1], formula.groups) == (name, (name,))
    assert matrices.fixed.tolist() == [[1, 5, 6], [1, 7, 8]]


def test_groups_of_several_columns():
    rows = pd.DataFrame({"a": ["x", "y", "x", "x"], "b": [10.0, 9, 9, 10]}, index=[5, 5, 2, 1])
    formula = Formula.parse("y ~ (1 | a:b) + (0 + z | b:a)")
    values = formula.group_values("a:b", rows)
    assert formula.groups == ("a:b",)
    assert (values.name, values.tolist()) == ("a:b", ["x:10", "y:9", "x:9", "x:10"])
    assert values.index.equals(rows.index)
    with pytest.raises(InputError, match="same name"):
        formula.group_values("a:b", pd.DataFrame({"a": ["p:q", "p"], "b": ["r", "q:r"]}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x + z", "needs an outcome"),
        ("y ~ ", "needs an outcome"),
        ("y ~ x +", "Cannot read"),
        ("y ~ floor area", "backticks"),
        ("y ~ (x", "does not close"),
        ("y ~ x)", "did not open"),
        ("y ~ `x", "does not close"),
        ("y ~ x | g", "brackets of its own"),
        ("y ~ x - (1 | g)", "brackets of its own"),
        ("y ~ x:(1 | g)", "brackets of its own"),
        ("y ~ (0 | g)", "needs terms"),
        ("y ~ (1 | a + b)", "crossed groups"),
        ("y ~ x^2", r"I\(x\^2\)"),
        ("y ~ log(x)^2", r"I\(log\(x\)\^2\)"),
        ("y ~ x / 100", r"inside I\(\)"),
        ("y ~ .", "Name each"),
        ("y ~ x:offset(log(n))", "term of its own"),
        ("y ~ x - offset(log(n))", "term of its own"),
        ("cbind(k, m, n) ~ x", "successes and then the failures"),
        ("y | se(s) ~ x", "se="),
        ("y ~ " + "*".join("abcdefghijklmnopqrstuvwxyz"), "too many"),
        ("y ~ (" + "+".join("abcdefghijklmnopqrstuvwx") + ")^9", "too many"),
        ("y ~ " + "(" * 500 + "x" + ")" * 500, "nests"),
        (None, "is text"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(InputError, match=message):
        Formula.parse(text)


@pytest.mark.parametrize(
    "term",
    [
        "open(x)", "np.load(x)", "np.log.__class__(x)", "x.mean()", "I(x[0])", "I((x).real)", "I(log(x)(x))",
        "I([z for z in x])", "I((lambda: x)())", "I(f'{x}')", "I(z := x)", "log(*x)", "log(**x)", "Q('x')", "{x + 1}",
        "center(x, _state=x)",
    ],
)  # fmt: skip
@pytest.mark.parametrize("template", ["y ~ {}", "{} ~ x", "y ~ (1 + {} | g)"])
def test_only_known_transforms_get_past_the_parser(template, term):
    with pytest.raises(InputError):
        Formula.parse(template.format(term))


def test_random_text_is_fitted_or_refused_but_never_crashes():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"y": [1.0, 2, 3, 5], "x": [1.0, 4, 2, 3], "k": list("abab"), "g": [1, 1, 2, 2]})
    atoms = ["x", "x", "k", "g", "1", "0", "2", "'a'", "[x, 1]", "None", "Sum"]
    forms = ["{} + {}", "{}:{}", "{} * {}", "({} | {})", "({})^{}", "{} == {}", "-{}", "I({})", "C({})", "C({}, {})"]
    forms += ["log({})", "poly({}, {})", "bs({}, {})", "center({})", "scale({}, {})", "mean({})", "ifelse({}, {}, 0)"]

    def grow(depth):
        return (
            rng.choice(forms).format(grow(depth - 1), grow(depth - 1))
            if rng.random() < depth / 2
            else rng.choice(atoms)
        )

    fitted = 0
    for _ in range(1000):
        with suppress(InputError):
            design, matrices = Design.fit(Formula.parse(f"y ~ {grow(rng.integers(1, 4))}"), rows)
            assert matrices.fixed.shape == (4, len(design.coefficients))
            assert np.isfinite(matrices.fixed).all()
            fitted += 1
    assert fitted > 100
