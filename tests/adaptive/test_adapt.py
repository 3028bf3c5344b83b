import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely
from esda import Moran
from libpysal.graph import Graph
from scipy import sparse, special

import spmlm_pymc as spmlm
from benchmarks import cases
from spmlm_pymc.adaptive.pruning import Round, prune
from spmlm_pymc.adaptive.rules import disjoint
from spmlm_pymc.samplers import Moments
from tests import dense

QUIET = {"random_seed": 0, "progressbar": False}
SALES = spmlm.datasets.simulated_sales()


def rates(fit, sales=SALES):
    """The shares of planted and of other borders that were cut."""
    both = fit.boundaries().merge(sales.truth["borders"], on=["a", "b"], validate="1:1")
    assert len(both) == len(sales.truth["borders"])
    return both.cut[both.planted].mean(), both.cut[~both.planted].mean()


@pytest.fixture(scope="module")
def adapted():
    return spmlm.adapt(spmlm.area_lag(SALES.formula, SALES.data, SALES.areas, covariates="green + crime"), **QUIET)


def test_planted_boundaries_are_found(adapted):
    found, false = rates(adapted)
    assert found >= 0.95
    assert false <= 0.02
    assert adapted.history.stop.iloc[-1] == "fixed point"
    assert adapted.history.cut.iloc[-1] == adapted.boundaries().cut.sum()
    assert adapted.areas.graph.n_edges == SALES.areas.graph.n_edges - 2 * adapted.history.cut.iloc[-1]


def test_next_to_nothing_is_cut_where_nothing_is_planted():
    smooth = spmlm.datasets.simulated_sales(step=0)
    assert rates(spmlm.adapt(spmlm.area_lag(smooth.formula, smooth.data, smooth.areas), **QUIET), smooth)[1] <= 0.02


@pytest.mark.parametrize("kind", dense.SPATIAL)
def test_the_loop_serves_every_spatial_structure(kind):
    model = spmlm.multilevel(SALES.formula, SALES.data, effects={"area": getattr(spmlm, kind)(SALES.areas)})
    found, false = rates(spmlm.adapt(model, draws=200, **QUIET))
    assert found >= 0.95
    assert false <= 0.02


def test_it_serves_hsar_a_slope_and_a_logit():
    sales = spmlm.datasets.simulated_sales(n_areas=40, rows_per_area=150, step=10)
    rng, data = np.random.default_rng(0), sales.data
    theta, x = sales.truth["theta_area"]["Intercept"][data.area].to_numpy(), rng.normal(size=len(data))
    data = data.assign(
        w=x, sloped=theta * x + rng.normal(0, 0.7, len(data)), yes=rng.random(len(data)) < special.expit(theta)
    )
    lag = Graph.build_knn(data[["x", "y"]].to_numpy(), k=3)
    for model, options in [
        (spmlm.hsar(sales.formula, data[:], sales.areas, lag=lag), {}),
        (spmlm.mlcar("sloped ~ w + (1 + w | area)", data, sales.areas), {"term": "w"}),
        (spmlm.spatial_logit("yes ~ (1 | area)", data, sales.areas), {}),
    ]:
        fit = spmlm.adapt(model, draws=200, **options, **QUIET)
        table = fit.boundaries().merge(sales.truth["borders"], on=["a", "b"], suffixes=("", "_true"))
        assert table.cut[table.planted].mean() >= 0.9
        assert not table.cut[table.difference_true.abs() < 0.02].any()


def test_the_table_follows_the_definitions(adapted):
    table, theta = adapted.boundaries(), adapted.idata["posterior"]["theta_area"].sel(term_area="Intercept")
    draws = (theta.sel(area=table.a.to_numpy()).to_numpy() - theta.sel(area=table.b.to_numpy()).to_numpy()).reshape(
        4000, -1
    )
    np.testing.assert_allclose(table[["lower", "upper"]].T, np.quantile(draws, [0.025, 0.975], axis=0))
    np.testing.assert_allclose(table["difference"], draws.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(table.probability, np.maximum((draws > 0).mean(axis=0), (draws < 0).mean(axis=0)))
    size = table["difference"].abs()
    assert table.step.equals(table.cut & (size > size.mean() + size.std()))
    assert size[table.strength == "hard"].min() > size[table.step].mean() > size[table.strength == "moderate"].max()
    assert table.strength[~table.step].isna().all()
    assert table.crs == SALES.areas.table.crs


def test_geometry_is_the_shared_line_or_corner_and_the_table_comes_without_it():
    squares = gpd.GeoDataFrame(
        {"g": list("abcd")}, geometry=shapely.box([0, 1, 0, 1], [0, 0, 1, 1], [1, 2, 1, 2], [1, 1, 2, 2]), crs=27700
    )
    data = pd.DataFrame(
        {"g": np.repeat(list("abcd"), 30), "y": np.random.default_rng(0).normal(np.repeat([5, 0, 0, 0], 30))}
    )
    mapped = spmlm.Areas(squares, id="g")
    with_map, without = (
        spmlm.adapt(spmlm.mlcar("y ~ (1 | g)", data, areas), **QUIET).boundaries().set_index(["a", "b"])
        for areas in (mapped, spmlm.Areas(mapped.graph))
    )
    assert with_map.geometry["a", "d"].equals(shapely.Point(1, 1))
    assert with_map.geometry["a", "b"].equals(shapely.LineString([(1, 0), (1, 1)]))
    assert without.geometry.isna().all()
    assert without.cut.tolist() == with_map.cut.tolist() == [True] * 3 + [False] * 3


class TestTheLoopOnAPath:
    """Six areas in a row. The effects depend only on which border is missing, and lead round and round."""

    path = sparse.csr_array(dense.grid(1, 6))
    jumps = {None: 0, 0: 2, 2: 4, 4: 1, 1: 2}  # noqa: RUF012  from the missing border to where the effects then jump

    def effects(self, missing):
        mean = 10.0 * (np.arange(6) > self.jumps[missing])
        return Moments(mean - mean.mean(), np.ones(6), np.zeros(6))

    def judged(self, effects, before):
        return Round(disjoint(effects, np.arange(5), np.arange(1, 6), 0.95, before), effects.mean, 0.5)

    def refit(self, weights, before):
        return self.judged(self.effects(None if weights is None else int(np.argmin(weights.diagonal(1)))), before)

    def test_of_a_cycle_it_keeps_the_least_moran(self):
        weights, history = prune(self.path, self.refit, 50)
        graph = Graph.from_sparse(self.path)
        morans = [Moran(self.effects(missing).mean, graph, permutations=0).I for missing in (0, 2, 4, 1)]
        np.testing.assert_allclose(history.moran, morans)
        assert history.stop.tolist() == ["", "", "", "cycle"]
        assert history.restored.tolist() == [0, 1, 1, 1]
        assert history.chosen.idxmax() == 2 + np.argmin(morans[1:]) == 2
        assert weights.diagonal(1).tolist() == weights.diagonal(-1).tolist() == [1, 1, 0, 1, 1]

    def test_noise_does_not_flip_a_border(self):
        gaps = iter([1.0, -0.01, 0.01, -0.01])

        def refit(_, before):
            effects = Moments((np.arange(6) > 2) * (2 * 1.959964 + next(gaps)), np.ones(6), np.full(6, 0.01))
            return self.judged(effects, before)

        assert prune(self.path, refit, 3).history.stop.tolist() == ["fixed point"]


def test_what_cannot_be_adapted_is_refused():
    with pytest.raises(spmlm.InputError, match="spatial structure"):
        spmlm.adapt(spmlm.mlm(SALES.formula, SALES.data, SALES.areas))
    with spmlm.mlcar(SALES.formula, SALES.data, SALES.areas) as model:
        with pytest.raises(spmlm.InputError, match="Did you mean 'draws'"):
            spmlm.adapt(model, draw=10)
        pm.Normal("mine")
    with pytest.raises(spmlm.InputError, match="would lose 'mine'"):
        spmlm.adapt(model)


def test_liverpool_ends_by_itself_near_the_dense_trial_and_seeds_agree():
    model = cases.model("liverpool_area_lag")
    first, second = (spmlm.adapt(model, random_seed=seed, progressbar=False) for seed in (1, 2))
    cut, other = first.boundaries().cut, second.boundaries().cut
    assert first.history.stop.iloc[-1] in ("fixed point", "cycle")
    assert (len(cut), cut.sum(), len(first.areas.islands)) == (837, pytest.approx(255, abs=8), pytest.approx(3, abs=1))
    assert first.summary().loc["lambda_LSOA11CD", "mean"] == pytest.approx(0.90, abs=0.01)
    assert (cut & other).sum() / (cut | other).sum() >= 0.95
    with pytest.warns(spmlm.ConvergenceWarning, match="max_rounds=1.*the last round's W"):
        assert spmlm.adapt(model, max_rounds=1, **QUIET).history.stop.tolist() == ["max_rounds"]
