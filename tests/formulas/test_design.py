import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spmlm_pymc import InputError
from spmlm_pymc.formulas import Covariates, Design, Formula


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    numbers = {name: rng.uniform(1, 9, 60) for name in "yxz"}
    categories = {"a": rng.choice(list("pqr"), 60), "b": rng.choice(list("uv"), 60), "g": rng.integers(4, size=60)}
    return pd.DataFrame(numbers | categories, index=rng.integers(20, size=60))


def fit(text, rows, **options):
    return Design.fit(Formula.parse(text), rows, **options)


@pytest.mark.parametrize(
    "right",
    [
        "1", "x + z", "0 + x", "x * z - z", "a", "0 + a + b", "a * b", "a:b", "a / x", "a * b * x", "(x + z + a) ** 2",
        "x:a + b", "C(g)", "C(a, Treatment('q')) * x", "C(a, Sum)", "C(a, Helmert):b", "C(a, levels=['r', 'p', 'q'])",
        "log(x) + np.sqrt(z) + I(x - 9)", "center(x):scale(z) + standardize(x)", "poly(x, 3) * b", "bs(x, df=5)",
    ],
)  # fmt: skip
def test_columns_agree_with_formulaic(rows, right):
    design, matrices = fit(f"y ~ {right}", rows)
    expected = formulaic.model_matrix(right, rows.reset_index(drop=True), context={})
    assert design.coefficients == tuple(expected.columns)
    assert_allclose(matrices.fixed, expected.to_numpy(float))
    assert_allclose(pickle.loads(pickle.dumps(design)).encode(rows[:1]).fixed, expected.to_numpy(float)[:1])


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(x^2 + 1)", lambda d: d.x**2 + 1),
        ("I((x + 1)^2)", lambda d: (d.x + 1) ** 2),
        ("I(-x^2)", lambda d: -(d.x**2)),
        ("I(x > 3 & z < 5 | !g)", lambda d: (d.x > 3) & (d.z < 5) | (d.g == 0)),
        ('I(a == "q")', lambda d: d.a == "q"),
        ("I((x > 3) + (z > 3))", lambda d: 1.0 * (d.x > 3) + (d.z > 3)),
        ("I((x - mean(x)) / sd(x))", lambda d: (d.x - d.x.mean()) / d.x.std()),
        ("ifelse(b != 'u', pmax(x, 5), 0)", lambda d: d.x.clip(lower=5) * (d.b == "v")),
        ("log(x, 2)", lambda d: np.log2(d.x)),
        ("factor(g %% 2)", lambda d: d.g % 2),
        ("relevel(factor(b), ref='v')", lambda d: d.b == "u"),
        ("factor(b, levels=c('v', 'u'))", lambda d: d.b == "u"),
    ],
)
def test_r_means_what_it_means_in_r(rows, term, expected):
    assert_allclose(fit(f"y ~ {term}", rows)[1].fixed[:, 1], expected(rows).to_numpy(float))


def test_small_integers_do_not_overflow():
    rows = pd.DataFrame({"y": [0, 1], "x": np.int8([100, 120]), "z": np.int8([100, 2])})
    assert fit("y ~ 0 + I(x^2) + x:z", rows)[1].fixed.tolist() == [[10000, 10000], [14400, 240]]


@pytest.mark.parametrize(
    ("bars", "terms", "blocks"),
    [
        ("(1 | g)", ["Intercept"], [[0]]),
        ("(x | g)", ["Intercept", "x"], [[0, 1]]),
        ("(x + 1 | g)", ["Intercept", "x"], [[0, 1]]),
        ("(0 + x | g)", ["x"], [[0]]),
        ("(x - 1 | g)", ["x"], [[0]]),
        ("(1 + x + z || g)", ["Intercept", "x", "z"], [[0], [1], [2]]),
        ("(0 + x + z | g) + (1 | g)", ["Intercept", "x", "z"], [[0], [1, 2]]),
        ("(b | g)", ["Intercept", "b[T.v]"], [[0, 1]]),
        ("(0 + b | g)", ["b[u]", "b[v]"], [[0, 1]]),
    ],
)
def test_random_terms(rows, bars, terms, blocks):
    design, matrices = fit(f"y ~ {bars} + z - 1", rows)
    columns = rows.assign(**{"Intercept": 1, "b[T.v]": rows.b == "v", "b[v]": rows.b == "v", "b[u]": rows.b == "u"})
    assert design.coefficients == ("z",)
    assert design.terms == {"g": tuple(terms)}
    assert design.blocks == {"g": tuple(map(tuple, blocks))}
    assert_array_equal(matrices.random["g"], columns[terms].to_numpy(float))


def test_outcomes(rows):
    assert_allclose(fit("np.log(y / x) ~ 1", rows)[1].outcome, np.log(rows.y / rows.x))
    assert fit("b ~ 1", rows)[1].outcome.tolist() == rows.b.tolist()
    outcome = fit("y > 5 ~ 1", rows)[1].outcome
    assert (outcome.dtype, outcome.name) == (bool, "y > 5")
    assert outcome.index.equals(rows.index)


def test_new_rows_use_what_was_learnt(rows):
    design, _ = fit("scale(y) ~ center(log(x)) + C(g) + poly(z, 2, raw=TRUE)", rows)
    new = pd.DataFrame({"x": [1.0], "g": ["2"], "z": [3]})
    assert design.stateful == ("center", "scale")
    assert design.encode(new).outcome is None
    assert_allclose(design.encode(new).fixed, [[1, -np.log(rows.x).mean(), 0, 1, 0, 3, 9]])
    assert_allclose(design.encode(new.assign(y=0)).outcome, -rows.y.mean() / rows.y.std())
    with pytest.raises(InputError, match=r"1 of 1 rows .*does not know \(7\)"):
        design.encode(new.assign(g=7))
    with pytest.raises(InputError, match="held numbers"):
        fit("y ~ x", rows)[0].encode(new.assign(x="a"))


def test_levels():
    rows = pd.DataFrame({"y": [1, 2], "k": pd.Categorical(["__b", "z"], ["unused", "z", "__b"]), "n": [10.0, 9.0]})
    assert fit("y ~ k + C(n)", rows)[0].coefficients == ("Intercept", "k[T.__b]", "C(n)[T.10]")
    assert fit("y ~ k", rows, keep_levels=True)[1].fixed.tolist() == [[1, 0, 1], [1, 1, 0]]


def test_a_group_read_as_text_still_gives_a_trend():
    rows = pd.DataFrame({"y": [1, 2, 3], "year": pd.Categorical(["2009", "2011", "2010"])})
    assert fit("y ~ 0 + year + (1 | year)", rows)[1].fixed.ravel().tolist() == [2009, 2011, 2010]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ log(g)", r"'log\(g\)' is infinite or undefined in \d+ of 60"),
        ("sqrt(-y) ~ 1", "in 60 of 60"),
        ("y ~ I(x * 9^9^9)", "infinite"),
        ("y ~ log(a)", "a holds text"),
        ("y ~ xx", "Did you mean 'x'"),
        ("y ~ C(x > 0)", "only one category"),
        ("y ~ C(a, Treatment('s'))", "no category"),
        ("y ~ C(a, levels=['p', 'q'])", r"does not know \('r'\)"),
        ("y ~ poly(g, 4)", "distinct values"),
        ("y ~ bs(x, 1e9)", "at most"),
        ("y ~ sqrt(x, z)", "1 argument"),
        ("y ~ mean(x)", "a value for each row"),
        ("y ~ (1 | g) + (x | g)", r"0 \+ x \| g"),
        ("poly(y, 2) ~ x", "2 columns"),
        ("y ~ Intercept", "kept for the intercept"),
        ("y ~ day", "dates"),
    ],
)
def test_bad_terms_are_named(rows, text, message):
    with pytest.raises(InputError, match=message):
        fit(text, rows.assign(Intercept=1.0, day=pd.Timestamp("2014")))


def test_an_id_as_a_category_is_refused_before_allocation():
    rows = pd.DataFrame({"y": 0.0, "id": np.arange(500_000), "k": np.arange(500_000) % 1000})
    with pytest.raises(InputError, match=r"500,000 categories.*\(1 \| id\)"):
        fit("y ~ C(id) * C(k)", rows)


@pytest.mark.parametrize("text", ["log(x) + b", "~ 0 + log(x) + b"])
def test_area_covariates_have_no_intercept_and_do_not_span_one(rows, text):
    expected = pd.DataFrame({"log(x)": np.log(rows.x), "b[T.v]": 1.0 * (rows.b == "v")})
    pd.testing.assert_frame_equal(Covariates.parse(text).fit(rows)[1], expected)


@pytest.mark.parametrize("text", ["y ~ x", "x + (1 | g)", "1", ["x"]])
def test_bad_area_covariates(rows, text):
    with pytest.raises(InputError, match="income"):
        Covariates.parse(text)
