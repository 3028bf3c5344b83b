"""Rows meet their own areas and weights, from the factory to the diagnostics and the saved file."""

import numpy as np
import pandas as pd
import pytest

import spmlm_pymc as spmlm
from spmlm_pymc import DataWarning, InputError
from spmlm_pymc.backend import spec_of
from tests.geography.maps import grid

pytestmark = pytest.mark.filterwarnings("error::spmlm_pymc.DataWarning")
QUIET = {"draws": 100, "random_seed": 0, "progressbar": False}
AREAS = spmlm.Areas(grid(4, code=range(16)), id="code")


@pytest.fixture
def rows():
    rng, code = np.random.default_rng(0), np.arange(96) % 16
    table = pd.DataFrame(rng.uniform(0, 1000, (96, 4)), columns=["east", "north", "x", "y"])
    return table.assign(code=code, region=code // 4, year=2001 + np.arange(96) % 3)


def kernel(rows):
    return spmlm.kernel_weights(rows, ["east", "north"], bandwidth=300, threshold=500)


def lag_by_label(model, labels):
    return pd.Series(spec_of(model).rows.lagged, labels).sort_index()


def test_a_kernel_follows_its_rows_through_a_sort(rows):
    weights, moved = kernel(rows), rows.sort_values("x")
    with pytest.warns(DataWarning, match="matched by their values"):
        model = spmlm.sar("y ~ x", moved.reset_index(drop=True), lag=weights)
    np.testing.assert_allclose(lag_by_label(model, moved.index), weights.transform("r").sparse @ rows.y)


def test_a_lag_among_areas_reads_the_column_of_their_ids(rows):
    moved = rows.head(16).sample(frac=1, random_state=0, ignore_index=True)
    model = spmlm.sar("y ~ x", moved, lag=AREAS)
    np.testing.assert_allclose(lag_by_label(model, moved.code), AREAS.graph.transform("r").sparse @ rows.y[:16])


def test_diagnostics_notice_a_table_that_was_renumbered_after_the_fit(rows):
    fit = spmlm.fit(spmlm.multilevel("y ~ 1", rows.assign(y=rows.code % 5)), **QUIET)
    assert len(fit.moran(weights=kernel(rows))) == 1
    assert fit.variogram(rows[["east", "north"]]).pairs.sum() > 0
    moved = rows.sort_values("x", ignore_index=True)
    with pytest.raises(InputError, match="another order"):
        fit.moran(weights=kernel(moved))
    with pytest.raises(InputError, match="another order"):
        fit.variogram(moved[["east", "north"]])


@pytest.mark.parametrize("name", [None, "code", "region:code"])
def test_a_nested_group_takes_the_map_of_its_inner_column(rows, name, tmp_path):
    formula = "y ~ x + (1 | region/code)"
    if name:
        model = spmlm.multilevel(formula, rows, effects={name: spmlm.Leroux(AREAS)})
    else:
        model = spmlm.mlcar(formula, rows, AREAS)
    fit, crossed = (
        spmlm.fit(one, **QUIET) for one in (model, spmlm.mlcar("y ~ x + (1 | region) + (1 | code)", rows, AREAS))
    )
    np.testing.assert_allclose(fit.effects(), crossed.effects())
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_allclose(spmlm.load(tmp_path / "fit.nc").predict(rows), crossed.predict(rows))


def test_an_area_in_two_regions_is_refused(rows):
    with pytest.raises(InputError, match="lie in more than one 'year'"):
        spmlm.mlcar("y ~ x + (1 | year/code)", rows, AREAS)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_key_of_a_parquet_folder_stays_a_trend(rows, family, tmp_path):
    rows.assign(y=rows.y.round()).to_parquet(tmp_path, partition_cols=["year"])
    assert spec_of(spmlm.mlcar("y ~ year + (1 | code)", tmp_path, AREAS, family=family)).coefficients == (
        "Intercept",
        "year",
    )


def test_too_many_correlated_slopes_are_refused_at_once(rows):
    with pytest.raises(InputError, match=r"16 effects of each 'year' have 136 variances.*\|\|"):
        spmlm.mlm("y ~ (1 + C(code) | year)", rows)


def test_collinear_effects_are_refused_with_the_true_number_of_rows(rows):
    with pytest.raises(InputError, match="over these 96 rows, among the terms that vary by 'code'"):
        spmlm.mlm("y ~ (1 + x + I(2 * x) | code)", rows)
