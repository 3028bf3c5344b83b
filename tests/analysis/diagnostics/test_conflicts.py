import warnings

import numpy as np
import pandas as pd
import pytest

import spmlm_pymc as spmlm
from tests.analysis.worlds import sampled, town

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame({"area": np.repeat(town(5).ids, 8), "x": RNG.normal(size=200), "people": 1e5})
ETA = 2 * ROWS.x + np.repeat(RNG.normal(0, 1, 25), 8)
ROWS = ROWS.assign(y=ETA + RNG.normal(0, 0.5, 200), cases=RNG.poisson(100 * np.exp(ETA / 5)))
COUNTS = {"family": "poisson", "exposure": "people"}


@pytest.mark.parametrize(
    ("outcome", "options", "priors", "named"),
    [
        ("cases", COUNTS, spmlm.Priors(beta=(0, 1)), r"beta\[Intercept\]"),
        ("y", {}, spmlm.Priors(beta={"x": (0, 0.3)}), r"beta\[x\]"),
        ("y", {}, spmlm.Priors(beta={"x": (0, 1e-4)}), r"beta\[x\]"),
        ("y", {}, spmlm.Priors(sigma=0.01), r"sigma2_area\[Intercept\]"),
        ("y", {}, spmlm.Priors(sigma2_e=(50, 500)), "sigma2_e"),
        ("I(y / 1000)", {}, "conjugate", "sigma2_e"),
        ("I(y * 1000)", {}, "conjugate", r"beta\[x\]"),
    ],
)
def test_a_prior_that_the_data_contradict_is_named(outcome, options, priors, named):
    with pytest.warns(spmlm.DataWarning, match=f"contradict.*{named} ~"):
        sampled(spmlm.mlcar(f"{outcome} ~ x + (1 | area)", ROWS, town(5), priors=priors, **options))


@pytest.mark.parametrize(
    ("formula", "options", "priors"),
    [
        ("cases ~ x + (1 | area)", COUNTS, spmlm.Priors(beta={"x": (0, 1)})),
        ("y ~ x + (1 | area)", {}, spmlm.Priors(beta={"x": (2, 0.1)}, sigma=1, lam=(5000, 5000))),
        ("y ~ x + (1 | area)", {}, "conjugate"),
        ("I(y + 1e5 * x) ~ x + (1 + x | area)", {}, None),
    ],
)
def test_priors_that_suit_the_data_get_no_note(formula, options, priors):
    with warnings.catch_warnings(action="error", category=spmlm.DataWarning):
        sampled(spmlm.mlcar(formula, ROWS, town(5), priors=priors, **options))
