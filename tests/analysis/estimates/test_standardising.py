"""Direct and indirect standardisation, and the chance in a total."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spmlm_pymc as spmlm
from benchmarks import cases
from spmlm_pymc import DataWarning, InputError
from tests.analysis import worlds
from tests.analysis.worlds import flat, invented, town

pytestmark = pytest.mark.filterwarnings("error::spmlm_pymc.DataWarning")

CELLS = pd.MultiIndex.from_product([town().ids, ["old", "young"], ["f", "m"]], names=["area", "age", "sex"])
ROWS = CELLS.to_frame(index=False).assign(people=50.0 + np.arange(64) * 37 % 200, y=np.arange(64) * 7 % 11)
STANDARD = pd.DataFrame({"age": ["young", "old"], "people": [3, 1]})


def poisson(rows=ROWS, terms="age + sex"):
    return invented(spmlm.mlcar(f"y ~ {terms} + (1 | area)", rows, town(), family="poisson", exposure="people"), 25)


def rates(fit):
    """(draws, area, age, sex)"""
    beta, theta = flat(fit, "beta")[:, :, None, None, None], flat(fit, "theta_area")[..., None]
    return np.exp(beta[:, 0] + beta[:, 1] * np.array([[0], [1]]) + beta[:, 2] * np.array([0, 1]) + theta)


def test_each_area_gets_the_standards_ages_and_keeps_its_own_sexes():
    fit, people = poisson(ROWS.sample(frac=1, random_state=0)), ROWS["people"].to_numpy().reshape(16, 2, 2)
    by_age = (rates(fit) * people).sum(axis=3) / people.sum(axis=2)
    assert_allclose(fit.aggregate_draws(standard=STANDARD, per=1000), 1000 * by_age @ [0.25, 0.75])
    found = fit.aggregate(standard=STANDARD.set_index("age")["people"], per=1000)
    assert_allclose(found["size"], people.sum(axis=(1, 2)))
    assert "Rate of y per 1,000 people, standardised by age" in texts(fit.plot_estimates(standard=STANDARD, per=1000))


def test_a_stratum_without_rows_is_predicted_and_by_takes_its_own_part_of_the_standard():
    fit = poisson(ROWS.iloc[1:])
    standard = CELLS.droplevel("area").unique().to_frame(index=False).assign(weight=[1, 2, 3, 6.0])
    weighted = rates(fit) * standard["weight"].to_numpy().reshape(2, 2)
    assert_allclose(fit.aggregate_draws(standard=standard), weighted.sum(axis=(2, 3)) / 12)
    found = fit.aggregate_draws(by=["area", "sex"], standard=standard)
    assert_allclose(found, (weighted.sum(axis=2) / [4, 8]).reshape(50, -1))


@pytest.mark.parametrize(
    ("standard", "message"),
    [
        (STANDARD.iloc[:1], "strata of 'age' that standard= lacks \\('old'\\)"),
        (pd.concat([STANDARD, STANDARD]), "more than once"),
        (pd.concat([STANDARD, STANDARD.iloc[:1].assign(age="child")]), "'child'.* in no row"),
        (STANDARD.assign(people=[-1, 2]), "negative"),
        (STANDARD.assign(people=0), "no weight"),
        (STANDARD.rename(columns={"age": "band"}), "exactly one more"),
    ],
)
def test_a_bad_standard_is_refused(standard, message):
    with pytest.raises(InputError, match=message):
        poisson().aggregate(standard=standard)


def texts(ax):
    return " ".join(" ".join(one.get_text() for one in ax.figure.findobj(lambda a: hasattr(a, "get_text"))).split())


def test_only_expected_counts_give_relative_risks():
    areas = spmlm.expected_counts(ROWS, "y", population="people", strata=["age", "sex"], by="area").reset_index()
    areas = areas.assign(E=areas["expected"], thousands=1.2 * areas["expected"], expected=2 * areas["expected"])
    for exposure, key in {
        "E": "Relative risk",
        "expected": "Relative risk",
        "thousands": "per unit of thousands",
    }.items():
        fit = invented(spmlm.mlcar("observed ~ 1 + (1 | area)", areas, town(), family="poisson", exposure=exposure), 25)
        assert key in texts(fit.plot_estimates())


def test_expected_counts_at_own_and_at_given_rates():
    options = {"population": "people", "strata": "age", "by": "area"}
    own = ROWS.groupby("age")["y"].sum() / ROWS.groupby("age")["people"].sum()
    for given, used in ((None, own), (own.iloc[::-1] / 2, own / 2)):
        found = spmlm.expected_counts(ROWS.iloc[::-1], "y", rates=given, **options)
        sums = ROWS.assign(expected=ROWS["people"] * ROWS["age"].map(used)).groupby("area").sum()
        assert_allclose(found[["observed", "expected", "population"]], sums[["y", "expected", "people"]])
    with pytest.warns(DataWarning, match="per 100,000, divide"):
        spmlm.expected_counts(ROWS, "y", rates=own * 1e5, **options)
    with pytest.warns(DataWarning, match="`observed` is missing for 1 of the 16"):
        found = spmlm.expected_counts(ROWS.assign(y=ROWS["y"].where(ROWS.index > 0)), "y", **options)
    assert found.isna().sum().tolist() == [1, 0, 0]
    with pytest.raises(InputError, match="would be too low"):
        spmlm.expected_counts(ROWS.assign(people=ROWS["people"].where(ROWS.index > 0)), "y", **options)


def test_adams_county_expects_its_published_cases():
    path, strata = cases.path("pennsylvania/lung_cancer.csv"), ["race", "gender", "age"]
    found = spmlm.expected_counts(path, "cases", population="population", strata=strata, by="county")
    assert found.loc["adams", "expected"] == pytest.approx(69.63, abs=0.005)


@pytest.mark.parametrize("copies", [1, 7])
@pytest.mark.parametrize(
    ("family", "law"),
    [
        ("gaussian", lambda n: stats.norm(0, np.sqrt(2 * n))),
        ("bernoulli", lambda n: stats.binom(n, 0.5)),
        ("poisson", stats.poisson),
        ("negative_binomial", lambda n: stats.nbinom(0.5 * n, 1 / 3)),
    ],
)
def test_a_new_total_has_the_law_of_a_sum(family, law, copies):
    """All draws are the same, with η = 0."""
    data = worlds.table().assign(people=copies)
    model = spmlm.multilevel(f"{worlds.FAMILIES[family][0]} ~ x", data, family=family)
    found = invented(model, 2000, beta=0.0, sigma2_e=2.0, alpha=0.5).aggregate(data, by=[], size="people", new=True)
    total, truth = found.iloc[0] * found["size"].item(), law(60 * copies)
    assert total["new_sd"] == pytest.approx(truth.std(), rel=0.05)
    # The Monte Carlo error of such a quantile is 0.04 sd, and a count moves in steps of 1.
    assert_allclose(total[["new_lower", "new_upper"]], truth.interval(0.95), atol=0.16 * truth.std() + 1)


def test_a_new_total_under_a_lag_holds_the_covariance_of_the_rows():
    data = worlds.table()
    fit = invented(
        spmlm.sar("y ~ x", data, lag=(weights := worlds.kernel(data))), 2000, beta=0.0, sigma2_e=1.0, rho=0.6
    )
    spread = np.linalg.inv(np.eye(60) - 0.6 * worlds.dense(weights)).mean(axis=0)
    assert fit.aggregate(by=[], new=True)["new_sd"].item() == pytest.approx(np.linalg.norm(spread), rel=0.05)


def test_totals_and_spreadsheets_habits_change_nothing(tmp_path):
    (path := tmp_path / "standard.csv").write_text("AGE,Weight,\nyoung,3,\nold,1,\nTotal,4,\n")
    totals = ROWS.groupby(["area", "sex"], as_index=False)[["people", "y"]].sum().assign(age="All ages")
    options = {"population": "people", "strata": "age", "by": "area"}
    with pytest.warns(DataWarning, match="[Tt]otal"):
        assert_allclose(poisson().aggregate(standard=path), poisson().aggregate(standard=STANDARD))
    pd.concat([totals, ROWS]).to_csv(path, index=False)
    with pytest.warns(DataWarning, match="All ages"):
        found = spmlm.expected_counts(path, "y", **options)
    assert_allclose(found, spmlm.expected_counts(ROWS, "y", **options))
