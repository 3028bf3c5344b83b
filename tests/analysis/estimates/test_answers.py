"""Contrasts, slopes and curves, against dense algebra on the draws."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import spmlm_pymc as spmlm
from spmlm_pymc import DataWarning, InputError
from spmlm_pymc.analysis import linear
from spmlm_pymc.analysis.estimates import means, route
from spmlm_pymc.analysis.prediction import reduced_form, scenarios
from tests.analysis import worlds
from tests.analysis.worlds import flat, invented, table, town

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")

DATA = table().assign(kind=lambda t: np.where(t["hits"] > 1, "flat", "house"), price=lambda t: np.exp(t["y"]))
HOMES = town().positions(DATA["area"])
TERMS = "x * kind + I(x^2) + (1 + x | area)"
OUTCOMES = {
    "gaussian": ("y", {}, {}),
    "money": ("log(price)", {}, {"original_scale": True}),
    "poisson": ("count", {"family": "poisson", "exposure": "tries"}, {}),
    "binomial": ("hits", {"family": "binomial", "trials": "tries"}, {}),
}


@pytest.fixture(params=[False, True], ids=["whole", "in parts"])
def parts(request, monkeypatch):
    if request.param:
        monkeypatch.setattr(linear, "_CELLS", 600)
        monkeypatch.setattr(means, "_HELD", 500)
        monkeypatch.setattr(route, "_STACKED", 130)
        monkeypatch.setattr(scenarios, "SLAB", 37)
        monkeypatch.setattr(reduced_form, "WIDEST", 7)


def fitted(formula, data=DATA, **options):
    return invented(spmlm.mlcar(formula, data, town(), **options), draws=25)


@cache
def coefficient(fit, name):
    return flat(fit, "beta")[:, [list(fit.idata.posterior["coefficient"].values).index(name)]]


def eta(fit, rows):
    """(draws, rows) for TERMS."""
    x, house = np.asarray(rows["x"]), np.asarray(rows["kind"]) == "house"
    theta = flat(fit, "theta_area")[:, HOMES]
    columns = {"Intercept": 1, "x": x, "kind[T.house]": house, "I(x^2)": x**2, "x:kind[T.house]": x * house}
    return sum(coefficient(fit, name) * one for name, one in columns.items()) + theta[..., 0] + theta[..., 1] * x


def truth(kind, fit, rows):
    """(draws, firms), by the firms and the trials that the rows had."""
    values, weights = eta(fit, rows), DATA["tries"].to_numpy() if kind in ("poisson", "binomial") else np.ones(60)
    if kind == "money":
        values = values + flat(fit, "sigma2_e")[:, None] / 2
    values = {"gaussian": np.positive, "binomial": special.expit}.get(kind, np.exp)(values)
    members = pd.get_dummies(DATA["firm"]).to_numpy() * weights[:, None]
    return values @ members / members.sum(axis=0)


def assert_summarises(table, draws, rtol=1e-7):
    expected = [draws.mean(axis=0), draws.std(axis=0, ddof=1), *np.quantile(draws, [0.025, 0.975, 0.5], axis=0)]
    assert table.columns[-1] == "median"
    assert_allclose(table[["mean", "sd", "lower", "upper", "median"]].T, expected, rtol=rtol, atol=1e-8)


@pytest.mark.parametrize("kind", OUTCOMES)
def test_answers_pass_through_every_term(kind, parts):
    left, model, options = OUTCOMES[kind]
    fit, options = fitted(f"{left} ~ {TERMS}", **model), {"data": DATA, "by": "firm", **options}

    def at(**columns):
        return truth(kind, fit, DATA.assign(**columns))

    found = fit.contrast({"x": lambda rows: rows["x"] + rows["shift"], "kind": "flat"}, **options, per=100)
    assert_summarises(found, gap := 100 * (at(x=DATA["x"] + DATA["shift"], kind="flat") - at()))
    assert_allclose(found["probability"], (gap > 0).mean(axis=0))

    found = fit.slopes(**options)
    assert found.index.names == ["column", "firm"]
    assert_summarises(found.loc["x"], (at(x=DATA["x"] + 1e-5) - at(x=DATA["x"] - 1e-5)) / 2e-5, 1e-4)
    assert_summarises(found.loc["kind[T.house]"], at(kind="house") - at(kind="flat"))

    found = fit.curve("x", at=[1.0, -1.0, 0.5], **options)
    assert found.index.names == ["firm", "x"]
    assert_summarises(found, np.stack([at(x=1.0), at(x=-1.0), at(x=0.5)], axis=2).reshape(50, -1))
    if kind != "gaussian":
        found = fit.curve("x", at=[1.0], reference=0, scale="ratio", per=100, **options)
        assert_summarises(found, at(x=1.0) / at(x=0.0))
    if kind == "binomial":
        odds = special.logit(at(kind="house")) - special.logit(at(kind="flat"))
        assert_summarises(
            fit.contrast({"kind": "house"}, {"kind": "flat"}, scale="odds_ratio", **options), np.exp(odds)
        )


@pytest.mark.parametrize("original_scale", [False, "log"])
def test_slopes_under_a_lag_are_the_jacobian_of_the_reduced_form(original_scale, parts):
    weights = worlds.kernel(DATA, 150)
    fit, W = fitted(f"y ~ {TERMS} + lag(x + kind)", lag=weights, isolates="intercept"), worlds.dense(weights)
    alone = W.sum(axis=1) == 0
    assert alone.any()
    G = np.linalg.inv(np.eye(60) - flat(fit, "rho")[:, None, None] * W)
    variance = flat(fit, "sigma2_e")[:, None] * (G**2).sum(axis=2)

    own = {name: DATA[name].to_numpy() for name in ("x", "kind")}

    def expected(**columns):
        rows = {**own, **columns}
        lags = coefficient(fit, "lag(x)") * (W @ rows["x"]) + coefficient(fit, "isolate") * alone
        lags = lags + coefficient(fit, "lag(kind[T.house])") * (W @ (rows["kind"] == "house"))
        mean = np.einsum("sij,sj->si", G, eta(fit, rows) + lags)
        return np.exp(mean + variance / 2) if original_scale else mean

    def kinds(name, after, before):
        def difference(rows):
            return expected(**{name: np.where(rows, after, own[name])}) - expected(
                **{name: np.where(rows, before, own[name])}
            )

        total = difference(np.ones(60, dtype=bool)).mean(axis=1)
        direct = np.mean([difference(np.arange(60) == i)[:, i] for i in range(60)], axis=0)
        return np.column_stack([direct, total - direct, total])

    found = fit.slopes(original_scale=original_scale)
    assert found.loc["x"].index.tolist() == ["direct", "indirect", "total"]
    assert_summarises(found.loc["x"], kinds("x", DATA["x"] + 1e-5, DATA["x"] - 1e-5) / 2e-5, 2e-4)
    assert_summarises(found.loc["kind[T.house]"], kinds("kind", "house", "flat"), 1e-5)
    found = fit.curve("x", DATA, lag=weights, at=[0, 1], original_scale=original_scale)
    assert_summarises(found, np.column_stack([expected(x=np.full(60, x)).mean(axis=1) for x in (0.0, 1.0)]), 1e-5)


def test_the_slopes_of_a_linear_lag_model_are_its_impacts():
    fit = invented(spmlm.sar("y ~ x + kind", DATA, lag=worlds.kernel(DATA)), draws=25)
    impacts = fit.impacts()
    assert_allclose(fit.slopes().loc[impacts.index, impacts.columns], impacts, rtol=1e-6)


def test_a_slope_depends_on_neither_the_units_nor_the_origin_of_its_column():
    found = []
    for x in (DATA["x"], 2000 + DATA["x"] / 1000):
        fit = fitted("yes ~ bs(x, df=4) + (1 | area)", DATA.assign(x=x), family="bernoulli")
        found.append(fit.slopes("x")["mean"].item())
    assert found[1] == pytest.approx(1000 * found[0], rel=1e-4)


def test_an_ordinal_outcome_has_an_answer_for_each_category():
    fit = invented(spmlm.mlm("hits ~ x + (1 | area)", DATA, family="ordinal"), draws=25, cutpoints=[-1, 0, 0.5, 1])
    assert fit.slopes().index.names == ["column", "category"]
    found = fit.curve("x", at=[0, 2])
    assert_allclose(found.loc[2, "mean"], fit.aggregate(DATA.assign(x=2.0), by=[])["mean"])
    assert_allclose(fit.contrast({"x": 2}, {"x": 0})["mean"], found.loc[2, "mean"] - found.loc[0, "mean"])


def test_a_price_index_sets_a_period_and_can_forecast():
    data = DATA.assign(year=2000 + np.arange(60) % 4)
    effects = {"area:year": spmlm.SpaceTime(spmlm.Leroux(town()), spmlm.AR1())}
    fit = invented(spmlm.multilevel("log(price) ~ x + (1 | area:year)", data, effects=effects), draws=25)
    with pytest.warns(DataWarning, match="would have no meaning"):
        index = fit.curve("year", by="area", reference=2000, scale="ratio")
    theta = flat(fit, "theta_area:year").reshape(50, 16, 4)
    assert_summarises(index, np.exp(theta - theta[..., :1]).reshape(50, -1))
    assert fit.contrast({"year": 2005}, {"year": 2005})["sd"].item() == 0


def test_both_sides_of_a_contrast_share_an_unseen_group():
    fit = invented(spmlm.mlm("count ~ x + (1 | firm)", DATA, family="poisson"), draws=25)
    found = fit.contrast({"x": 1}, {"x": 0}, DATA.assign(firm="new"), scale="ratio")
    assert_summarises(found, np.exp(coefficient(fit, "x")))


def test_a_step_has_no_slope():
    fit = fitted("y ~ x + I(hits > 2) + I(shift > 0) + (1 | area)")
    with pytest.warns(DataWarning, match="no slope in 'hits', 'shift'"):
        assert fit.slopes().index.tolist() == ["x"]
    with pytest.raises(InputError, match=r"no slope in 'hits'.*contrast"):
        fit.slopes("hits")


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.contrast({"X": 1}), "Did you mean 'x'"),
        (lambda fit: fit.contrast({"tries": 1}), "how much a row counts"),
        (lambda fit: fit.contrast({"x": [1, 2]}), "use curve"),
        (lambda fit: fit.contrast({"x": "high"}), "holds numbers"),
        (lambda fit: fit.contrast({"x": np.nan}), "missing value"),
        (lambda fit: fit.contrast({"x": lambda rows: rows["shift"]}), "pass your table"),
        (lambda fit: fit.contrast({"x": lambda rows: np.ones(3)}), "3 values for 60 rows"),
        (lambda fit: fit.contrast({"kind": "barn"}), "'barn'"),
        (lambda fit: fit.contrast(None), "needs a column to set"),
        (lambda fit: fit.contrast("x"), "takes a dict"),
        (lambda fit: fit.contrast({"x": 1}, scale="ratios"), "Did you mean 'ratio'"),
        (lambda fit: fit.contrast({"x": 9}, {"x": -9}, scale="odds_ratio"), "needs shares"),
        (lambda fit: fit.curve("x", scale="ratio"), "reference="),
        (lambda fit: fit.curve("kind", by="kind"), "also be among by="),
        (lambda fit: fit.slopes(per=0), "positive number"),
    ],
)
def test_bad_input(ask, message):
    with pytest.raises(InputError, match=message):
        ask(fitted("count ~ x + kind + (1 | area)", family="poisson", exposure="tries"))


def test_a_curve_is_drawn_as_its_table_with_a_line_for_each_group():
    fit, options = fitted(f"log(price) ~ {TERMS}"), {"by": "kind", "reference": 0, "original_scale": True}
    ax, found = fit.plot_curve("x", **options), fit.curve("x", **options)
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    for kind in ("flat", "house"):
        assert_allclose(lines[kind], found.loc[kind, "median"].reset_index())
    assert ax.get_ylabel().replace("\n", " ").startswith("Mean of price: difference against x = 0")


def test_a_contrast_counts_each_row_of_an_unseen_group_once():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"g": np.arange(40) % 5, "x": rng.normal(size=40), "y": rng.normal(size=40)})
    fit = spmlm.fit(spmlm.mlm("y ~ x + (1 | g)", rows), draws=100, random_seed=0, progressbar=False)
    with pytest.warns(spmlm.DataWarning, match="1 values of 'g' .* They are in 8 rows"):
        fit.contrast({"x": 1}, {"x": 0}, rows.assign(g=rows.g + 1))
