import pickle

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import spmlm_pymc as spmlm
from spmlm_pymc import InputError, read_table
from spmlm_pymc.backend import spec_of
from spmlm_pymc.spec import build_spec
from tests import components

pytestmark = pytest.mark.filterwarnings("error::spmlm_pymc.DataWarning")

N = 24
ROWS = pd.DataFrame(
    {"y": np.random.default_rng(0).normal(size=N), "x": np.arange(N) % 4 * 1.0, "g": np.arange(N) % 3 + 1.0}
)
WORDS = {0: "never", 1: "rarely", 2: "often", 3: "always"}
PLACES = {1: "North", 2: "Centre", 3: "South"}
CHAIN = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]


@pytest.fixture(params=["dta", "sav"])
def save(request, tmp_path):
    def write(rows=ROWS, **labels):
        path = tmp_path / f"rows.{request.param}"
        if request.param == "dta":
            rows.to_stata(path, write_index=False, value_labels=labels, version=118)
        else:
            pyreadstat.write_sav(rows, path, variable_value_labels=labels)
        return path

    return write


def spec(formula, data, *areas, **options):
    return spec_of(spmlm.mlm(formula, data, *areas, **options))


@pytest.mark.parametrize(
    "labels",
    [
        {0: "none"},
        {0: "not at all", 3: "completely"},
        {9: "refused"},
        {0: "0 low", 1: "1", 2: "2", 3: "3 high"},
        {0: "none", 1: "one", 2: "two", 3: "three or more"},
        {0: "under 1 year", 1: "1 year", 2: "2 years", 3: "3 years"},
    ],
)
def test_a_number_with_labels_stays_a_number(save, labels):
    assert spec("y ~ x + (1 | g)", save(x=labels)).rows.X[:, 1].tolist() == ROWS.x.tolist()


def test_a_label_for_every_value_gives_categories_that_keep_their_numbers(save):
    table = pickle.loads(pickle.dumps(read_table(save(x=WORDS)))).merge(pd.DataFrame({"g": [1, 2, 3]}))
    assert spec("y ~ x", table).coefficients[1:] == ("x[T.rarely]", "x[T.often]", "x[T.always]")
    assert spec("y ~ relevel(x, 3)", table).coefficients[1].endswith("[T.never]")
    assert spec("x ~ y", table).rows.y.tolist() == ROWS.x.tolist()
    for term, expected in {"as.numeric(x)": ROWS.x, "I(x > 1)": ROWS.x > 1, 'I(x == "often")': ROWS.x == 2}.items():
        assert spec(f"y ~ {term}", table).rows.X[:, 1].tolist() == expected.tolist()


def test_a_shared_label_merges_no_codes(save):
    path = save(x={0: "None", 1: "NA", 2: "other", 3: "other"})
    assert spec("y ~ x", path).coefficients[1:] == ("x[T.NA]", "x[T.other (2)]", "x[T.other (3)]")


@pytest.mark.parametrize("ids", [[3, 1, 2], ["South", "North", "Centre"]])
def test_an_area_matches_by_code_or_by_label(save, ids):
    found = spec("y ~ (1 | g)", save(g=PLACES), spmlm.Areas(CHAIN, ids=ids))
    assert found.rows.projectors["g"].codes.tolist() == (ROWS.g % 3).tolist()


def test_codes_that_contradict_the_map_s_names_are_refused(save):
    names = pd.DataFrame({"name": ["South", "North", "Centre"]}, [1, 2, 3])
    with pytest.raises(InputError, match="id='name'"):
        spec("y ~ (1 | g)", save(g=PLACES), spmlm.Areas(CHAIN, ids=[1, 2, 3], table=names))


@pytest.mark.parametrize(
    ("years", "labels"),
    [
        ([2001, 2002, 2005, 2015], ["first", "second", "third", "last"]),
        ([2001, 2002, 2005, 2015], ["2001", "2002", "2005", "2015"]),
        ([1, 2, 3, 4], ["2001", "2002", "2005", "2015"]),
    ],
)
def test_labelled_periods_keep_their_gaps(save, years, labels):
    rows = ROWS.assign(t=np.tile(years, N // 4))
    column = read_table(save(rows, t=dict(zip(years, labels, strict=True))))["t"]
    walk, _ = components.fitted(spmlm.RW1(), column)
    assert walk.mapper.timeline.steps.tolist() == [0, 1, 4, 14]
    assert walk.mapper.project(pd.Series([2005, 2016], name="t")).codes.tolist() == [2, 4]


def test_a_label_of_no_answer_is_a_value_with_a_note(save):
    with pytest.warns(spmlm.DataWarning, match="3 is 'Refused'"):
        assert len(spec("y ~ x", save(x={3: "Refused"})).rows) == N


def test_a_fit_of_edition_2_reads_labels_as_it_did(save):
    old = build_spec("y ~ C(x)", save(x={0: "never"}), edition=2)
    assert old.encoder.encode(old.encoder.clean(read_table(save(x={0: "never"})))[0]).X.tolist() == old.rows.X.tolist()
    assert old.table["x"].iloc[0] == "never"


def test_a_survey_s_estimates_meet_a_map_by_their_codes(save):
    direct = spmlm.direct_estimates(save(x=WORDS, g=PLACES), "x", by="g", weights=None, event=3)
    assert direct["estimate"].to_dict() == dict.fromkeys(PLACES.values(), 0.25)
    assert spmlm.Areas(CHAIN, ids=[3, 1, 2], table=direct.assign(n=[1, 2, 3])).table["n"].tolist() == [3, 1, 2]


def test_a_saved_fit_knows_both_codes_and_labels(save, tmp_path):
    path = save(x=WORDS, g=PLACES)
    model = spmlm.mlm("y ~ x + (1 | g) + (1 | g:x)", path)
    spmlm.fit(model, draws=20, tune=20, chains=1, random_seed=0, progressbar=False).save(tmp_path / "fit.nc")
    fit = spmlm.load(tmp_path / "fit.nc")
    expected = fit.predict(path)["mean"].tolist()
    for rows in (ROWS, ROWS.assign(g=ROWS.g.map(PLACES)), ROWS.assign(x=ROWS.x.map(WORDS))):
        assert fit.predict(rows)["mean"].tolist() == expected


def test_only_what_the_file_declares_is_missing(tmp_path):
    rows = pd.DataFrame({"age": [30.0, 98, 99, 41], "sex": ["m", "f", "?", ""]})
    labels = {"age": {98: "don't know", 99: "refused"}, "sex": {"m": "male", "f": "female"}}
    missing = {"age": [{"lo": 99, "hi": 200}], "sex": ["?"]}
    pyreadstat.write_sav(rows, tmp_path / "a.zsav", compress=True, variable_value_labels=labels, missing_ranges=missing)
    table = read_table(tmp_path / "a.zsav")
    assert table.age.fillna(-1).tolist() == [30, 98, -1, 41]
    assert table.sex.isna().tolist() == [False, False, True, True]


@pytest.mark.parametrize(
    ("suffix", "writer", "shown", "value"),
    [
        ("sav", "sav", "MOYR8", 13_836_614_400),
        ("por", "por", "EDATE10", 13_836_614_400),
        ("xpt", "xport", "MONYY7", 22_371),
        ("dta", "dta", "%tq", 245),
    ],
)
def test_dates_are_dates(tmp_path, suffix, writer, shown, value):
    path = tmp_path / f"a.{suffix}"
    getattr(pyreadstat, f"write_{writer}")(
        pd.DataFrame({"T": [float(value), np.nan]}), path, variable_format={"T": shown}
    )
    assert read_table(path)["T"].tolist() == [pd.Timestamp("2021-04-01"), pd.NaT]
