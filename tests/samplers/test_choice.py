import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import spmlm_pymc as spmlm
from benchmarks.simulation import voronoi
from spmlm_pymc import _limits
from spmlm_pymc.backend import spec_of
from spmlm_pymc.fitting import sampling
from spmlm_pymc.linalg.pattern import factor_cost
from spmlm_pymc.samplers import centred_moments, choice, dear_factor
from spmlm_pymc.samplers.standardised import search


def panel(n_areas, n_periods, time, **options):
    areas, _ = voronoi(n_areas, rng := np.random.default_rng(0))
    rows = pd.MultiIndex.from_product([areas.ids, range(n_periods)], names=["area", "year"]).to_frame(index=False)
    effects = {"area:year": spmlm.SpaceTime(spmlm.Leroux(areas), time)}
    rows["y"] = rng.poisson(5, len(rows))
    return spmlm.multilevel("y ~ (1 | area:year)", rows, effects=effects, **options)


def test_the_cost_of_a_factor_is_half_the_sum_of_its_squared_heights():
    path = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(50, 50))
    assert factor_cost(path) == (49 * 2**2 + 1) / 2
    assert factor_cost(sparse.csr_array(np.ones((50, 50)))) == sum(k**2 for k in range(51)) / 2


def test_only_a_factor_that_fills_in_is_too_dear():
    assert dear_factor(spec_of(panel(300, 10, spmlm.AR1()))) is None
    assert dear_factor(spec_of(panel(1000, 40, spmlm.IID()))) is None
    assert "40,000 effects" in dear_factor(spec_of(panel(1000, 40, spmlm.AR1())))


@pytest.fixture
def every_panel_is_dear(monkeypatch):
    def stop(model, settings):
        raise InterruptedError

    monkeypatch.setattr(sampling, "sample_nuts", stop)
    monkeypatch.setattr(choice, "_MARGIN", 1e-4)
    monkeypatch.setattr(choice, "_GAIN", 1e4)


@pytest.mark.usefixtures("every_panel_is_dear")
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_auto_takes_nuts_for_a_dear_factor_unless_it_can_be_interpolated(family, monkeypatch):
    model, options = panel(60, 5, spmlm.AR1(), family=family), {"draws": 10, "chains": 1, "progressbar": False}
    with pytest.warns(spmlm.DataWarning, match="NUTS samples this model"), pytest.raises(InterruptedError):
        spmlm.fit(model, **options)
    monkeypatch.setattr(search, "_FORCED", True)
    with pytest.warns(spmlm.ConvergenceWarning):
        assert "interpolated" in spmlm.fit(model, **options).info["method"]
    monkeypatch.setattr(choice, "_GAIN", 1)
    with pytest.warns(spmlm.DataWarning, match="NUTS samples this model"), pytest.raises(InterruptedError):
        spmlm.fit(model, **options)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_memory_of_the_factors_is_that_of_the_threads_asked_for(family, monkeypatch):
    monkeypatch.setattr(_limits, "free_memory", lambda: 2**27)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "512")
    model, options = panel(60, 5, spmlm.AR1(), family=family), {"draws": 20, "tune": 20, "progressbar": False}
    with pytest.raises(spmlm.InputError, match=r"threads=512, the Cholesky factors .* Use fewer threads"):
        spmlm.fit(model, **options)
    assert spmlm.fit(model, threads=2, **options).info["threads"] == 2


def test_the_moments_of_the_effects_count_a_factor_for_each_thread(monkeypatch):
    model = panel(60, 5, spmlm.AR1())
    spec, fit = spec_of(model), spmlm.fit(model, draws=20, tune=20, progressbar=False)
    (group,) = spec.groups
    monkeypatch.setattr(_limits, "free_memory", lambda: 2**27)
    with pytest.raises(spmlm.InputError, match="threads=512, the Cholesky factors"):
        centred_moments(spec, fit._posterior, group, group.terms[0], threads=512)


def test_a_factor_that_does_not_fit_is_refused_before_it_is_made(monkeypatch):
    model = panel(1000, 10, spmlm.AR1())
    monkeypatch.setattr(_limits, "free_memory", lambda: 2**26)
    with pytest.raises(spmlm.InputError, match="The Cholesky factor of the effects would need"):
        spmlm.fit(model, sampler="gibbs", draws=10)
