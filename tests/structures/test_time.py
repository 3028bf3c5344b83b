"""The door of the structures over time. Their algebra is in the dense tests."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spmlm_pymc as spmlm
from spmlm_pymc import _limits
from tests import components, dense

QUIET = {"random_seed": 0, "progressbar": False}
AREAS = dense.areas_of(dense.grid(3, 4))
RUSHWORTH = spmlm.SpaceTime(spmlm.Leroux(AREAS), spmlm.AR1())


def panel():
    """Shuffled rows. Each cell's outcome tells which it is."""
    rng, cells = np.random.default_rng(0), pd.MultiIndex.from_product([AREAS.ids, [2001, 2002, 2005]], names=["g", "t"])
    table = pd.DataFrame({"level": rng.permutation(36)}, cells).loc[cells.repeat(3)].reset_index()
    return table.assign(y=table.level + rng.normal(0, 0.01, len(table))).sample(frac=1, random_state=0)


def test_an_even_rw2_has_the_textbook_matrix():
    second = np.diff(np.eye(9), 2, axis=0)
    expected = second.T @ second * stats.gmean(np.diag(np.linalg.pinv(second.T @ second, rtol=1e-10)))
    component, _ = components.fitted(spmlm.RW2(), pd.Series(range(1900, 1990, 10), name="t"))
    np.testing.assert_allclose(component.structure.precision({}).toarray(), expected, atol=1e-10)


@pytest.mark.parametrize(("formula", "in_effects"), [("y ~ (1 | t)", True), ("y ~ I(t / 10) + (1 | t)", False)])
def test_rw2_has_the_straight_line_unless_the_formula_has_it(formula, in_effects):
    t = np.repeat(np.arange(2000, 2012), 5)
    data = pd.DataFrame({"t": t, "y": 0.5 * t + np.random.default_rng(0).normal(0, 0.1, len(t))})
    fit = spmlm.fit(spmlm.multilevel(formula, data, effects={"t": spmlm.RW2()}), **QUIET)
    assert ("gamma_t[trend]" in fit.summary().index) == in_effects
    assert np.polyfit(np.arange(12), fit.effects()["mean"], 1)[0] == pytest.approx(0.5 * in_effects, abs=0.02)
    assert fit.predict(pd.DataFrame({"t": [2016]}))["mean"].item() == pytest.approx(1008, abs=0.4)


def test_rw2_says_that_a_slope_gets_no_trend():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), columns=["x", "y"]).assign(t=np.arange(40) % 8)
    with pytest.warns(spmlm.DataWarning, match="Only the first term of 't'"):
        spmlm.multilevel("y ~ x + (1 + x | t)", data, effects={"t": spmlm.RW2()})


@pytest.mark.parametrize(
    ("structure", "times", "message"),
    [
        (spmlm.RW1(), [3], "RW1 needs 2 periods or more"),
        (spmlm.RW2(), [1, 2, 3], "has 3. Use RW1"),
        (spmlm.RW2(), [0, 1e-7, 2e-7, 1, 2, 3], "too close together"),
    ],
)
def test_periods_that_cannot_serve_are_refused(structure, times, message):
    with pytest.raises(spmlm.InputError, match=message):
        components.fitted(structure, pd.Series(times, name="t"))


@pytest.mark.parametrize(
    ("fitted", "asked"),
    [
        ([1990, 2000, 2010], ["2030", "2000", "1980"]),
        (["2020-01-31", "2020-02-29", "2020-03-31"], pd.to_datetime(["2020-05-31", "2020-02-29", "2019-12-31"])),
        (pd.to_datetime(["2020-01-06", "2020-01-13", "2020-01-20"]), ["2020-02-03", "2020-01-13", "2019-12-30"]),
        (pd.period_range("2020Q1", periods=3, freq="Q"), pd.PeriodIndex(["2021Q1", "2020Q2", "2019Q4"], freq="Q")),
        (pd.Categorical(list("zyx"), list("azyxwv"), ordered=True), list("vya")),
        (pd.Categorical(list("zyx"), list("zyx"), True), pd.Categorical(list("vya"), list("azyxwv"), True)),
    ],
)
def test_new_periods_are_placed_on_the_fitted_scale(fitted, asked):
    component, _ = components.fitted(spmlm.RW1(), pd.Series(fitted, name="t"))
    codes, steps = components.placed(component, pd.Series(asked, name="t"))
    assert (codes.tolist(), steps.tolist()) == ([4, 1, 3], [-1, 4])


@pytest.mark.parametrize("turned", [False, True])
def test_every_row_meets_its_own_cell(turned):
    data, areas = panel(), dense.areas_of(dense.grid(3, 4))
    areas = spmlm.Areas(dense.grid(3, 4), ids=areas.ids.rename("g"))
    name = "t:g" if turned else "g:t"
    effects = {name: spmlm.SpaceTime(spmlm.Leroux(areas), spmlm.AR1())}
    fit = spmlm.fit(spmlm.multilevel(f"y ~ (1 | {name})", data, effects=effects), **QUIET)
    table = fit.effects(total=True)
    assert table.index.names == ["g", "t"]
    assert table.rows.eq(3).all()
    assert (table["mean"] - data.groupby(["g", "t"])["level"].mean()).abs().max(skipna=False) < 0.05
    assert {f"lambda_{name}", f"phi_{name}"} <= set(fit.summary().index)


def test_each_dependence_parameter_has_its_own_prior():
    priors = spmlm.Priors(lam=0.25, phi={"g:t": -0.5})
    model = spmlm.multilevel("y ~ (1 | g:t)", panel(), effects={"g:t": RUSHWORTH}, priors=priors)
    assert spmlm.fit(model, **QUIET).summary().loc[["lambda_g:t", "phi_g:t"], "mean"].tolist() == [0.25, -0.5]
    with pytest.raises(spmlm.InputError, match="fixes the phi of 'g:t' at 1"):
        spmlm.multilevel("y ~ (1 | g:t)", panel(), effects={"g:t": RUSHWORTH}, priors=spmlm.Priors(phi=1))


@pytest.mark.parametrize(
    ("space", "time", "message"),
    [
        (spmlm.BYM2(AREAS), spmlm.AR1(), "sum of two parts"),
        (spmlm.SAR(AREAS), spmlm.AR1(), "neighbours of neighbours"),
        (spmlm.ICAR(AREAS), spmlm.RW2(), "without a trend"),
        (spmlm.AR1(), spmlm.Leroux(AREAS), "over areas comes first"),
        (spmlm.ICAR(AREAS), spmlm.AR1, "has been made"),
        (spmlm.ICAR(AREAS), spmlm.IID(AREAS), "takes no areas"),
    ],
)
def test_other_factors_are_refused_with_the_reason(space, time, message):
    with pytest.raises(spmlm.InputError, match=message):
        spmlm.SpaceTime(space, time)


@pytest.mark.parametrize(("group", "message"), [("g", "a group of two columns"), ("t:g", "first column for the areas")])
def test_the_group_must_be_area_and_period(group, message):
    with pytest.raises(spmlm.InputError, match=message):
        spmlm.multilevel(f"y ~ (1 | {group})", panel(), effects={group: RUSHWORTH})


def test_a_level_that_the_constraints_take_away_is_noted():
    effects = {"g:t": spmlm.SpaceTime(spmlm.ICAR(AREAS), spmlm.RW1())}
    with pytest.warns(spmlm.DataWarning, match=r"add \(1 \| g\)") as notes:
        spmlm.multilevel("y ~ C(t) + (1 | g:t)", panel(), effects=effects)
    assert len(notes) == 1


def test_too_many_cells_are_refused_before_they_are_made(monkeypatch):
    monkeypatch.setattr(_limits, "free_memory", lambda: 2**27)
    data = pd.DataFrame({"g": AREAS.ids[0], "t": np.arange(9000), "y": np.sin(np.arange(9000))})
    with pytest.raises(spmlm.InputError, match="12 areas in each of 9,000 periods"):
        spmlm.multilevel("y ~ (1 | g:t)", data, effects={"g:t": RUSHWORTH})


def test_a_saved_fit_gives_the_same_forecasts(tmp_path):
    data = pd.concat([panel(), panel().assign(t=2006)], ignore_index=True)
    effects = {"g:t": spmlm.SpaceTime(spmlm.ProperCAR(AREAS), spmlm.RW1()), "t": spmlm.RW2()}
    fit = spmlm.fit(spmlm.multilevel("y ~ (1 | g) + (1 | t) + (1 | g:t)", data, effects=effects), **QUIET)
    fit.save(tmp_path / "fit.nc")
    again, later = spmlm.load(tmp_path / "fit.nc"), data.assign(t=data.t + 3)
    pd.testing.assert_frame_equal(again.effects(group="g:t"), fit.effects(group="g:t"))
    pd.testing.assert_frame_equal(again.predict(later, random_seed=1), fit.predict(later, random_seed=1))
