"""Draws from the prior, against the samplers' density of the same model, and in every table and figure."""

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import spmlm_pymc as spmlm
from spmlm_pymc import PC
from spmlm_pymc.backend import spec_of
from spmlm_pymc.latent import LatentField
from spmlm_pymc.latent.hyper import from_values
from tests.analysis.worlds import flat, kernel, table, town
from tests.geography.maps import grid

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
ROWS = table().assign(year=2000 + np.arange(60) % 5, grade=np.arange(60) % 4, x=lambda rows: rows.x + 3)
WITH_WEALTH = spmlm.Areas(grid(4, area=list(town().ids), wealth=np.arange(16.0)), id="area")


def prior_fit(model, **options):
    return spmlm.fit(model, prior_only=True, random_seed=0, **options)


def is_uniform(values):
    return stats.kstest(np.ravel(values), "uniform").pvalue > 1e-5


MODELS = {
    "slopes": lambda: spmlm.mlcar("y ~ s(east) + x + (1 + x | area)", ROWS, town()),
    "parts": lambda: spmlm.multilevel(
        "count ~ (1 | area) + (1 | year)",
        ROWS,
        effects={"area": spmlm.BYM2(town()), "year": spmlm.RW2()},
        family="poisson",
    ),
    "lags": lambda: spmlm.area_lag("y ~ x + (1 | area)", ROWS, WITH_WEALTH, covariates="wealth", lag=kernel(ROWS)),
    "field": lambda: spmlm.mlm("yes ~ gp(east, north)", ROWS, family="bernoulli"),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_latent_field_s_quadratic_form_is_the_chi_square_that_the_samplers_assume(name):
    spec, fit = spec_of(model := MODELS[name]()), prior_fit(model, draws=250)
    field, values = LatentField(spec), {name: flat(fit, name) for name in spec.variables}
    values["beta"] = field.centred(values["beta"], values)
    x = np.column_stack([*(values[name].reshape(1000, -1) for name in field.spans if name in values), -np.ones(1000)])
    rows, columns, entries, term = field.prior
    weights = field.weights(from_values(spec, values))[:, term]
    squares = np.sum(weights * entries * (2 - (rows == columns)) * x[:, rows] * x[:, columns], axis=1)
    assert is_uniform(stats.chi2.cdf(squares, field.size - field.constraints.shape[0]))
    np.testing.assert_allclose(field.constraints @ x[:, :-1].T, 0, atol=1e-6)


def test_variances_correlations_and_cutpoints_follow_their_priors():
    formula = "grade ~ x + (1 + x + shift | area) + (1 + shift | firm)"
    priors = spmlm.Priors(sigma={"area": PC(1, 0.05)}, lkj={"area": 2}, sigma2={"firm": (3, 2)}, cutpoints=(1, 2))
    fit = prior_fit(spmlm.mlm(formula, ROWS, family="ordinal", priors=priors), draws=500)
    assert is_uniform(0.05 ** np.sqrt(flat(fit, "sigma2_area")))
    assert all(is_uniform(stats.beta(2.5, 2.5, -1, 2).cdf(flat(fit, "corr_area")[:, p, p - 1])) for p in range(3))
    assert all(is_uniform(stats.invgamma(3, scale=2).cdf(one)) for one in flat(fit, "sigma2_firm").T)
    assert is_uniform(stats.beta(3, 3, -1, 2).cdf(flat(fit, "corr_firm")[:, 0, 1]))
    assert is_uniform(stats.norm(1, 2).cdf(flat(fit, "cutpoints")))


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::spmlm_pymc.ConvergenceWarning")
@pytest.mark.parametrize(("outcome", "family"), [("y", "gaussian"), ("count", "negative_binomial")])
def test_tables_and_figures_work_and_say_that_they_show_the_prior(outcome, family, tmp_path):
    fit = prior_fit(spmlm.mlcar(f"{outcome} ~ s(x) + (1 | area)", ROWS, town(), family=family), draws=100)
    for found in (fit.effects(), fit.predict(ROWS), fit.aggregate(), fit.curve("x"), fit.slopes(), fit.summary()):
        assert np.isfinite(found["median"]).all()
    for draw in (fit.plot_map, fit.plot_predictive, lambda: fit.plot_curve("x")):
        pyplot.close(draw().figure)
    fit.save(tmp_path / "fit.nc")
    assert "from the prior alone" in repr(spmlm.load(tmp_path / "fit.nc"))
    spmlm.table({"prior": fit}, tmp_path / "table.md")
    assert "describe the prior alone" in (tmp_path / "table.md").read_text(encoding="utf-8")


@pytest.mark.long
def test_the_report_says_so_first(tmp_path):
    page = spmlm.report(prior_fit(MODELS["slopes"](), draws=100), tmp_path / "page.html").read_text(encoding="utf-8")
    assert "are from the prior alone" in page
    assert "can be trusted" not in page


def test_what_needs_the_outcomes_is_refused():
    fit = prior_fit(model := MODELS["slopes"](), draws=10)
    for call in (
        fit.pointwise,
        fit.log_likelihood,
        lambda: spmlm.compare({"prior": fit}),
        lambda: spmlm.compare({"prior": fit}, leave_out="area"),
        lambda: spmlm.adapt(model, prior_only=True),
    ):
        with pytest.raises(spmlm.InputError, match="prior_only"):
            call()
