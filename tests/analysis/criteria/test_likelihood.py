import arviz as az
import numpy as np
import pytest
from scipy import stats

import spmlm_pymc as spmlm
from spmlm_pymc import _limits
from spmlm_pymc.analysis import linear
from tests.analysis.worlds import FAMILIES, dense, eta, family_fit, flat, kernel, lag_fit, law, table

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(linear, "_CELLS", 700)


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_matches_scipy(family):
    data = table()
    fit = family_fit(family, data, draws=20)
    found, rows, y = fit.log_likelihood(), law(family, fit, data), data[FAMILIES[family][0]]
    assert found.dims == ("chain", "draw", "row")
    expected = rows.logpdf(y) if family == "gaussian" else rows.logpmf(y)
    np.testing.assert_allclose(found.values.reshape(40, -1), expected, rtol=1e-10)


@_limits.serial_blas()
def test_with_a_lag_each_row_is_conditioned_on_the_others():
    data = table(40)
    fit, w, y = lag_fit(data, reach=150, draws=20), dense(kernel(data, 150)), data.y.to_numpy()
    assert not w.any(axis=1).all()  # some rows are isolated
    found = fit.log_likelihood().values.reshape(40, -1)
    for draw in (0, 39):
        inverse = np.linalg.inv(np.eye(40) - flat(fit, "rho")[draw] * w)
        mean, cov = inverse @ eta(fit, data)[draw], flat(fit, "sigma2_e")[draw] * inverse @ inverse.T
        whole = stats.multivariate_normal(mean, cov).logpdf(y)
        for i, rest in enumerate(~np.eye(40, dtype=bool)):
            others = stats.multivariate_normal(mean[rest], cov[rest][:, rest]).logpdf(y[rest])
            assert found[draw, i] == pytest.approx(whole - others, abs=1e-9)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
def test_arviz_takes_it_once_it_is_asked_for():
    data = table()
    fits = {"lag": lag_fit(data), "none": family_fit("gaussian", data)}
    assert not hasattr(fits["lag"].idata, "log_likelihood")
    for fit in [*fits.values(), fits["lag"]]:
        fit.log_likelihood(integrated=True)
    ours, theirs = spmlm.compare(fits), az.compare({name: fit.idata for name, fit in fits.items()})
    assert list(theirs.index) == list(ours.index)
    loo = az.loo(fits["lag"].idata, reff=1.0)
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(ours.elpd_loo["lag"], abs=1e-6)
    # One generation of ArviZ divides the variance by N, and the other by N − 1.
    assert loo.se == pytest.approx(ours.se["lag"], rel=1 / 60)


def test_too_large_a_one_is_refused(monkeypatch):
    fit = family_fit("gaussian", table())
    monkeypatch.setattr(_limits, "_SMALL", 0)
    monkeypatch.setattr(_limits, "free_memory", lambda: 1000)
    with pytest.raises(spmlm.InputError, match=r"60 rows under 400 draws.*compare"):
        fit.log_likelihood()
