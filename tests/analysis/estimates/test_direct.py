import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

from benchmarks import cases
from spmlm_pymc import DataWarning, InputError, direct_estimates

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")

DESIGNS = [{}, {"strata": "stratum"}, {"clusters": "cluster"}, {"strata": "stratum", "clusters": "cluster"}]


@pytest.fixture
def survey():
    """Areas cut across strata and clusters, whose names repeat in each stratum. Some answers and areas are missing."""
    rng, n = np.random.default_rng(0), 400
    stratum, cluster = rng.integers(4, size=n), rng.integers(9, size=n)
    table = pd.DataFrame({"stratum": stratum, "cluster": cluster, "weight": rng.gamma(2, 50, n)})
    table["area"] = np.array(list("abcdef"))[(stratum + cluster // 3 + rng.integers(2, size=n)) % 6]
    table["income"] = 30 + 2 * cluster + rng.normal(0, 5, n)
    table["smokes"] = 1.0 * (rng.random(n) < 0.1 + cluster / 15)
    table.loc[:19, ["income", "smokes"]] = np.nan
    table.loc[15:29, "area"] = None
    return table


def test_without_a_design_it_is_the_mean_and_its_error(survey):
    found = direct_estimates(survey.dropna(), "income", by=[], weights=None)
    assert_allclose(found.loc["all"], survey.dropna()["income"].agg(["mean", "sem", "count"]))


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_it_matches_the_survey_package(survey):
    script = """
    if (!suppressMessages(require(survey))) quit(status = 9)
    d <- read.csv(file("stdin"), na.strings = "")
    for (ids in c(~1, ~cluster)) for (strata in list(NULL, ~stratum)) for (y in c(~income, ~smokes)) {
      design <- svydesign(ids = ids, strata = strata, weights = ~weight, data = d, nest = TRUE)
      found <- svyby(y, ~area, design, svymean, na.rm = TRUE)
      cat(sprintf("%.15g", c(coef(found), SE(found))), "\\n")
    }"""
    run = subprocess.run(["Rscript", "-e", script], input=survey.to_csv(index=False), capture_output=True, text=True)
    if run.returncode == 9:
        pytest.skip("needs R's package survey")
    tables = [
        direct_estimates(survey, outcome, by="area", weights="weight", **design)
        for design in DESIGNS
        for outcome in ("income", "smokes")
    ]
    ours = [[*table["estimate"], *table["se"]] for table in tables]
    assert_allclose(ours, np.loadtxt(io.StringIO(run.stdout)), rtol=1e-10)


def test_king_county_matches_summers_vignette():
    path = cases.path("brfss/respondents.csv")
    found = direct_estimates(path, "diab2", by="hracode", weights="rwt_llcp", strata="strata")
    listed = [[0.104, 0.021], [0.233, 0.049], [0.070, 0.022]]
    assert_allclose(found.loc[["Auburn-North", "Auburn-South", "Ballard"], ["estimate", "se"]], listed, atol=5e-4)


def test_a_share_has_its_logit_by_the_delta_method(survey):
    found = direct_estimates(survey, "smokes", by="area", weights="weight")
    assert_allclose(special.expit(found["logit"]), found["estimate"])
    nudged = special.logit(found["estimate"] + 1e-7 * found["se"])
    assert_allclose(found["logit_se"], (nudged - found["logit"]) / 1e-7, rtol=1e-5)
    for labels, event in (({0: "no", 1: "Yes"}, None), ({0: "never", 1: "daily"}, "daily")):
        worded = survey.assign(smokes=survey["smokes"].map(labels))
        pd.testing.assert_frame_equal(
            direct_estimates(worded, "smokes", by="area", weights="weight", event=event), found
        )


def test_several_columns_make_the_domains(survey):
    found = direct_estimates(survey, "income", by=["area", "stratum"], weights="weight")
    groups = survey.dropna().groupby(["area", "stratum"])[["income", "weight"]]
    expected = groups.apply(lambda rows: np.average(rows["income"], weights=rows["weight"]))
    pd.testing.assert_series_equal(found["estimate"], expected, check_names=False, check_index_type=False)
    assert found.index.names == ["area", "stratum"]


def test_areas_without_a_usable_error_are_named():
    table = pd.DataFrame({"area": list("abbccddeee"), "y": [1, 0, 0, 1, 1, 0, 1, 0, 1, 1], "w": np.arange(1, 11) / 7})
    table["cluster"] = [0, 1, 2, 1, 2, 3, 3, 0, 1, 2]
    with pytest.warns(DataWarning, match=r"4 of the 5.*one respondent \('a'\).*0 or 1 \('b', 'c'\).*cluster.*'d'"):
        found = direct_estimates(table, "y", by="area", weights="w", clusters="cluster")
    assert found["estimate"].notna().all()
    assert found["se"].notna().tolist() == found["logit_se"].notna().tolist() == [False] * 4 + [True]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"cluster": lambda t: t["cluster"] * (t["stratum"] != 2)}, DESIGNS[3], r"1 of the 4 strata.*\(2\).*Merge"),
        ({"cluster": 1}, DESIGNS[2], "single cluster"),
        ({"weight": lambda t: t["weight"].mask(t.index == 7, -9)}, {}, r"negative in 1 rows \(7\)"),
        ({"weight": 0}, {}, "0 in every row"),
        ({"smokes": "daily"}, {}, "event="),
        ({}, {"event": 2}, "no value of 'smokes'"),
        ({}, {"strata": "strata"}, "Did you mean 'stratum'"),
        ({}, {"strata": [1, 2]}, "column's name"),
    ],
)
def test_bad_input(survey, change, options, message):
    with pytest.raises(InputError, match=message):
        direct_estimates(survey.assign(**change), "smokes", by="area", weights="weight", **options)
