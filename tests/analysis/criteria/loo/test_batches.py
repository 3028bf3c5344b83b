"""The short cuts of LOO give what the plain way gives, which the other files hold against refits."""

import numpy as np
import pytest

from spmlm_pymc.analysis.criteria.loo import normal
from spmlm_pymc.analysis.criteria.loo.choice import outcome_of
from spmlm_pymc.analysis.criteria.loo.groups import folds_of
from tests.analysis.worlds import invented
from tests.dense import Scenario


@pytest.mark.parametrize("family", ["gaussian", "negative_binomial", "ordinal"])
def test_folds_in_a_batch_get_what_each_gets_alone_under_any_number_of_draws(family):
    scenario = Scenario({"g": "Leroux"}, family=family, n_rows=40)
    fit = invented(scenario.model(scenario.simulate(np.random.default_rng(0))[1]), draws=12, cutpoints=[-1, 0, 1])
    outcome, folds = outcome_of(fit._spec, fit._posterior), folds_of(scenario.codes["g"] - 1)
    batched = list(outcome.in_batches(folds))
    assert len(batched) == len(folds)
    fewer = outcome_of(fit._spec, fit._posterior.isel(chain=[0]))  # whose 12 draws do not fill the lanes
    fewer.typical = outcome.typical
    for i, plain, integrated in batched:
        np.testing.assert_allclose(plain[:12], fewer.plain(folds[i]), atol=1e-9)
        np.testing.assert_allclose(integrated, outcome.integrated(folds[i], wide=False), atol=1e-9)
        np.testing.assert_allclose(integrated[:12], fewer.integrated(folds[i], wide=False), atol=1e-9)


def test_a_prior_whose_weights_are_too_many_to_hold_is_written_in_fewer(monkeypatch):
    scenario = Scenario({"g": "SAR"}, family="poisson", slopes=1)
    fit = invented(scenario.model(scenario.simulate(np.random.default_rng(0))[1]), draws=20)
    space = outcome_of(fit._spec, fit._posterior).space
    directions = space.directions(np.flatnonzero(scenario.codes["g"] == 3), wide=True)
    expected = normal.Normal.of_prior(space).along(directions, slice(None))
    monkeypatch.setattr(normal, "_MOST_WEIGHTS", 50)
    for found, exact in zip(normal.Normal.of_prior(space).along(directions, slice(None)), expected, strict=True):
        np.testing.assert_allclose(found, exact, atol=1e-7)
