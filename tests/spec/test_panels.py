"""Weights among the areas of a panel, against the same weights written out among its rows."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spmlm_pymc as spmlm
from spmlm_pymc.cli import main
from tests.analysis.worlds import dense, invented, sampled, town

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
AREAS = town()
AMONG_AREAS = 1.0 * (dense(AREAS.graph) > 0)


def panel(years=4, shuffled=True):
    rng = np.random.default_rng(0)
    data = pd.MultiIndex.from_product([AREAS.ids, range(2001, 2001 + years)], names=["area", "year"]).to_frame(False)
    data = data.assign(**{name: rng.normal(size=len(data)) for name in "xzy"})
    return data.sample(frac=1, random_state=1) if shuffled else data


def among_rows(data):
    home, year = AREAS.positions(data.area), data.year.to_numpy()
    links = AMONG_AREAS[np.ix_(home, home)] * (year[:, None] == year)
    return links / links.sum(axis=1, keepdims=True).clip(1)


def weights(model):
    return model._spec.dependence.of_covariates.matrix.toarray()


SHAPES = {
    "balanced": panel(),
    "unbalanced": panel().iloc[:-9],
    "repeated": pd.concat([panel(), panel().iloc[:5]], ignore_index=True),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_rows_meet_their_neighbours_of_the_same_period(shape):
    data = SHAPES[shape]
    lag, expected = spmlm.sar("y ~ x", data, lag=AREAS, within="year")._spec.dependence.lag, among_rows(data)
    assert_allclose(lag.matrix.toarray(), expected)
    system = np.eye(len(data)) - 0.7 * expected
    spread, rho = np.linalg.solve(system, expected), np.array([0.7])
    assert_allclose(lag.logdet(rho), np.linalg.slogdet(system)[1])
    assert_allclose(lag.mean_diagonal(rho), np.trace(spread) / len(data))
    assert_allclose(lag.mean_row_sum(rho), spread.sum() / len(data))


def test_periods_with_the_same_areas_share_a_determinant():
    data = panel(6).query("not (area == 'a3' and year > 2004)")
    with pytest.warns(spmlm.DataWarning, match=r"2 of the 96 pairs .* no row \('a3 in 200[56]'.*taken not to exist"):
        model = spmlm.sar("y ~ x", data, lag=AREAS, within="year")
    assert sorted(count for _, count in model._spec.dependence.lag.blocks) == [2, 4]


@pytest.mark.parametrize(
    ("change", "given"),
    [
        (lambda data: data.set_index(["area", "year"]), AREAS),
        (lambda data: data.set_index("area"), AREAS.graph),
        (lambda data: data.assign(year=pd.to_datetime(data.year.astype(str), format="%Y")), AREAS),
        (lambda data: data.rename(columns={"area": "county"}), AREAS.graph.to_W()),
        (lambda data: data, spmlm.Areas(AMONG_AREAS[::-1, ::-1], ids=AREAS.ids[::-1].tolist())),
    ],
)
def test_the_form_of_the_ids_does_not_matter(change, given):
    with warnings.catch_warnings(action="error", category=spmlm.DataWarning):
        model = spmlm.multilevel("y ~ x", change(panel()), error=given, within="year")
    assert_allclose(weights(model), among_rows(panel()))


@pytest.mark.parametrize(
    ("terms", "lagged"),
    [
        ("x * z + lag(.)", ["x", "z", "x:z"]),
        ("lag(.) + x + z - lag(z) + (1 | area)", ["x"]),
        ("x + z + lag(. - x)", ["z"]),
        ("x + area + C(year) + lag(.)", ["x"]),
        ("x + year + lag(.)", ["x"]),
    ],
)
def test_a_dot_lags_every_term_but_the_effects_of_areas_and_periods(terms, lagged):
    names = spmlm.sar(f"y ~ {terms}", panel(), lag=AREAS, within="year")._spec.coefficients
    assert [name for name in names if name.startswith("lag")] == [f"lag({name})" for name in lagged]


def test_a_panel_gives_the_answers_of_its_weights_among_rows(tmp_path):
    data = SHAPES["unbalanced"]
    old, new, formula = data.iloc[:-4], data.iloc[-4:], "y ~ x + lag(.) + (1 | area) + (1 | year)"
    invented(spmlm.sar(formula, old, lag=AREAS, error=AREAS, within="year"), 20).save(tmp_path / "fit.nc")
    ours = spmlm.load(tmp_path / "fit.nc")
    theirs = invented(spmlm.sar(formula, old, lag=among_rows(old), error=among_rows(old)), 20)
    assert_allclose(ours.impacts(), theirs.impacts())
    assert_allclose(ours.log_likelihood(), theirs.log_likelihood())
    assert_allclose(ours.predict(data), theirs.predict(data, lag=among_rows(data)))
    assert_allclose(ours.aggregate(data, by="year"), theirs.aggregate(data, by="year", lag=among_rows(data)))
    spelt = new.assign(year=new.year.astype(str))
    assert_allclose(ours.predict(spelt, given="fitted"), theirs.predict(new, lag=among_rows(data), given="fitted"))
    with pytest.raises(spmlm.InputError, match="period of a fitted row"):
        ours.predict(old.iloc[:2], given="fitted")


@pytest.mark.parametrize("by_year", [False, True])
@pytest.mark.parametrize("weights_by_year", [False, True])
def test_a_kronecker_product_in_the_wrong_order_gets_a_note(by_year, weights_by_year):
    data = panel().sort_values(["year", "area"] if by_year else ["area", "year"], ignore_index=True)
    links = AMONG_AREAS[np.ix_(*[AREAS.ids.argsort()] * 2)]
    with warnings.catch_warnings(record=True, action="always") as notes:
        spmlm.sar("y ~ x", data, lag=np.kron(np.eye(4), links) if weights_by_year else np.kron(links, np.eye(4)))
    assert ["within='year'" in str(note.message) for note in notes] == [True] * (by_year != weights_by_year)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"lag": None}, "Pass one of those too"),
        ("y ~ x", {"lag": AMONG_AREAS}, "have no ids"),
        ("y ~ x", {"within": None}, 'within="year"'),
        ("y ~ x", {"within": "yaer"}, "year"),
        ("y ~ x", {"lag": spmlm.Areas(AMONG_AREAS)}, "no column holds the ids"),
        ("y ~ x", {"lag": town(3)}, "not among the areas of the weights"),
        ("y ~ lag(.)", {}, "has no term"),
        ("y ~ x - lag(y)", {}, "a term such as lag"),
        ("y ~ x + lag(x) - lag(z)", {}, "has not added"),
        ("y ~ lag(x) - lag(y)", {"priors": spmlm.Priors(rho=0.5)}, "Keep one"),
    ],
)
def test_bad_input_is_refused(formula, options, message):
    with pytest.raises(spmlm.InputError, match=message):
        spmlm.multilevel(formula, panel(), **{"lag": AREAS, "within": "year", **options})


def test_the_command_line_fills_the_gaps_of_the_fitted_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = panel().reset_index(drop=True)
    data.loc[[3, 40], "y"] = np.nan
    data.to_csv("all.csv", index=False)
    AREAS.write("areas.gal")
    flags = "--areas areas.gal --model hsar --within year --sigma z --seed 1 --draws 250 --save fit.nc -q"
    main(["fit", "y ~ x + (1 | area)", "all.csv", *flags.split()])
    main(["predict", "fit.nc", "all.csv", "--given", "fitted", "-o", "found.csv"])
    drawn = spmlm.load("fit.nc").idata.posterior["y_missing"].mean(["chain", "draw"])
    found = pd.read_csv("found.csv")
    assert_allclose(found["mean"], drawn, atol=4.5 * found["new_sd"].max() / np.sqrt(500))


def test_the_command_line_fits_and_predicts_a_panel(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    panel().iloc[2:].to_csv("old.csv", index=False)
    panel().iloc[:2].to_csv("new.csv", index=False)
    AREAS.write("areas.gal")
    flags = "--weights areas.gal --row-id area --within year --seed 1 --draws 250 --tune 250 --save fit.nc -q"
    main(["fit", "y ~ x + lag(.)", "old.csv", *flags.split()])
    main(["predict", "fit.nc", "new.csv", "--given", "fitted", "-o", "found.csv"])
    fit = sampled(spmlm.sar("y ~ x + lag(x)", panel().iloc[2:], lag=AREAS, within="year"))
    assert_allclose(pd.read_csv("found.csv")["mean"], fit.predict(panel().iloc[:2], given="fitted")["mean"], atol=1e-4)
