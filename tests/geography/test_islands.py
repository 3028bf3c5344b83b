import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import spmlm_pymc as spmlm
from spmlm_pymc import Areas, DataWarning, InputError
from tests.geography.maps import PATH, grid


@pytest.mark.parametrize(
    ("ids", "more", "expected"),
    [
        (["a", "b", "c"], "New York", ["a", "b", "c", "New York"]),
        (["a", "b", "c"], pd.Series(["e", "d", "e"], dtype="category"), ["a", "b", "c", "e", "d"]),
        (["a", "b", "c"], {2, 15}, ["a", "b", "c", "15", "2"]),
        ([1, 4, 5], ["02", "15"], [1, 4, 5, 2, 15]),
        ([1, 4, 5], 2.0, [1, 4, 5, 2]),
        ([1, 4, 5], ["AK"], ["1", "4", "5", "AK"]),
        ([1, 4, 5], [], [1, 4, 5]),
    ],
)
def test_added_islands_follow_the_other_areas(ids, more, expected):
    areas = Areas(PATH, ids=ids, id="code")
    larger = areas.add_islands(more)
    assert (larger.ids.tolist(), larger.ids.name, larger.islands.tolist()) == (expected, "code", expected[3:])
    assert_array_equal(larger.network.weights.toarray(), np.pad(PATH, (0, len(expected) - 3)))
    assert len(areas) == 3


@pytest.mark.parametrize(("more", "message"), [(["z", "A "], "1 of the 2 ids are among"), (["z", None], "missing")])
def test_an_island_needs_an_id_of_its_own(more, message):
    with pytest.raises(InputError, match=message):
        Areas(PATH, ids=list("abc")).add_islands(more)


def test_the_error_for_unknown_ids_gives_the_call():
    with pytest.raises(InputError, match=r"add_islands\(\['AK', 'HI'\]\)"):
        Areas(PATH, ids=list("abc")).positions(["a", "AK", "HI"])


@pytest.mark.parametrize("crs", [None, 4326])
def test_an_added_island_is_fitted_saved_and_drawn(tmp_path, ax, crs):
    cells = grid(3, code=list("abcdefghi"), people=2**60 + np.arange(9), coast=np.arange(9) < 3, name=list("jklmnopqr"))
    cells = cells.set_geometry(cells.scale(0.01, 0.01, origin=(0, 0)), crs=crs)
    areas = Areas(cells, id="code").add_islands(["z"])
    assert areas.table.people.tolist()[:9] == cells.people.tolist()
    with pytest.warns(DataWarning, match="remain islands"):
        assert areas.link_islands().islands.tolist() == ["z"]
    rows = pd.DataFrame({"code": list("abcdefghiz") * 5, "y": np.random.default_rng(0).normal(size=50)})
    fit = spmlm.fit(spmlm.mlcar("y ~ 1 + (1 | code)", rows, areas), draws=50, random_seed=1, progressbar=False)
    fit.save(tmp_path / "fit.nc")
    loaded = spmlm.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.effects(), fit.effects())
    assert [text.get_text() for text in loaded.plot_map(ax=ax).get_legend().texts] == ["Not on the map (1)"]
