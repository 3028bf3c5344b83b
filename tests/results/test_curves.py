"""A curve beside every other kind of term, and in every answer."""

import numpy as np
import pandas as pd
import pytest

import spmlm_pymc as spmlm
from spmlm_pymc.cli import main
from tests.analysis.worlds import invented, kernel, sampled, table, town

ROWS = table(120).assign(year=2000 + np.arange(120) % 5, grade=np.arange(120) % 3)
FORMULA = "y ~ s(x, k=6) + s(east, by=firm, cycle=500, k=4) + (1 | area)"


@pytest.mark.parametrize("areas", [town(), None])
@pytest.mark.filterwarnings("ignore:1 areas")
def test_the_areas_stay_the_group_that_is_meant(areas):
    fit = invented(spmlm.mlm(FORMULA, ROWS, areas))
    pd.testing.assert_frame_equal(fit.effects(), fit.effects(group="area"))
    assert fit.aggregate().index.name == fit.pointwise(leave_out="area").index.name == "area"
    assert [name for name in fit.summary().index if name.startswith("vpc")] == ["vpc_area"]
    with pytest.raises(spmlm.InputError, match=r"curve\('x'\)"):
        fit.effects(group="s(x)")
    with pytest.raises(spmlm.InputError, match="Choose among 'area'"):
        fit.pointwise(leave_out="s(x)")


def test_slopes_are_those_of_the_predictions_also_after_saving(tmp_path):
    fit = invented(spmlm.mlcar("y ~ s(log(east / 9), by=x) + s(center(north)) + (1 | area)", ROWS, town()))
    fit.save(tmp_path / "fit.nc")
    inner = ROWS[ROWS.east.between(100, 900)]
    up, down = (fit.predict(inner.assign(east=inner.east + step))["mean"].mean() for step in (0.01, -0.01))
    slope = spmlm.load(tmp_path / "fit.nc").slopes("east", inner)["mean"].item()
    assert slope == pytest.approx((up - down) / 0.02, rel=1e-4)


@pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
def test_a_curve_s_straight_line_is_not_passed_off_as_its_ratio_or_its_impact():
    counts = invented(spmlm.mlm("count ~ s(x) + shift + (1 + x | area)", ROWS, family="poisson"))
    assert [name for name in counts.summary().index if "ratio" in name] == ["rate_ratio[shift]"]
    lagged = invented(spmlm.sar("y ~ s(x) + shift", ROWS, lag=kernel(ROWS)))
    with pytest.warns(spmlm.DataWarning, match=r"slopes\('x'\)"):
        lagged.impacts()
    assert len(lagged.slopes("x")) == 3


OVER_TIME = {"effects": {"area:year": spmlm.SpaceTime(spmlm.ICAR(town()), spmlm.RW1()), "year": spmlm.RW2()}}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
@pytest.mark.parametrize(
    ("outcome", "others", "options"),
    [
        ("y", "gp(east, north) + s(shift, by=firm, k=5)", {}),
        ("y", "(1 | area:year) + (1 | year)", OVER_TIME),
        ("y", "lag(shift)", {"lag": kernel(ROWS), "error": kernel(ROWS)}),
        ("y", "(1 | area)", {"family": "student_t"}),
        ("y", "(1 + x | area)", {"se": "tries"}),
        ("grade", "(1 | area)", {"family": "ordinal"}),
        ("hits", "s(year)", {"family": "binomial", "trials": "tries"}),
        ("count", "s(year, cycle=5)", {"family": "zero_inflated_poisson"}),
    ],
)
def test_it_goes_with_other_structures_families_and_lags(outcome, others, options):
    fit = sampled(spmlm.multilevel(f"{outcome} ~ s(x) + {others}", ROWS, **options))
    assert fit.summary().r_hat.max() < 1.1
    assert np.isfinite(spmlm.compare({"only": fit})[["elpd_loo", "log_evidence"]]).all(axis=None)
    assert np.isfinite(fit.curve("x")["mean"]).all()


@pytest.mark.long
def test_the_command_line_writes_the_areas_effects_and_a_report_that_draws_the_curves(tmp_path):
    ROWS.to_csv(rows := tmp_path / "rows.csv")
    files = ["--effects", str(tmp_path / "effects.csv"), "--report", str(tmp_path / "page.html")]
    assert main(["fit", FORMULA, str(rows), "--draws", "100", "--tune", "100", "--quiet", *files]) == 0
    assert set(pd.read_csv(tmp_path / "effects.csv").area) == set(ROWS.area)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert all(f"<figcaption>{column}</figcaption>" in page for column in ("x", "east"))
