"""The checks of error= and lag()."""

import numpy as np
import pytest

import spmlm_pymc as spmlm
from tests.analysis.worlds import dense, invented, kernel, sampled, table

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")


def columns(formula, data, **options):
    spec = spmlm.multilevel(formula, data, **options)._spec
    return dict(zip(spec.coefficients, spec.rows.X.T, strict=True))


def test_lag_multiplies_each_column_of_a_term():
    data = table().query("firm in ['p', 'q', 'r']")
    formula = "y ~ lag(I(x ^ 2)) + I(x^2) + x:east + lag(firm + east:x) + lag(log(north))"
    found, w = columns(formula, data, lag=kernel(data, 150), isolates="intercept"), dense(kernel(data, 150))
    lagged = {
        "I(x^2)": data.x**2,
        "firm[T.q]": data.firm == "q",
        "firm[T.r]": data.firm == "r",
        "log(north)": np.log(data.north),
        "x:east": data.x * data.east,
    }
    expected = {"Intercept": 1, "I(x^2)": data.x**2, "x:east": data.x * data.east}
    expected |= {f"lag({name})": w @ values.to_numpy(float) for name, values in lagged.items()}
    expected["isolate"] = ~w.any(axis=1)
    assert list(found) == list(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, atol=1e-12)


def test_a_category_without_an_intercept_meets_its_lag_in_impacts():
    data = table()
    fit = invented(spmlm.sar("y ~ 0 + firm + lag(firm)", data, lag=kernel(data)))
    assert fit.impacts().index.unique("term").tolist() == [f"firm[{level}]" for level in "pqrst"]


def test_a_column_may_be_called_lag():
    assert list(columns("y ~ lag", table().rename(columns={"x": "lag"}))) == ["Intercept", "lag"]


def test_lagged_covariates_alone_are_a_regression_on_made_columns():
    data = table()
    slx = sampled(spmlm.sar("y ~ x + lag(x) - lag(y)", data, lag=kernel(data)))
    plain = sampled(spmlm.mlm("y ~ x + wx", data.assign(wx=dense(kernel(data)) @ data.x)))
    np.testing.assert_allclose(slx.idata.posterior["beta"], plain.idata.posterior["beta"], atol=1e-5)
    impacts, beta = slx.impacts()["mean"]["x"], plain.summary()["mean"]
    np.testing.assert_allclose(impacts[["direct", "indirect"]], beta[["beta[x]", "beta[wx]"]], atol=1e-5)


@pytest.mark.parametrize("renumbered", [False, True])
def test_the_weights_of_errors_follow_their_rows(renumbered):
    data = table().reset_index(drop=True)
    graph, order = kernel(data), np.argsort(data.x.to_numpy())[1:]
    moved = data.sort_values("x", ignore_index=renumbered)
    moved.loc[moved.index[0], "x"] = np.nan
    expected = dense(graph)[order][:, order]
    found = spmlm.multilevel("y ~ x", moved, error=graph)._spec.dependence.error.matrix.toarray()
    np.testing.assert_allclose(found, expected / expected.sum(axis=1, keepdims=True))


def test_only_lagged_values_make_isolates_a_concern():
    data, graph = table(), kernel(table(), 100)
    with pytest.warns(spmlm.DataWarning, match=r"lag\(x\) depend on the origin"):
        spmlm.multilevel("y ~ x + lag(x)", data, error=graph)
    with pytest.raises(spmlm.InputError, match="there is no lag"):
        spmlm.multilevel("y ~ x", data, error=graph, isolates="intercept")


def test_the_threshold_table_replaces_the_weights_that_the_model_has():
    data = table()
    model = spmlm.multilevel("y ~ x + lag(x)", data, error=kernel(data, 500))
    found = spmlm.threshold_table(model, data[["east", "north"]], [300], random_seed=1, progressbar=False)
    direct = spmlm.fit(spmlm.multilevel("y ~ x + lag(x)", data, error=kernel(data)), random_seed=1, progressbar=False)
    assert "rho" not in found
    np.testing.assert_allclose(
        found.loc[300, ["rho_e", "rho_e_upper"]], direct.summary().loc["rho_e", ["mean", "upper"]], atol=1e-6
    )


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ lag(x)", {"error": None}, "Pass lag=W for the Durbin model"),
        ("count ~ x", {"family": "poisson"}, 'error= needs family="gaussian"'),
        ("y ~ x", {"error": np.zeros((60, 60))}, "No row has a neighbour in error="),
        ("y ~ x", {"priors": spmlm.Priors(rho=0.5)}, "no such parameter"),
        ("y ~ x", {"priors": spmlm.Priors(rho_e=1)}, "fixes rho_e at 1"),
        ("y ~ lag(y)", {}, "lag= adds it"),
        ("y ~ lag(x, 2)", {}, "For a lag in time"),
        ("y ~ lag()", {}, "takes terms"),
        ("y ~ lag(1)", {}, "has no term"),
        *(
            (f"y ~ {term}", {}, "a term of its own")
            for term in ["lag(x):east", "I(lag(x))", "lag(lag(x))", "(lag(x) | area)"]
        ),
    ],
)
def test_bad_input_is_refused(formula, options, message):
    with pytest.raises(spmlm.InputError, match=message):
        spmlm.multilevel(formula, table(), **{"error": kernel(table()), **options})
