"""The maps of estimates and the figures over time show the numbers of their tables."""

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import spmlm_pymc as spmlm
from tests.analysis.worlds import invented, sampled, table, town

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")


def colours(ax):
    return ax.collections[0].get_facecolors()[:, :3]


def redness(ax):
    return colours(ax)[:, 0] - colours(ax)[:, 2]


@pytest.fixture(scope="module")
def panel():
    data, effects = table(300).assign(year=2001 + np.arange(300) % 7), {"year": spmlm.RW1()}
    effects["area:year"] = spmlm.SpaceTime(spmlm.Leroux(town()), spmlm.AR1())
    return invented(spmlm.multilevel("y ~ x + (1 | year) + (1 | area:year)", data, effects=effects))


@pytest.fixture(scope="module")
def risks():
    data = table().assign(expected=lambda rows: rows["count"].mean())
    return sampled(spmlm.mlcar("count ~ (1 | area)", data, town(), family="poisson", exposure="expected"))


def test_relative_risks_diverge_about_one(risks, ax):
    assert np.array_equal(redness(risks.plot_estimates(ax=ax)) > 0, risks.aggregate()["mean"] > 1)


def test_shares_run_from_light_to_dark_and_fixed_breaks_share_their_colours():
    first, second = (invented(spmlm.spatial_logit("yes ~ (1 | area)", table(), town()), seed=seed) for seed in (0, 1))
    breaks, seen = [0.4, 0.5, 0.6], {}
    for fit in (first, second):
        drawn = colours(fit.plot_estimates(classes=breaks, ax=Figure().add_subplot())).sum(axis=1)
        for one, lightness in zip(np.searchsorted(breaks, fit.aggregate()["mean"]), drawn, strict=True):
            assert seen.setdefault(one, lightness) == lightness
    assert [seen[one] for one in sorted(seen)] == sorted(seen.values(), reverse=True)


def test_the_map_of_exceedance_is_red_where_that_is_likely(risks, ax):
    chance = risks.aggregate(above=0.9)["probability"].to_numpy()
    assert (redness(risks.plot_estimates(above=0.9, ax=ax))[chance > 0.75] > 0.1).all()
    assert (chance > 0.75).any()


def test_the_report_shows_smoothed_beside_raw(risks, tmp_path):
    page = spmlm.report(risks, tmp_path / "page.html").read_text("utf-8")
    assert all(f"<figcaption>{caption}</figcaption>" in page for caption in ("Raw", "Smoothed", "Is the risk raised?"))


def test_periods_share_their_classes(panel):
    axes = panel.plot_periods(periods=[2002, "2007"])
    pyplot.close(axes[0].figure)
    means = np.concatenate([panel.effects()["mean"].xs(year, level="year") for year in (2002, 2007)])
    shades = np.concatenate([redness(ax) for ax in axes])[np.argsort(means)]
    assert [ax.get_title() for ax in axes] == ["2002", "2007"]
    assert np.count_nonzero(np.diff(shades)) == len(set(shades)) - 1 == 5


def test_one_period_is_mapped_by_default_the_last(panel):
    for period, year in ((None, 2007), (2003, 2003)):
        drawn = panel.plot_map(period=period, ax=Figure().add_subplot())
        assert np.array_equal(redness(drawn) > 0, panel.effects()["mean"].xs(year, level="year") > 0)


def test_paths_are_the_effects(panel, ax):
    lines = {line.get_label(): line for line in panel.plot_paths(["a3", "a7"], ax=ax).lines}
    assert_allclose(lines["a7"].get_xydata(), panel.effects()["mean"]["a7"].reset_index())
    (line,) = panel.plot_paths(group="year", ax=Figure().add_subplot()).lines
    assert_allclose(line.get_ydata(), panel.effects(group="year")["mean"])


def test_bad_requests_are_refused(panel, risks, ax):
    for call, message in [
        (lambda: panel.plot_periods(periods=[1999]), "no year"),
        (lambda: panel.plot_paths(["b1"]), "no area"),
        (lambda: panel.plot_periods(axes=[ax]), "one for each of the 5 maps"),
        (lambda: risks.plot_paths(), "needs effects under SpaceTime, AR1"),
        (lambda: risks.plot_map(period=1), "period= is for"),
        (lambda: risks.plot_estimates(classes=[2, 1]), "rising numbers"),
        (lambda: panel.plot_estimates(by=["area", "year"]), "one subgroup or period"),
    ]:
        with pytest.raises(spmlm.InputError, match=message):
            call()
