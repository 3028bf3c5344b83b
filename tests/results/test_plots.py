import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg

import spmlm_pymc as spmlm
from spmlm_pymc.analysis.inference import Inference
from spmlm_pymc.analysis.prediction.replicates import replicates
from spmlm_pymc.display import predictive_check
from tests.display.town import IDS, SLOPE, fitted, town

pytestmark = pytest.mark.filterwarnings("ignore:Glyph", "ignore::spmlm_pymc.ConvergenceWarning")


def drawn(ax):
    """Rendering is where Matplotlib would choke on a name."""
    FigureCanvasAgg(ax.figure).draw()
    return ax


def is_red(ax):
    colours = drawn(ax).collections[0].get_facecolors()
    return colours[:, 0] > colours[:, 2]


def test_the_map_shows_the_planted_halves(ax):
    assert fitted("spatial").plot_map(ax=ax) is ax
    assert is_red(ax).tolist() == [False] * 8 + [True] * 8


def test_total_adds_the_coefficient(ax):
    assert is_red(fitted("spatial").plot_map(total=True, ax=ax)).all()


def test_the_probability_is_of_exceeding_the_value(ax):
    assert is_red(fitted("spatial").plot_map(total=True, above=5, ax=ax)).tolist() == [False] * 8 + [True] * 8


def test_the_area_without_rows_is_the_most_uncertain(ax):
    lightness = fitted("spatial").plot_map(show="sd", total=True, ax=ax).collections[0].get_facecolors().sum(axis=1)
    assert lightness[0] == lightness.min() < lightness.max()


def test_without_axes_a_pyplot_figure_is_made():
    ax = drawn(fitted("slopes").plot_map("north", scheme="natural_breaks"))
    assert pyplot.fignum_exists(ax.figure.number)
    pyplot.close(ax.figure)


def test_the_caterpillar_names_each_interval(ax):
    effects = fitted("spatial").effects()
    drawn(fitted("spatial").plot_effects(ax=ax))
    names = [label.get_text().replace(r"\$", "$") for label in ax.get_yticklabels()]
    ends = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert ends == pytest.approx(effects.loc[names, ["lower", "upper"]].to_numpy())
    assert effects.loc[names, "mean"].is_monotonic_increasing


def test_two_fits_are_matched_by_id(ax):
    spatial, plain = fitted("spatial"), fitted("no map")
    assert list(plain.effects().index) != IDS[1:]
    with pytest.warns(spmlm.DataWarning, match="1 areas .* only one"):
        spatial.plot_against(plain, total=True, ax=ax)
    x, y = drawn(ax).collections[0].get_offsets().T
    assert len(x) == 15
    assert np.abs(x - y).max() < 0.1  # a ward in the wrong half would be 2 off


def test_coefficients_include_the_areas_but_not_the_intercept(ax):
    drawn(fitted("adaptive").plot_coefficients(ax=ax))
    assert [label.get_text() for label in ax.get_yticklabels()][1:] == ["z"]
    assert ax.collections[1].get_offsets()[0, 0] == pytest.approx(0.5, abs=0.06)


def test_impacts_come_in_three_kinds(ax):
    drawn(fitted("lag").plot_impacts(ax=ax))
    means = {dots.get_label(): dots.get_offsets()[0, 0] for dots in ax.collections[1::2]}
    assert means["Direct"] + means["Indirect"] == pytest.approx(means["Total"])
    assert means["Total"] == pytest.approx(fitted("lag").impacts()["mean"].iloc[2])


def test_the_variogram_rises_where_the_wards_are_left_out(ax):
    drawn(fitted("no groups").plot_variogram(town()[0][["east", "north"]], ax=ax))
    semivariance = ax.lines[0].get_ydata()
    assert semivariance[-1] > 3 * semivariance[0]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fitted("no map").plot_map(), "no areas"),
        (lambda: fitted("no groups").plot_effects(), "no group effects"),
        (lambda: fitted("spatial").plot_map(show="prob"), "'probability'"),
        (lambda: fitted("spatial").plot_map(show="sd", above=1), "above="),
        (lambda: fitted("spatial").plot_map(cmap="virdis"), "'viridis'"),
        (lambda: fitted("spatial").plot_against("plain"), "another fit"),
        (lambda: fitted("slopes").plot_coefficients(["nort"]), "'north'"),
        (lambda: fitted("spatial").plot_predictive(draws=0), "at least 1"),
    ],
)
def test_bad_requests_are_refused_before_a_figure_opens(call, words):
    before = pyplot.get_fignums()
    with pytest.raises(spmlm.InputError, match=words):
        call()
    assert pyplot.get_fignums() == before


def test_replicates_pass_through_the_lag():
    spec, n = fitted("lag")._spec, 400
    values = {"beta": [1.0, 2.0], "rho": 0.6, "sigma2_e": 0.25}
    posterior = xr.Dataset({k: (("chain", "draw", "k")[: 2 + np.ndim(v)], [[v]]) for k, v in values.items()})
    inverse = np.linalg.inv(np.eye(300) - 0.6 * spec.dependence.lag.matrix.toarray())
    made = replicates(spec, posterior, n, np.random.default_rng(0))
    whitened = np.linalg.solve(inverse, (made - inverse @ spec.rows.X @ values["beta"]).T) / 0.5
    assert np.abs(whitened.mean(axis=1)).max() < 4.5 / np.sqrt(n)
    assert whitened.var() == pytest.approx(1, abs=4 * np.sqrt(2 / whitened.size))


@pytest.mark.parametrize(
    ("options", "mean"),
    [
        ({"family": "bernoulli"}, 0.75),
        ({"family": "binomial", "trials": "n"}, 6),
        ({"family": "poisson", "offset": "log_n"}, 24),
        ({"family": "negative_binomial", "offset": "log_n"}, 24),
    ],
)
def test_replicates_have_their_family_s_mean(options, mean, ax):
    data = town()[0].assign(y=np.arange(300) % 2, n=8, log_n=np.log(8))
    spec = spmlm.multilevel("y ~ 1", data, **options)._spec
    posterior = xr.Dataset({"beta": (("chain", "draw", "k"), [[[np.log(3)]]]), "alpha": (("chain", "draw"), [[2.0]])})
    made = replicates(spec, posterior, 50, np.random.default_rng(0))
    assert made.mean() == pytest.approx(mean, abs=4 * made.std() / np.sqrt(made.size))
    drawn(spmlm.Fit(Inference(spec, posterior, xr.Dataset(), {})).plot_predictive(draws=20, ax=ax))


def test_the_check_shows_the_observed_shares(ax):
    observed = np.repeat([0, 1, 3], [5, 3, 2])
    predictive_check(observed, np.tile([0, 0, 0, 0, 0, 1, 1, 2, 2, 3], (9, 1)), label="n", discrete=True, ax=ax)
    assert ax.collections[0].get_offsets().tolist() == [[0, 0.5], [1, 0.3], [2, 0], [3, 0.2]]


@pytest.mark.parametrize(("kind", "fits"), [("spatial", True), ("no groups", False)])
def test_the_check_tells_a_good_model_from_a_bad_one(kind, fits, ax):
    band, observed = (patch.get_data() for patch in drawn(fitted(kind).plot_predictive(ax=ax)).patches)
    inside = (band.baseline <= observed.values) & (observed.values <= band.values)
    assert (inside.mean() > 0.85) == fits


def test_a_notebook_gets_an_escaped_table():
    html = fitted("spatial")._repr_html_()
    assert "<script" not in html
    assert "&lt;script&gt;" in html
    assert html.count("<tr>") == 1 + len(fitted("spatial").summary())
    assert SLOPE in repr(fitted("spatial"))


def test_zeros_have_a_bar_of_their_own_among_large_counts(ax):
    observed = np.append(np.zeros(50), np.arange(1, 151))
    predictive_check(observed, np.tile(np.arange(1, 201), (9, 1)), label="n", discrete=True, ax=ax)
    shares = ax.collections[0].get_offsets()[:, 1]
    assert (shares[0], ax.get_xticklabels()[0].get_text()) == (0.25, "0")
    assert shares.sum() == pytest.approx(1)
