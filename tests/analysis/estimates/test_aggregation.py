import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import spmlm_pymc as spmlm
from benchmarks import cases
from spmlm_pymc import DataWarning, InputError
from spmlm_pymc.analysis import linear
from spmlm_pymc.analysis.estimates import cells, empty_areas, means
from spmlm_pymc.analysis.prediction import scenarios
from tests.analysis import worlds
from tests.analysis.worlds import eta, flat, invented, table, town
from tests.geography.maps import grid

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")

SLOPES = "x + (1 + x | area)"


@pytest.fixture
def data():
    return table().assign(people=lambda t: t["tries"] * 10 + t["hits"], risk=lambda t: np.exp(t["shift"]))


@pytest.fixture
def tiny_chunks(monkeypatch):
    """So that a domain spans several chunks and slabs, and the domains several batches."""
    monkeypatch.setattr(linear, "_CELLS", 1200)
    monkeypatch.setattr(means, "_HELD", 2000)
    monkeypatch.setattr(scenarios, "SLAB", 7)


def fitted(formula, data, areas=None, **options):
    return invented(spmlm.mlcar(formula, data, town() if areas is None else areas, **options))


def ratio(top, bottom, keys):
    """(draws, domains) from (draws, rows) and (rows,)."""
    sums = pd.DataFrame(top.T).groupby(np.asarray(keys)).sum()
    return sums.div(pd.Series(np.asarray(bottom, float)).groupby(np.asarray(keys)).sum(), axis=0).T


def assert_draws(found, expected):
    assert_allclose(found[expected.columns], expected, rtol=1e-7)


@pytest.mark.parametrize("family", ["gaussian", "bernoulli", "binomial", "poisson", "negative_binomial"])
def test_expected_outcomes_are_summed_and_divided_draw_by_draw(family, data, tiny_chunks):
    fit = worlds.family_fit(family, data)
    units = {"binomial": data["tries"], "gaussian": np.ones(60), "bernoulli": np.ones(60)}.get(family, data["risk"])
    means = worlds.law(family, fit, data).mean()
    assert_draws(fit.aggregate_draws(), ratio(means, units, data["area"]))
    assert_draws(fit.aggregate_draws(by=[]), ratio(means, units, ["all"] * 60))

    people = data["people"].to_numpy()
    expected = ratio(means * people, units * people, data["firm"])
    found = fit.aggregate(data, by="firm", size="people", above=expected.stack().median(), prob=0.8)
    assert found.columns.tolist() == ["mean", "sd", "lower", "upper", "size", "probability", "median"]
    assert_allclose(found.iloc[:, :4].T, [expected.mean(), expected.std(), *expected.quantile([0.1, 0.9]).values])
    assert_allclose(found["size"], (units * data["people"]).groupby(data["firm"]).sum())
    assert_allclose(found["probability"], (expected > expected.stack().median()).mean(), atol=1 / 400)


@pytest.mark.parametrize(
    ("formula", "options", "column", "inverse"),
    [
        ("count ~", {"family": "poisson", "exposure": "tries"}, "tries", np.exp),
        ("count ~ offset(log(tries)) +", {"family": "poisson"}, "tries", np.exp),
        ("hits ~", {"family": "binomial", "trials": "tries"}, "tries", special.expit),
        ("cbind(hits, tries - hits) ~", {"family": "binomial"}, "tries", special.expit),
        ("cbind(hits, count) ~", {"family": "binomial"}, "count", special.expit),
    ],
)
def test_size_takes_the_place_of_exposure_and_trials(data, formula, options, column, inverse):
    fit, census = fitted(f"{formula} {SLOPES}", data, **options), data[["area", "x", "people"]]
    expected = ratio(inverse(eta(fit, data)) * data["people"].to_numpy(), data["people"], data["area"])
    assert_draws(fit.aggregate_draws(census, size="people"), expected)
    if column == "tries":  # A column that is both the size and the exposure counts once.
        assert_draws(fit.aggregate_draws(census.rename(columns={"people": column}), size=column), expected)
    with pytest.raises(InputError, match=f"lacks .*'{column}'.*size="):
        fit.aggregate(census)


def test_zero_inflation_lowers_the_rate(data):
    fit = fitted(f"count ~ {SLOPES}", data, family="zero_inflated_poisson")
    means = (1 - flat(fit, "zero_share"))[:, None] * np.exp(eta(fit, data))
    assert_draws(fit.aggregate_draws(), ratio(means, np.ones(60), data["area"]))


def test_an_ordinal_outcome_gives_each_categorys_share(data, tiny_chunks):
    data["rating"] = pd.Categorical.from_codes(data["hits"] % 3, ["poor", "fair", "good"], ordered=True)
    fit = invented(spmlm.mlcar("rating ~ 1 + x + (1 | area)", data, town(), family="ordinal"), cutpoints=[-0.5, 1])
    linear_part = (
        flat(fit, "beta") * data["x"].to_numpy() + flat(fit, "theta_area")[:, town().positions(data["area"]), 0]
    )
    fair = special.expit(1 - linear_part) - special.expit(-0.5 - linear_part)
    found = fit.aggregate(data, by=["firm", "area"], size="people")
    assert found.index.names == ["firm", "area", "category"]
    assert_allclose(found["mean"].groupby(["firm", "area"]).sum(), 1)
    assert_draws(fit.aggregate_draws().xs("fair", axis=1, level="category"), ratio(fair, np.ones(60), data["area"]))


@pytest.mark.parametrize(
    ("left", "scale", "inverse"),
    [
        ("log(p)", True, np.exp),
        ("log10(p)", True, lambda z: 10**z),
        ("log(p, 2)", True, lambda z: 2**z),
        ("np.log1p(p)", True, np.expm1),
        ("sqrt(p)", True, np.square),
        ("log(p + 2)", True, lambda z: np.exp(z) - 2),
        ("logit(p)", True, special.expit),
        ("y", "log", np.exp),
    ],
)
def test_the_original_scale_includes_the_residual_variance(data, left, scale, inverse):
    fit = fitted(f"{left} ~ {SLOPES}", data.assign(p=special.expit(data["y"])))
    z, sd = np.linspace(-12, 12, 121)[:, None, None], np.sqrt(flat(fit, "sigma2_e"))[:, None]
    means = np.trapezoid(inverse(eta(fit, data) + sd * z) * stats.norm.pdf(z), z, axis=0)
    assert_allclose(
        fit.aggregate_draws(by="area", original_scale=scale)["a0"], means[:, data["area"] == "a0"].mean(1), 1e-6
    )


@pytest.mark.parametrize("links", [["lag"], ["error"], ["lag", "error"]], ids="+".join)
def test_linked_rows_spill_over_and_have_variances_of_their_own(data, links):
    weights = worlds.kernel(data)
    fit = fitted(f"y ~ {SLOPES}", data, **dict.fromkeys(links, weights))
    rho, rho_e = (
        flat(fit, name) if one in links else np.zeros(400) for one, name in (("lag", "rho"), ("error", "rho_e"))
    )
    of_lag, of_errors = (np.linalg.inv(np.eye(60) - one[:, None, None] * worlds.dense(weights)) for one in (rho, rho_e))
    means = np.einsum("sij,sj->si", of_lag, eta(fit, data))
    variances = flat(fit, "sigma2_e")[:, None] * ((of_lag @ of_errors) ** 2).sum(axis=2)
    assert_draws(fit.aggregate_draws(), ratio(means, np.ones(60), data["area"]))
    expected = ratio(np.exp(means + variances / 2), np.ones(60), data["area"])
    for rows in ({}, {"data": data, "lag": weights}):
        assert_allclose(fit.aggregate_draws(**rows, original_scale="log")[expected.columns], expected, rtol=1e-4)


def test_an_area_without_rows_takes_its_predictors_from_the_map(data):
    areas = spmlm.Areas(grid(4, area=town().ids, x=np.linspace(-1, 1, 16), region=np.repeat(["n", "s"], 8)), id="area")
    own = data.assign(x=areas.table["x"][data["area"]].to_numpy())
    fit = fitted(f"yes ~ {SLOPES}", own, areas, family="bernoulli")
    expected = special.expit(eta(fit, pd.DataFrame({"area": ["a15"], "x": [1.0]})))[:, 0]
    assert_allclose(fit.aggregate_draws()["a15"], expected)
    assert fit.aggregate()["size"]["a15"] == 0
    regions = areas.table["region"][data["area"]]
    assert_draws(fit.aggregate_draws(by="region"), ratio(special.expit(eta(fit, own)), np.ones(60), regions))

    # The map's column of that name is now another one, so the area gets the mix of all rows.
    fit = fitted(f"yes ~ {SLOPES}", data, areas, family="bernoulli")
    with pytest.warns(DataWarning, match=r"1 areas \('a15'\) have no rows.*mix of 'x'"):
        found = fit.aggregate_draws()["a15"]
    assert_allclose(found, special.expit(eta(fit, data.assign(area="a15"))).mean(axis=1), atol=0.01)


def test_sizes_on_the_map_count_the_areas_without_rows(data):
    areas = spmlm.Areas(grid(4, area=town().ids, residents=np.arange(16) * 100 + 50), id="area")
    fit = fitted("y ~ 1 + (1 | area)", data, areas)
    each = flat(fit, "beta") + flat(fit, "theta_area")[..., 0]
    total = fit.aggregate_draws(by=[], size="residents")["all"]
    assert_allclose(total, np.average(each, axis=1, weights=areas.table["residents"]))


def test_a_row_without_exposure_still_gives_its_area_a_rate(data):
    extra = data.iloc[:1].assign(area="a15", x=3.0, count=0, risk=0.0)
    fit = fitted(f"count ~ {SLOPES}", pd.concat([extra, data]), family="poisson", exposure="risk")
    assert_allclose(fit.aggregate_draws()["a15"], np.exp(eta(fit, extra))[:, 0])


def test_an_unseen_group_has_one_effect_in_all_of_its_cells(data, tiny_chunks):
    fit = worlds.family_fit("bernoulli", data)
    census = pd.DataFrame({"area": "a0", "x": 0.0, "firm": ["new", "other"] * 20, "part": np.repeat([0, 1], 20)})
    with pytest.warns(DataWarning, match="2 values of 'firm'"):
        found = fit.aggregate_draws(census, by=["firm", "part"])
    assert_allclose(found["new", 0], found["new", 1])
    assert abs(np.corrcoef(found["new", 0], found["other", 0])[0, 1]) < 0.25
    assert special.logit(found["new", 0]).var() > 0.5  # the prior's variance is about 0.6


def test_forecasts_are_those_of_predict(data):
    data["year"] = 2000 + np.arange(60) % 4
    effects = {"area:year": spmlm.SpaceTime(spmlm.Leroux(town()), spmlm.AR1())}
    fit = invented(spmlm.multilevel("count ~ x + (1 | area:year)", data, effects=effects, family="poisson"))
    later = pd.DataFrame({"area": town().ids, "year": 2005, "x": 0.5})
    assert_allclose(fit.aggregate(later).iloc[:, :4], fit.predict(later).iloc[:, :4])
    assert fit.aggregate().index.equals(town().ids)


def test_a_census_file_keeps_its_ids_and_may_have_empty_cells(data, tmp_path):
    fit = fitted(f"yes ~ {SLOPES}", data, family="bernoulli")
    census = data.assign(code=np.where(data["x"] > 0, "01", "02"), people=data["people"] * (data["x"] > 0))
    census.to_csv(tmp_path / "census.csv")
    with pytest.warns(DataWarning, match=r"1 of the 2 estimates \('02'\) have a size of 0"):
        found = fit.aggregate(tmp_path / "census.csv", by="code", size="people", draws=50)
    assert found["size"].to_dict() == {"01": census["people"].sum(), "02": 0}
    assert found["mean"].between(0, 1).all()


def test_memory_does_not_grow_with_the_cells_times_the_draws(data):
    fit, census = worlds.family_fit("bernoulli", data), data.sample(100_000, replace=True, random_state=0)
    tracemalloc.start()
    fit.aggregate(census, size="people")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100_000 * 400 * 8 / 3


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"x": lambda t: t["x"].where(t["hits"] > 0)}, {}, "'x'.*total without those rows would be wrong"),
        ({"people": lambda t: t["people"].where(t["hits"] > 0)}, {}, "'people'.*Fill them in"),
        ({"people": lambda t: t["people"] - 60}, {}, "sizes 'people' are negative"),
        ({"people": "many"}, {}, "Convert them to numbers"),
        ({"firm": "z"}, {}, "'z'"),
        ({"area": "a99"}, {}, "not among the areas"),
        ({}, {"by": "are"}, "Did you mean 'area'"),
        ({}, {"by": np.arange(60)}, "column's name"),
        ({}, {"above": "half"}, "number to exceed"),
        ({}, {"prob": 95}, "pass 0.95"),
        ({}, {"original_scale": True}, 'no transform.*original_scale="log"'),
        ({}, {"original_scale": "ln"}, "no scale called"),
        ({}, {"data": None}, "no column 'people'.*pass your table"),
        ({}, {"lag": np.eye(60)}, "Leave out lag="),
    ],
)
def test_bad_input(data, change, options, message):
    fit = fitted("y ~ x + firm + (1 | area)", data)
    with pytest.raises(InputError, match=message):
        fit.aggregate(**{"data": data.assign(**change), "size": "people", **options})


def test_a_mean_that_is_infinite_is_refused(data):
    with pytest.raises(InputError, match="infinite"):
        fitted("log(risk) ~ x + (1 | area)", data, family="student_t").aggregate(original_scale=True)


def test_the_last_poll_of_1988_beats_its_raw_shares():
    folder = cases.path("election88")
    polls = pd.read_csv(folder / "polls.csv").query("survey == survey.max()")
    result = pd.read_csv(folder / "results.csv", index_col="state")["bush_share"]
    states = spmlm.Areas.read(folder / "states.gpkg", id="state").add_islands(["AK", "HI"])
    model = spmlm.mlcar("bush ~ female * black + C(age) + C(edu) + (1 | state)", polls, states, family="bernoulli")
    shares = worlds.sampled(model).aggregate(folder / "census.csv", size="N")
    assert (polls.groupby("state")["bush"].mean() - result).abs().mean() == pytest.approx(0.10, abs=0.01)
    assert (shares["mean"] - result).abs().mean() < 0.05
    assert result[["AK", "HI"]].between(shares["lower"][["AK", "HI"]], shares["upper"][["AK", "HI"]]).all()


def test_rows_without_an_outcome_count_with_their_own_covariates(data):
    data.loc[data["area"] == "a3", "count"] = np.nan
    data.loc[data.index[:5], "count"] = np.nan
    fit = fitted(f"count ~ {SLOPES}", data, family="poisson", exposure="risk")
    assert_draws(
        fit.aggregate_draws(), ratio(np.exp(eta(fit, data)) * data["risk"].to_numpy(), data["risk"], data["area"])
    )

    data.loc[data.index[:3], ["firm", "area"]] = [["new", "a0"], ["p", "elsewhere"], ["p", "a0"]]
    with pytest.warns(DataWarning, match="2 rows without an outcome .* do not count"):
        assert fitted("count ~ firm + (1 | area)", data, family="poisson").aggregate(by=[])["size"].item() == 58


@pytest.mark.parametrize(("most", "error"), [(10**6, 1e-9), (256, 2e-3)], ids=["exact", "merged"])
def test_an_empty_area_gets_all_rows_in_any_order(most, error, monkeypatch):
    monkeypatch.setattr(empty_areas, "_MOST_ROWS", most)
    data = table(2000).assign(x=lambda rows: np.exp(rows["x"] / 2))
    for rows in (data, data.sort_values("y")):
        model = spmlm.mlcar(f"count ~ {SLOPES}", rows, town(), family="poisson", exposure="tries")
        fit = invented(model, 25)
        expected = np.average(np.exp(eta(fit, data.assign(area="a15"))), axis=1, weights=data["tries"])
        assert_allclose(fit.aggregate_draws()["a15"], expected, rtol=error)


def test_a_mean_that_few_draws_dominate_is_not_given_bare(data):
    fit = invented(spmlm.mlcar("count ~ 1 + (1 | area)", data, town(), family="poisson"), spread=8)
    with pytest.warns(DataWarning, match="dominate the mean and sd of 16 of the 16 estimates"):
        found = fit.aggregate()
    assert_allclose(found["median"], fit.aggregate_draws().median())


@pytest.mark.parametrize("family", ["bernoulli", "poisson"])
@pytest.mark.parametrize("by", ["area", "firm"])
def test_a_census_that_crosses_kinds_with_areas(family, by, data, monkeypatch):
    monkeypatch.setattr(cells, "_FEWEST_ROWS", 1)
    monkeypatch.setattr(cells, "_AREAS", 1200)
    monkeypatch.setattr(means, "_pooled", None)  # the way for all other tables
    fit = fitted(f"{worlds.FAMILIES[family][0]} ~ x + (1 | firm) + (1 | area)", data, family=family)
    levels = {"x": np.arange(-2.0, 3), "firm": list("pqrst"), "area": town().ids}
    census = (
        pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False).sample(frac=1, random_state=0)
    )
    people, posterior = 1 + np.arange(400) % 7, fit.idata.posterior
    effects = sum(posterior[f"theta_{name}"].sel({name: census[name].to_numpy()}).values for name in ("area", "firm"))
    linear_part = flat(fit, "beta") @ [np.ones(400), census["x"]] + effects.reshape(-1, 400)
    expected = (np.exp if family == "poisson" else special.expit)(linear_part) * people
    assert_draws(fit.aggregate_draws(census.assign(n=people), by=by, size="n"), ratio(expected, people, census[by]))
