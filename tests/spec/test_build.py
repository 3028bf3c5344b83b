"""What comes through the door, and what is turned away."""

import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from scipy import sparse

import spmlm_pymc as spmlm
from benchmarks import cases
from tests import dense

SCENARIO = dense.Scenario({"g": "SAR"}, lag=True)
AREAS, W = SCENARIO.areas, SCENARIO.W
DATA = SCENARIO.data.assign(y=SCENARIO.simulate(np.random.default_rng(0))[1], count=np.arange(60) % 4, three=3)
DATA = DATA.assign(label=np.where(DATA.y > DATA.y.median(), "ill", "well"), h=np.arange(60) % 5)
QUIET = {"random_seed": 0, "progressbar": False}
pytestmark = pytest.mark.filterwarnings("ignore:.*have no neighbour")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x11 + (1 | g)", {}, "no column 'x11'.*Did you mean 'x1'"),
        ("y ~ x1 + I(2 * x1 - x2) + x2", {}, "1 of the 4 columns are collinear.*'x2' is a combination of 'x1'"),
        ("y ~ x1 + three", {}, r"\('three'\) never vary"),
        ("y ~ x1 + (1 + three | g)", {}, r"\('three'\) never vary"),
        ("y ~ 0 + (1 | g)", {}, "no fixed coefficient"),
        ("three ~ x1", {}, "'three' never varies"),
        ("I(2 * x1) ~ x1", {}, "give the outcome exactly"),
        ("h ~ x1 + (1 | h)", {}, "does not vary within any 'h'"),
        ("label ~ x1", {}, 'holds labels.*family="bernoulli"'),
        ("y ~ x1", {"lag": np.eye(7, k=1)}, "7 × 7, but the table has 60 rows"),
        ("y ~ x1", {"lag": np.zeros((60, 60))}, "No row has a neighbour"),
        ("y ~ x1", {"isolates": "intercept"}, "there is no lag"),
        ("y ~ x1", {"family": "poison"}, "Did you mean 'poisson'"),
        ("y ~ x1", {"priors": "flat"}, "no set of priors 'flat'"),
        ("y ~ (1 | g)", {"effects": {"G": spmlm.IID()}}, "no group 'G'.*Did you mean 'g'"),
        ("y ~ (1 | g)", {"effects": {"g": AREAS}}, "need a structure"),
        ("y ~ (1 | h)", {"effects": {"h": spmlm.ICAR(AREAS)}}, "5 of the 5 values of 'h' are not among the areas"),
        ("count ~ x1", {"family": "poisson", "lag": W}, 'lag= needs family="gaussian"'),
        ("I(count - 1) ~ x1", {"family": "poisson"}, "15 of its values are negative"),
        ("I(count / 2) ~ x1", {"family": "negative_binomial"}, "30 of its values are fractional"),
        ("I(count + 1) ~ x1", {"family": "binomial", "trials": "three"}, "more successes than trials in 15 rows"),
        ("count ~ x1", {"family": "binomial"}, "and trials= go together"),
        ("count ~ x1", {"family": "bernoulli"}, "'count' has 4"),
        ("I(0 * count) ~ x1", {"family": "poisson"}, "never varies"),
        ("I(0 * count) ~ x1", {"family": "bernoulli"}, "never varies"),
        ("count ~ x1", {"family": "binomial", "trials": "count"}, "never varies"),
        ("label ~ x1", {"family": "bernoulli", "event": "sick"}, "no value of 'label' called 'sick'"),
        ("count ~ x1", {"family": "poisson", "offset": "log(x1)"}, "does not compute"),
        ("count ~ x1", {"family": "poisson", "offset": "log_count"}, "'log_count' is log 0 in 15 rows"),
        ("count ~ x1", {"family": "poisson", "offset": "people"}, "logarithm of the exposure"),
        ("y ~ log_count", {}, "infinite"),
    ],
)
def test_bad_input_is_refused_with_its_cause(formula, options, message):
    with np.errstate(divide="ignore"):
        data = DATA.assign(log_count=np.log(DATA["count"]), people=500)
    with pytest.raises(spmlm.InputError, match=message):
        spmlm.multilevel(formula, data, **options)


def test_rows_meet_areas_and_weights_by_id_in_any_order():
    labels = pd.Index([f"row {i}" for i in range(60)])
    graph = Graph.from_sparse(sparse.csr_array(W), ids=labels)
    order = np.random.default_rng(0).permutation(16)
    with pytest.warns(spmlm.DataWarning):
        reordered = spmlm.Areas(SCENARIO.adjacency[np.ix_(order, order)], ids=AREAS.ids[order])
    plain = spmlm.hsar("y ~ x1 + (1 | g)", DATA, AREAS, lag=W)
    shuffled = spmlm.hsar(
        "y ~ x1 + (1 | g)", DATA.set_axis(labels).sample(frac=1, random_state=0), reordered, lag=graph
    )
    first, second = (spmlm.fit(model, draws=5000, **QUIET).effects() for model in (plain, shuffled))
    assert list(second.index) == list(reordered.ids)
    assert first["rows"].to_dict() == DATA.g.value_counts().reindex(AREAS.ids, fill_value=0).to_dict()
    assert np.all(np.abs(first["mean"] - second["mean"]).loc[first.index] < 4.5 * first.sd * np.sqrt(2 / 10_000))


def test_a_lag_is_cut_to_the_complete_rows_and_standardised_again():
    gaps = DATA.assign(x1=DATA.x1.mask(DATA.index % 7 == 0))
    with pytest.warns(spmlm.DataWarning, match="9 of 60 rows|pulls rho") as caught:
        rows = spmlm.sar("y ~ x1", gaps, lag=W)._spec.rows
    assert {one.filename for one in caught} == {__file__}
    assert any("pulls rho" in str(one.message) for one in caught)
    keep = gaps.x1.notna().to_numpy()
    np.testing.assert_allclose(rows.lagged, dense.standardised(W[np.ix_(keep, keep)]) @ DATA.y[keep])
    with pytest.raises(spmlm.InputError, match="x1"):
        spmlm.sar("y ~ x1", gaps, lag=W, missing="raise")


def test_isolates_warn_unless_they_get_a_coefficient():
    isolated = W.sum(axis=1) == 0
    with pytest.warns(spmlm.DataWarning, match=f"{isolated.sum()} of the 60 rows .* have no neighbour"):
        spmlm.sar("y ~ x1", DATA, lag=W)
    spec = spmlm.sar("y ~ x1", DATA, lag=W, isolates="intercept")._spec
    assert spec.coefficients[-1] == "isolate"
    assert np.array_equal(spec.rows.X[:, -1], isolated)


def test_a_binary_outcome_may_be_numbers_booleans_or_labels():
    well = DATA.label == "well"
    with pytest.warns(spmlm.DataWarning, match="probability that 'label' is 'well'"):
        labelled = spmlm.multilevel("label ~ x1", DATA, family="bernoulli")
    assert "the event is 'well'" in str(labelled)
    assert np.array_equal(labelled._spec.rows.y, well)
    for column in (well, 1 * well, well.astype("boolean"), well.map({True: "yes", False: "no"})):
        assert np.array_equal(spmlm.multilevel("z ~ x1", DATA.assign(z=column), family="bernoulli")._spec.rows.y, well)
    assert np.array_equal(spmlm.multilevel("label ~ x1", DATA, family="bernoulli", event="ill")._spec.rows.y, ~well)


def test_the_areas_go_to_the_group_that_is_named_like_their_ids():
    named = spmlm.Areas(AREAS.network.weights, ids=AREAS.ids.rename("g"))
    groups = spmlm.mlcar("y ~ (1 | h) + (1 | g)", DATA, named)._spec.groups
    assert [type(group.structure) for group in groups] == [spmlm.IID, spmlm.Leroux]
    with pytest.raises(spmlm.InputError, match="none is named like the areas' ids"):
        spmlm.mlcar("y ~ (1 | h) + (1 | g)", DATA, AREAS)
    with pytest.raises(spmlm.InputError, match="no group for the areas"):
        spmlm.mlcar("y ~ x1", DATA, AREAS)


def test_names_that_the_posterior_uses_are_free_for_columns():
    model = spmlm.mlm("beta ~ x1 + (1 | draw)", DATA.rename(columns={"y": "beta", "h": "draw"}))
    assert spmlm.fit(model, **QUIET).idata["posterior"]["theta_draw"].shape == (4, 1000, 5, 1)
    assert [one.name for one in model.observed_RVs] == ["y"]


def test_king_county_s_raw_file_fits_as_it_is():
    folder = cases.path("brfss")
    with pytest.warns(spmlm.DataWarning) as caught:
        model = spmlm.spatial_logit(
            "obese ~ age + sex + educau + (1 | hracode)",
            folder / "respondents.csv",
            spmlm.Areas.read(folder / "hra.gpkg", id="hracode"),
        )
    assert any("139" in str(one.message) for one in caught)
    assert "15,419" in str(model)
    assert not spmlm.fit(model, **QUIET)._inference.complaints


def test_too_many_correlated_slopes_are_refused_at_once():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 17))).add_prefix("x").assign(g=np.arange(400) % 10)
    slopes = " + ".join(data.columns[1:-1])
    with pytest.raises(spmlm.InputError, match="136 variances and correlations"):
        spmlm.mlm(f"x0 ~ (0 + {slopes} | g)", data)
    assert len(spmlm.mlm(f"x0 ~ (0 + {slopes} || g)", data)._spec.group().terms) == 16
