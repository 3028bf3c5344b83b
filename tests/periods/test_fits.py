"""Periods from the file to the forecast. The outcome rises by 0.3 a period."""

import numpy as np
import pandas as pd
import pytest

import spmlm_pymc as spmlm
from spmlm_pymc.cli import main

QUICK = {"draws": 100, "tune": 100, "chains": 2, "random_seed": 0, "progressbar": False}
WEEKS = pd.date_range("2021-03-01", periods=9, freq="W-MON", tz="Europe/London")


def rising(periods):
    k = np.arange(6 * len(periods)) // 6
    y = 0.3 * k + np.random.default_rng(0).normal(0, 0.02, len(k))
    return pd.DataFrame({"t": pd.Index(periods)[k], "y": y, "area": np.resize(list("abc"), len(k))})


@pytest.mark.filterwarnings("error::spmlm_pymc.DataWarning")
@pytest.mark.parametrize(
    ("periods", "suffix", "trend"),
    [
        (WEEKS, "csv", 0.3),
        (pd.Index([pd.Timestamp(str(week)) for week in WEEKS], dtype=object), None, 0.3),
        (pd.period_range("2019Q3", periods=9, freq="Q"), "parquet", 0.3),
        ([*range(201908, 201913), *range(202001, 202005)], "xlsx", 0.3),
        (range(1980, 2025, 5), None, 0.06),
    ],
)
def test_the_trend_is_in_the_column_s_units_and_goes_on_after_saving(periods, suffix, trend, tmp_path):
    table = data = rising(periods)[:-6]
    if suffix:
        getattr(table, f"to_{suffix.replace('xlsx', 'excel')}")(data := tmp_path / f"rows.{suffix}", index=False)
    spmlm.fit(spmlm.multilevel("y ~ (1 | t)", data, effects={"t": spmlm.RW2()}), **QUICK).save(tmp_path / "fit.nc")
    fit = spmlm.load(tmp_path / "fit.nc")
    assert fit.summary().loc["gamma_t[trend]", "mean"] == pytest.approx(trend, rel=0.03)
    assert fit.predict(rising(periods)[-1:])["mean"].item() == pytest.approx(2.4, abs=0.05)


@pytest.mark.parametrize("time", [spmlm.IID(), spmlm.RW1()])
@pytest.mark.parametrize("periods", [["Q3 2019", "Q4 2019", "Q2 2020"], [201911, 201912, 202002]])
@pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
def test_paths_are_drawn_in_order_and_with_their_gaps(time, periods):
    effects = {"area:t": spmlm.SpaceTime(spmlm.IID(), time)}
    fit = spmlm.fit(spmlm.multilevel("y ~ (1 | area:t)", rising(periods), effects=effects), **QUICK)
    assert fit.effects().loc["a"].index.tolist() == periods
    ax = fit.plot_paths(["a"])
    assert ax.lines[-1].get_xdata().tolist() == [0, 1, 3]
    assert [label.get_text() for label in ax.get_xticklabels()] == list(map(str, periods))


def test_the_command_line_can_say_which_reading_is_meant(tmp_path, capsys):
    rows = rising([f"01/{month:02}/2021" for month in range(1, 8)])
    rows[:-6].to_csv(table := str(tmp_path / "rows.csv"), index=False)
    command = ["fit", "y ~ (1 | t)", table, "--time", "t", "--time-model", "rw2", "--draws", "100", "--seed", "0"]
    assert main(command) != 0
    assert '--time-format "day-first" if it is 1 February 2021' in capsys.readouterr().err
    assert main([*command, "--time-format", "day-first", "--save", saved := str(tmp_path / "fit.nc")]) == 0
    assert "in steps of 1 month" in capsys.readouterr().out
    assert spmlm.load(saved).predict(rows[-1:])["mean"].item() == pytest.approx(1.8, abs=0.05)


@pytest.mark.parametrize(
    ("periods", "sampler"),
    [
        (WEEKS, "gibbs"),
        (pd.cut(np.arange(9), 9), "gibbs"),
        (pd.period_range("2019Q3", periods=9, freq="Q"), "gibbs"),
        pytest.param(pd.period_range("2019Q3", periods=9, freq="Q"), "nuts", marks=pytest.mark.slow),
    ],
)
def test_arviz_and_netcdf_take_the_periods_of_idata(periods, sampler, tmp_path):
    import arviz as az

    model = spmlm.multilevel("y ~ (1 | t)", rising(periods), effects={"t": spmlm.RW1()})
    fit = spmlm.fit(model, sampler=sampler, **QUICK)
    assert fit.effects().index.tolist() == list(periods)
    assert len(az.summary(fit.idata, var_names="theta_t", kind="stats")) == 9
    fit.idata.to_netcdf(tmp_path / "draws.nc")
    assert az.from_netcdf(tmp_path / "draws.nc").posterior["t"].to_numpy().tolist() == list(map(str, periods))
