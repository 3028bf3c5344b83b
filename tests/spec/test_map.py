"""Everything that needs "the model's map" finds the same one."""

import pytest

import spmlm_pymc as spmlm
from spmlm_pymc.analysis.criteria.loo.groups import find_labels
from spmlm_pymc.cli.fit import _main_group
from tests import dense
from tests.analysis.worlds import invented, table, town

REGIONS = dense.areas_of(dense.grid(1, 3))
ROWS = table(120).rename(columns={"area": "ward"})
ROWS = ROWS.assign(region=REGIONS.ids[town().positions(ROWS.ward) % 3], year=2000 + ROWS.index % 4)
EFFECTS = {
    "region": spmlm.Leroux(REGIONS),
    "ward": spmlm.Leroux(town()),
    "ward:year": spmlm.SpaceTime(spmlm.Leroux(town()), spmlm.AR1()),
}


@pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
@pytest.mark.parametrize("groups", [("region", "ward:year"), ("ward:year", "region"), ("region", "ward")])
def test_it_is_the_map_with_the_most_areas(groups):
    formula = " + ".join(["y ~ 1", *(f"(1 | {group})" for group in groups)])
    fit = invented(spmlm.multilevel(formula, ROWS, effects={group: EFFECTS[group] for group in groups}))
    assert fit.effects().index.names[0] == fit.aggregate().index.name == "ward"
    assert find_labels([fit._spec], "area")[0].name == _main_group(fit._spec).map.name == "ward"
