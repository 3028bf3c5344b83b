"""Periods as people write them. The truth is the calendar."""

import numpy as np
import pandas as pd
import pytest

import spmlm_pymc as spmlm
from tests import components

pytestmark = pytest.mark.filterwarnings("error::spmlm_pymc.DataWarning")

STEPS = np.array([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 14, 15, 16, 17, 20])  # the last is forecast
ALL = np.arange(21)
MONTHS = pd.date_range("2019-03-01", periods=21, freq="MS")
QUARTERS = pd.period_range("1998Q3", periods=21, freq="Q")
WEEKS = pd.date_range("2020-10-12", periods=21, freq="W-MON")  # 2020 has a week 53, and the clocks change
YEARS = range(1990, 2011)
LONDON = WEEKS.tz_localize("Europe/London")
SIX_HOURS = pd.date_range("2021-03-26", periods=21, freq="6h").tz_localize("Europe/London")
GERMAN = ["Jan", "Feb", "März", "Apr", "Mai", "Juni", "Juli", "Aug", "Sept", "Okt", "Nov", "Dez"]


def days(*offsets):
    return pd.to_timedelta(np.resize(offsets, 21), "D")


SPELLINGS = {
    "1 month": [
        *(MONTHS.strftime(form) for form in ("%Y%m", "%Y-%m", "%YM%m", "%Y/%m", "%m/%Y", "%m.%Y", "%b-%y", "%y-%b")),
        *(MONTHS.strftime(form) for form in ("%B %Y", "%Y %b", "15.%m.%Y", "%m/15/%Y", "15/%m/%y", "%Y%m01")),
        *(MONTHS.strftime(form) for form in ("01%b%Y", "1 %B %Y", "%b 1, %Y", "%A, %d %B %Y", "%Y-%m-%d", "%Y.%m")),
        MONTHS.strftime("%m/15/%Y 12:00:00 AM"),
        MONTHS.strftime("%Y%m").astype(int),
        MONTHS.strftime("%Y.%m").astype(float),
        MONTHS.strftime("%Y%m%d").astype(int),
        MONTHS.strftime("15%m%Y").astype(int),
        MONTHS.strftime("%m%Y").astype(int),
        [int(f"{month.year}{month.month}") for month in MONTHS],
        [f"{month.year}m{month.month}" for month in MONTHS],
        [f"{GERMAN[month.month - 1]} {month.year}" for month in MONTHS],
        MONTHS,
        MONTHS.date,
        MONTHS.to_period("M"),
        MONTHS + days(14, 13, 15),
        MONTHS + days(29) - pd.to_timedelta(1 * (MONTHS.month == 2), "D"),
        MONTHS.tz_localize("Europe/Berlin").tz_convert("UTC"),
        *(pd.date_range("2019-03-01", periods=21, freq=freq) for freq in ("ME", "BME", "BMS", "WOM-1MON")),
        pd.Categorical(MONTHS.strftime("%b %Y"), MONTHS.strftime("%b %Y"), ordered=True),
        pd.Categorical(MONTHS.strftime("%b %Y")),
    ],
    "1 quarter": [
        *(QUARTERS.strftime(form) for form in ("%YQ%q", "Q%q %Y", "%Y-Q%q", "%Y Q%q", "Q%q-%y", "%qQ%y", "%Yq%q")),
        *(QUARTERS.strftime(form) for form in ("%Y Quarter %q", "FY%Y Q%q", "Q%q FY%y")),
        QUARTERS.strftime("%Y%q").astype(int),
        QUARTERS.strftime("%Y.%q").astype(float),
        [f"{one.year}/{(one.year + 1) % 100:02} Q{one.quarter}" for one in QUARTERS],
        QUARTERS,
        QUARTERS.start_time.strftime("%b") + QUARTERS.end_time.strftime("-%b %Y"),
        QUARTERS.asfreq("Q-MAR"),
        QUARTERS.start_time,
        QUARTERS.end_time,
    ],
    "1 week": [
        *(WEEKS.strftime(form) for form in ("%G%V", "%G-W%V", "%GW%V", "%G-%V", "Week %V %G", "%d/%m/%Y", "%Y%j")),
        WEEKS.strftime("%G%V").astype(int),
        [*range(201441, 201454), *range(201501, 201509)],  # the MMWR's 2014 has a week 53, and ISO's has none
        WEEKS.strftime("Week ending %d %b %Y"),
        WEEKS.to_period("W"),
        WEEKS.to_period("W").astype(str),
        WEEKS + days(-1, 0, 0, 0, 0, 0, 2, 0, 0, 0),
        LONDON,
        LONDON.tz_convert("UTC"),
        LONDON.astype(str),
        pd.Index([pd.Timestamp(text) for text in LONDON.astype(str)], dtype=object),
    ],
    "2 weeks": [pd.date_range("2021-01-04", periods=21, freq="14D")],
    "4 weeks": [pd.date_range("2021-01-04", periods=21, freq="28D")],
    "1 half-month": [pd.date_range("2021-01-01", periods=21, freq="SMS")],
    "1 half-year": [[f"{2000 + i // 2} H{1 + i % 2}" for i in ALL]],
    "1 working day": [pd.bdate_range("2021-03-03", periods=21)],
    "1 day": [
        pd.date_range("2021-03-20", periods=21, tz="Europe/London").tz_convert("UTC"),
        pd.date_range("2020-12-20", periods=21).strftime("%Y%m%d").astype(int),
        pd.to_timedelta(ALL, "D"),
    ],
    "1 hour": [pd.date_range("2021-10-30 20:00", periods=21, freq="h", tz="Europe/London"), [f"{i}:00" for i in ALL]],
    "6 hours": [SIX_HOURS, SIX_HOURS.tz_convert("UTC")],
    "1 year": [[f"{year}-07-01" for year in YEARS], pd.period_range("1990", periods=21, freq="Y")],
    "1 financial year": [
        *([f"{year}{mark}{(year + 1) % 100:02}" for year in YEARS] for mark in ("/", "-", "–", "")),
        [f"{year}-{year + 1}" for year in YEARS],
        [f"FY{year}" for year in YEARS],
        [f"FY{year % 100:02}" for year in YEARS],
    ],
    "1": [YEARS, [str(year) for year in YEARS], [f"Wave {i}" for i in ALL], ["<1", *map(str, ALL[1:-1]), "20+"]],
    "0.25": [2019 + ALL / 4],
    "3": [[f"{year}-{(year + 2) % 100:02}" for year in range(2001, 2064, 3)]],
    "5": [
        [*(f"{5 * i}-{5 * i + 4}" for i in ALL[:-1]), "100+"],
        ["Under 5", *(f"{5 * i} to {5 * i + 4} years" for i in ALL[1:-1]), "100 years and over"],
        ["Y_LT5", *(f"Y{5 * i}-{5 * i + 4}" for i in ALL[1:-1]), "Y_GE100"],
        [f"[{5 * i},{5 * i + 5})" for i in ALL],
        pd.interval_range(0, 105, freq=5),
    ],
    "1 category": [pd.Categorical(list("zyxwvutsrqponmlkjihgf"), list("zyxwvutsrqponmlkjihgf"), ordered=True)],
}
CASES = [(step, pd.Series(pd.Index(periods), name="t")) for step, some in SPELLINGS.items() for periods in some]


def bound(periods, structure=None):
    return components.fitted((structure or spmlm.RW1()), pd.Series(periods, name="t"))[0].mapper


@pytest.mark.parametrize(("step", "periods"), CASES, ids=[f"{step}: {periods[1]}" for step, periods in CASES])
def test_every_spelling_has_its_order_its_gaps_and_its_forecast(step, periods):
    shuffled = np.random.default_rng(0).permutation(len(STEPS) - 1)
    component, codes = components.fitted(spmlm.RW1(), periods[STEPS[shuffled]])
    assert codes.tolist() == shuffled.tolist()
    assert component.mapper.timeline.steps.tolist() == STEPS[:-1].tolist()
    assert repr(component.structure).endswith(f"in steps of {step}")
    codes, new = components.placed(component, periods[[20, 3, 13]])
    assert (codes.tolist(), new.tolist()) == ([18, 3, 17], [13, 20])


@pytest.mark.parametrize(
    ("periods", "format", "steps"),
    [
        (["01/02/2021", "01/03/2021", "01/05/2021"], "day-first", [0, 1, 3]),
        (["01.02.2021", "02.01.2021", "03.01.2021"], "month-first", [0, 1, 2]),
        ([201906, 201907, 202006], "year-month", [0, 1, 12]),
        ([201906, 201907, 202006], "year-week", [0, 1, 52]),
        (["2019-3", "2019-4", "2020-1"], "year-quarter", [0, 1, 2]),
        ([20191, 20192, 20201], "year-half", [0, 1, 2]),
        ([201912, 201913, 202001], "year-week", [0, 1, 41]),
        ([*range(201905, 201913), 201999], "numbers", [*range(8), 94]),
        (["Nov", "Dec", "Jan", "Feb"], "Nov,Dec,Jan,Feb", [0, 1, 2, 3]),
        (["Jan", "Feb", "Dec"], "month-name", [0, 1, 11]),
        (["Jan-30", "Jan-31", "Feb-01"], "%b-%d", [0, 1, 2]),
    ],
)
def test_two_readings_are_refused_with_a_way_to_say_which(periods, format, steps):
    with pytest.raises(spmlm.InputError, match=f'format="{format}"'):
        bound(periods)
    mapper = bound(periods, spmlm.RW1(format=format))
    assert (mapper.ids.tolist(), mapper.timeline.steps.tolist()) == (periods, steps)


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        (["2019Q1", "2019Q2", "2019Q3", "Total"], "1 are not .'Total'"),
        (["0-4", "5-9", "10-14", "15+", "All ages"], "1 are not .'All ages'"),
        (["15/01/2021", "31/02/2021", "15/03/2021"], "31/02/2021"),
        (["Nov-49", "Dec-49", "Jan-50"], "four digits"),
        (["Jan 2019", "January 2019", "Feb 2019"], "are the same period"),
        (["Spring 2019", "Autumn 2019", "Spring 2020", "Autumn 2020"], "do not sort by their years"),
    ],
)
def test_labels_that_have_no_place_in_time_are_refused(periods, message):
    with pytest.raises(spmlm.InputError, match=message):
        bound(periods)


def test_a_format_must_be_known_and_must_fit():
    with pytest.raises(spmlm.InputError, match="day-first"):
        spmlm.RW2(format="dayfirst")
    with pytest.raises(spmlm.InputError, match="1 of the 2 periods of 't' do not fit"):
        bound(["15/01/2021", "01/01/2021"], spmlm.AR1(format="month-first"))


def test_the_order_of_categories_is_kept_with_a_note():
    with pytest.warns(spmlm.DataWarning, match="'low', 'mid', 'high'"):
        assert bound(pd.Categorical(["high", "low", "mid"], ["low", "mid", "high"])).ids[-1] == "high"
    with pytest.warns(spmlm.DataWarning, match="not that of the calendar"):
        assert bound(pd.Categorical(["Q4 2019", "Q1 2020"], ordered=True)).ids[-1] == "Q4 2019"


@pytest.mark.parametrize(
    ("periods", "times"),
    [
        (["<1", "1-4", "5-9", "10-14", "15-24", "25+"], [0, 2.5, 7, 12, 19.5, 29.5]),
        (["2019-11", "2019-12", "2020-01"], [0, 1, 2]),
        (["2010-11", "2011-12", "2012-13"], [0, 1, 2]),
        (["Jan", "Feb", "Apr"], [0, 1, 3]),
        (range(202001, 202014), range(13)),
        ([201951, 201952, 201953, 202001], range(4)),
        (["46-47", "48-49", "50-51"], [0, 2, 4]),
        ([2019.06, 2019.09, 2019.12, 2020.03], [0, 3, 6, 9]),
        ([12000, 22000, 32000], [0, 10000, 20000]),
        ([15001, 17502, 20001], [0, 2501, 5000]),
        ([18001, 18011, 18021], [0, 10, 20]),
        (np.round(2019 + np.arange(13) / 12, 2), np.arange(13) / 12),
        (pd.to_datetime(["2001-04-29", "2011-03-27", "2021-03-21"]), [0, 10, 20]),
        (pd.to_datetime(["2021-01-04", "2021-01-13", "2021-02-06", "2021-03-14", "2021-03-16"]), [0, 9, 33, 69, 71]),
    ],
)
def test_times_are_in_the_unit_of_the_trend(periods, times):
    np.testing.assert_allclose(bound(periods).timeline.times, times)


def test_one_instant_in_two_zones_is_one_period():
    texts = ["2021-03-01T09:00+01:00", "2021-03-01T08:00Z", "2021-03-01T04:00-05:00", "2021-03-01T10:00+00:00"]
    assert components.fitted(spmlm.RW1(), pd.Series(texts, name="t"))[1].tolist() == [0, 0, 1, 2]


@pytest.mark.parametrize(
    ("fitted", "asked", "steps"),
    [
        (["15/01/2021", "15/02/2021"], ["04/03/2021"], [1 + 20 / 31]),
        (["01/14/2021", "01/21/2021"], ["02/04/2021"], [3]),
        (["Q1 2019", "Q2 2019"], ["2019Q4", "2020-02-15"], [3, 4]),
        (["2019-11-15", "2019-12-15"], ["Feb 2020"], [3]),
        (["2019-10-31", "2019-11-30"], pd.PeriodIndex(["2020-02"], freq="M"), [4]),
        ([201911, 201912], pd.to_datetime(["2020-01-20"]), [2]),
        ([202012, 202013], [202015], [3]),
        (2019 + np.arange(8, 13) / 100, [2020.01], [5]),
        (["2019/20", "2020/21"], ["2022-2023"], [3]),
        (pd.period_range("2019Q1", periods=2, freq="Q-MAR"), ["2020Q1"], [4]),
        (LONDON[:2].tz_convert("UTC"), LONDON[4:5].tz_convert("Asia/Tokyo"), [4]),
    ],
)
def test_new_periods_are_read_as_the_fitted_ones_were(fitted, asked, steps):
    np.testing.assert_allclose(bound(fitted).new_effects(pd.Series(asked, name="t")), steps)


@pytest.mark.parametrize(
    ("fitted", "asked"),
    [(["2019-11", "2019-12"], "2020Q1"), (["2019-11-01", "2019-11-02"], "03/04/2020"), ([2019, 2020], "2021-01-01")],
)
def test_a_new_period_of_another_kind_is_refused(fitted, asked):
    with pytest.raises(spmlm.InputError, match="cannot be placed in time"):
        bound(fitted).project(pd.Series([asked], name="t"))


def test_times_with_and_without_a_zone_may_share_a_column():
    times = [pd.Timestamp("2021-03-15"), pd.Timestamp("2021-03-22", tz="UTC"), pd.Timestamp("2021-03-29T00:00+01:00")]
    rows = pd.DataFrame({"t": pd.Series(2 * times, dtype=object), "y": [1, 2, 4, 2, 2, 3]})
    assert "in steps of 1 week" in str(spmlm.multilevel("y ~ (1 | t)", rows, effects={"t": spmlm.RW1()}))


def test_a_plain_group_of_periods_is_in_order_and_meets_other_spellings():
    mapper = bound(["Q1 2020", "Q4 2019", "Q2 2020"], spmlm.IID())
    assert mapper.ids.tolist() == ["Q4 2019", "Q1 2020", "Q2 2020"]
    assert mapper.project(pd.Series(["2020Q2", "2021Q1", "Q4 2019"], name="t")).codes.tolist() == [2, 3, 0]
    assert bound(["Wave 10", "Wave 9"], spmlm.IID()).ids.tolist() == ["Wave 9", "Wave 10"]
    assert bound(["10-14", "5-9"], spmlm.IID()).project(pd.Series(["5-9", "6-8"], name="t")).codes.tolist() == [0, 2]
