"""The colours of `plot_surface` are the predictions, each at its own point."""

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.collections import PathCollection, QuadMesh

import spmlm_pymc as spmlm
from tests.models.test_fields import GRID, NORDIC, ROWS, fitted, quick, surface


@pytest.fixture(autouse=True)
def _close():
    yield
    pyplot.close("all")


def cells(ax):
    """The centre and the value of each coloured cell."""
    image = ax.collections[0]
    assert isinstance(image, QuadMesh)
    corners, values = np.asarray(image.get_coordinates()), image.get_array()
    centres, shown = (corners[1:, 1:] + corners[:-1, :-1]) / 2, ~np.ma.getmaskarray(values)
    return GRID.iloc[:0, :0].assign(east=centres[shown][:, 0], north=centres[shown][:, 1], value=values[shown].data)


def test_a_grid_with_gaps_is_an_image_of_the_predictions():
    rows = GRID.query("east + north < 13").sample(frac=1, random_state=0)
    expected = rows.join(fitted().predict(rows, draws=40))
    for ax, column in zip(fitted().plot_surface(rows, draws=40), ("mean", "sd"), strict=True):
        both = expected.merge(cells(ax).round({"east": 6, "north": 6}), validate="1:1")
        assert len(both) == len(rows) == len(cells(ax))
        np.testing.assert_allclose(both.value, both[column])
        assert ax.get_xlim() == ax.get_ylim() == (-0.75, 9.75)


def test_other_points_are_dots_and_repeated_ones_get_a_note():
    with pytest.warns(spmlm.DataWarning, match="12 points have several rows"):
        dots = fitted().plot_surface(ROWS, draws=40)[0].collections[0]
    assert isinstance(dots, PathCollection)
    expected = fitted().predict(ROWS, draws=40)["mean"].groupby([ROWS.east, ROWS.north]).mean()
    np.testing.assert_allclose(dots.get_offsets(), expected.index.tolist())
    np.testing.assert_allclose(dots.get_array(), expected)


def test_the_field_alone_follows_the_true_surface():
    mean, sd = map(cells, fitted().plot_surface(draws=100))
    assert mean.value.corr(surface(mean)) > 0.7
    assert 0 < sd.value.min() < sd.value.max()


@pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
def test_degrees_are_drawn_to_scale_in_one_piece_with_east_first():
    ax = quick("y ~ gp(lat, lon)", NORDIC).plot_surface(draws=4)[0]
    assert (ax.get_xlabel(), ax.get_aspect()) == ("lon", pytest.approx(2, rel=0.01))
    assert ax.get_xlim() == pytest.approx((179.9, 180.1), abs=0.03)


def test_a_model_without_a_field_is_refused():
    with pytest.raises(spmlm.InputError, match="no field"):
        quick("y ~ x", ROWS).plot_surface()
