import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg

from spmlm_pymc import Areas, InputError
from spmlm_pymc.display import boundary_map, effect_map

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")


def row_of_squares(ids):
    return Areas(gpd.GeoSeries([shapely.box(x, 0, x + 1, 1) for x in range(len(ids))], index=list(ids)))


def seen(ax, points):
    """The colour that is rendered at each point of the map."""
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    x, y = ax.transData.transform(points).astype(int).T
    return np.asarray(canvas.buffer_rgba())[::-1][y, x, :3].astype(int)


def redness(ax, points):
    colours = seen(ax, points)
    return np.sign(colours[:, 0] - colours[:, 2]).tolist()


def test_values_reach_their_areas_by_id(ax):
    values = pd.Series({"d": 1.0, "a": -2.0, "c": -1.0, "b": 3.0})
    effect_map(row_of_squares("abcd"), values, np.ones(4, bool), label="x", ax=ax)
    assert redness(ax, [(x + 0.5, 0.5) for x in range(4)]) == [-1, 1, -1, 1]


def test_holes_parts_points_and_missing_shapes(ax):
    ring = shapely.Polygon(shapely.box(0, 0, 3, 3).exterior, [shapely.box(1, 1, 2, 2).exterior])
    two = shapely.MultiPolygon([shapely.box(3, 0, 4, 1), shapely.box(3, 2, 4, 3)])
    table = gpd.GeoDataFrame(geometry=[None, ring, shapely.Point(5, 1.5), two], index=list("abcd"))
    areas = Areas(1 - np.eye(4), ids=list("abcd"), table=table)
    effect_map(areas, pd.Series([5.0, -1, -2, 1], areas.ids), np.ones(4, bool), label="x", ax=ax)
    assert redness(ax, [(0.5, 0.5), (1.5, 1.5), (3.5, 0.5), (3.5, 1.5), (3.5, 2.5), (5, 1.5)]) == [-1, 0, 1, 0, 1, -1]


def test_only_areas_without_rows_are_hatched(ax):
    effect_map(row_of_squares("ab"), pd.Series({"b": 1.0, "a": 2.0}), np.array([False, True]), label="x", ax=ax)
    a, b = (seen(ax, [(left + x, 0.5) for x in np.linspace(0.2, 0.8, 50)]) for left in (0, 1))
    assert np.ptp(a, axis=0).max() == 0 < np.ptp(b, axis=0).min()
    assert [text.get_text() for text in ax.get_legend().texts] == ["No rows (1)"]


def test_degrees_are_drawn_in_proportion(ax):
    areas = Areas(gpd.GeoSeries([shapely.box(x, 59.5, x + 1, 60.5) for x in (0, 1)], crs=4326))
    effect_map(areas, pd.Series([1.0, 2], areas.ids), np.ones(2, bool), label="x", ax=ax)
    assert ax.get_aspect() == pytest.approx(2)


def test_boundaries_lie_on_top(ax):
    areas = row_of_squares("abcde")
    shapes = [*(shapely.LineString([(x, 0), (x, 1)]) for x in (1, 2, 3)), shapely.Point(4, 0.5), None]
    boundaries = gpd.GeoDataFrame({"strength": ["hard", None, "moderate", "hard", "hard"]}, geometry=shapes)
    boundary_map(areas, pd.Series(-np.arange(1.0, 6), areas.ids), np.ones(5, bool), boundaries, label="x", ax=ax)
    hard, plain, moderate, corner = seen(ax, [(x, 0.5) for x in (1, 2, 3, 4)])
    assert max(*hard, *corner) < 30 < plain[2]
    assert moderate[0] - moderate[2] > 150
    assert [text.get_text() for text in ax.get_legend().texts] == ["Hard (3)", "Moderate (1)"]


def test_a_map_without_boundaries_is_still_drawn(ax):
    areas = row_of_squares("ab")
    nothing = gpd.GeoDataFrame({"strength": [np.nan]}, geometry=[shapely.Point(1, 0.5)])
    boundary_map(areas, pd.Series([-1.0, 1], areas.ids), np.ones(2, bool), nothing, label="x", ax=ax)
    assert redness(ax, [(0.5, 0.5), (1.5, 0.5)]) == [-1, 1]


@pytest.mark.parametrize(("areas", "words"), [(None, "no areas"), (Areas([[0, 1], [1, 0]]), "no geometry")])
def test_no_map_is_a_clear_error(areas, words):
    with pytest.raises(InputError, match=words):
        effect_map(areas, pd.Series([1.0, 2]), np.ones(2, bool), label="x")
