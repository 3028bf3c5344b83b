"""Columbus (Anselin 1988) and Lucas County (spData), against the estimates of R's spatialreg."""

import numpy as np
import pytest

import spmlm_pymc as spmlm
from benchmarks import cases

TERMS = cases.LUCAS_TERMS


def summary(formula, rows, **weights):
    return spmlm.fit(spmlm.multilevel(formula, rows, **weights), random_seed=1, progressbar=False).summary()


def test_columbus_agrees_with_its_bayesian_error_model():
    crime, weights = cases.linked_rows("columbus/neighbourhoods.csv")
    found = summary("CRIME ~ INC + HOVAL", crime, error=weights).loc[["beta[INC]", "beta[HOVAL]", "rho_e"]]
    assert ((found["mean"] - [-0.946, -0.299, 0.566]).abs() < found.sd / 3).all()
    np.testing.assert_allclose(found.sd, [0.402, 0.100, 0.154], rtol=0.1)


@pytest.mark.parametrize(
    ("option", "durbin", "expected"),
    [
        ("lag", False, [0.523, 0.578]),
        ("error", False, [0.619, 0.625]),
        ("lag", True, [0.538, 0.621]),
        ("error", True, [0.534, 0.696]),
    ],
)
def test_lucas_agrees_with_maximum_likelihood(option, durbin, expected):
    sales, weights = cases.linked_rows("lucas/sales.csv")
    found = summary(f"log(price) ~ {TERMS}" + f" + lag({TERMS})" * durbin, sales, **{option: weights})
    found = found.loc[["rho" if option == "lag" else "rho_e", "beta[log(TLA)]"]]
    assert ((found["mean"] - expected).abs() < found.sd / 3).all()
