"""A prior, a structure and a mapper from outside the package need no edit within it."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import spmlm_pymc as spmlm
from spmlm_pymc.linalg import Entries
from spmlm_pymc.mappers import Mapper, Projector
from spmlm_pymc.priors import Gamma, Parameter, Positive, Prior
from spmlm_pymc.structures import Component, Structure

KNOTS = np.array([0.0, 1, 1.5, 3, 4, 6])
GAPS, EACH = np.diff(KNOTS), np.arange(len(KNOTS))


@dataclass(frozen=True)
class LogNormal(Prior):
    median: float

    def log_density(self, value, xp=np):
        return -2 * xp.log(value / self.median) ** 2 - xp.log(value) - np.log(np.pi / 2) / 2

    def draw(self, rng):
        return self.median * np.exp(rng.normal(0, 0.5))

    def __str__(self):
        return f"LogNormal({self.median})"


@dataclass(frozen=True, eq=False, repr=False)
class Fading(Structure):
    """Effects at the knots s have the sd exp(−tilt·s/6) and the correlation exp(−distance/range). K is no sum of a few
    fixed matrices, so each entry has its own weight."""

    parameters = (Parameter("range", Positive(), Gamma(4, 2)), Parameter.uniform("tilt", -1, 1))
    n_effects = len(KNOTS)
    entries = Entries(np.append(EACH, EACH[1:]), np.append(EACH, EACH[:-1]), np.ones(11), np.arange(11))

    def weights(self, h, xp=np):
        a = xp.exp(-GAPS / xp.expand_dims(h["range"], -1))
        scale, extra = xp.exp(xp.expand_dims(h["tilt"], -1) * KNOTS / 6), a**2 / (1 - a**2)
        diagonal = (1 + xp.dot(extra, np.eye(5, 6) + np.eye(5, 6, 1))) * scale**2
        return xp.concatenate([diagonal, -extra / a * scale[..., 1:] * scale[..., :-1]], axis=-1)

    def logdet(self, h, xp=np):
        return h["tilt"] * KNOTS.sum() / 3 - xp.log1p(-xp.exp(-2 * GAPS / xp.expand_dims(h["range"], -1))).sum(axis=-1)


class Between(Mapper):
    """A row shares the effects of the two knots around its column `km`."""

    ids, columns = pd.Index(KNOTS), ("km",)

    def select(self, formula, group, table):
        return table["km"].to_numpy()

    def project(self, values):
        left = np.searchsorted(KNOTS, values).clip(1, 5) - 1
        share = (values - KNOTS[left]) / GAPS[left]
        return Projector(np.column_stack([left, left + 1]), np.column_stack([1 - share, share]))


RNG = np.random.default_rng(0)
ROWS = pd.DataFrame({"road": "A1", "km": RNG.uniform(0, 6, 12), "x": RNG.normal(size=12)})
ROWS["gaussian"] = np.sin(ROWS.km) + RNG.normal(0, 0.5, 12)
ROWS["poisson"] = RNG.poisson(np.exp(np.sin(ROWS.km)))
NEW = pd.DataFrame({"road": "A1", "km": [0.3, 2.2, 5.9], "x": [0, 1, -1]})


def model(family):
    noise = {"sigma_e": LogNormal(0.8)} if family == "gaussian" else {}
    priors = spmlm.Priors(beta=(0, 0.4), sigma=LogNormal(0.6), **noise)
    effects = {"road": Component(Between(), Fading())}
    return spmlm.multilevel(f"{family} ~ x + (1 | road)", ROWS, effects=effects, family=family, priors=priors)


@cache
def exact(family):
    """Draws from the prior with their weights, the expected outcomes of the new rows, and each row's score."""
    n = 20_000 if family == "gaussian" else 200_000
    rng, rows = np.random.default_rng(1), pd.concat([ROWS, NEW])
    h = {"range_road": rng.gamma(4, 0.5, n), "tilt_road": rng.uniform(-1, 1, n)}
    h["sigma2_road"], sigma_e = (0.6 * rng.lognormal(0, 0.5, n)) ** 2, 0.8 * rng.lognormal(0, 0.5, n)
    sd = np.exp(-np.outer(h["tilt_road"], KNOTS / 6)) * np.sqrt(h["sigma2_road"])[:, None]
    among = np.exp(-np.abs(KNOTS[:, None] - KNOTS) / h["range_road"][:, None, None]) * sd[:, None] * sd[:, :, None]
    hats = np.column_stack([np.interp(rows.km, KNOTS, one) for one in np.eye(6)])
    X, y = np.column_stack([np.ones(15), rows.x]), ROWS[family].to_numpy()
    if family == "poisson":
        theta = (np.linalg.cholesky(among) @ rng.standard_normal((n, 6, 1)))[:, :, 0]
        means = np.exp(theta @ hats.T + rng.normal(0, 0.4, (n, 2)) @ X.T)
        each = stats.poisson.logpmf(y, means[:, :12])
        total, means = each.sum(axis=1), means[:, 12:]
    else:  # β and θ integrate out
        joint = hats @ among @ hats.T + 0.16 * X @ X.T
        precision = np.linalg.inv(joint[:, :12, :12] + sigma_e[:, None, None] ** 2 * np.eye(12))
        pulls, diagonal = precision @ y, np.einsum("nii->ni", precision)
        each = stats.norm.logpdf(pulls / diagonal, scale=diagonal**-0.5)
        total = (np.linalg.slogdet(precision)[1] - pulls @ y) / 2
        means = np.einsum("nij,nj->ni", joint[:, 12:, :12], pulls)
    scores = special.logsumexp(total) - special.logsumexp(total[:, None] - each, axis=0)
    return h, special.softmax(total), means.T, scores


@pytest.mark.parametrize(
    ("family", "sampler"),
    [("gaussian", "gibbs"), ("poisson", "gibbs"), pytest.param("gaussian", "nuts", marks=pytest.mark.slow)],
)
def test_the_posterior_predictions_and_loo_are_those_of_weighted_draws_from_the_prior(family, sampler):
    fit = spmlm.fit(model(family), sampler=sampler, random_seed=0, progressbar=False)
    (h, weights, means, scores), summary = exact(family), fit.summary().rename(lambda name: name.split("[")[0])
    error = np.sqrt(weights @ weights + 1 / summary.ess_bulk.min())  # in posterior standard deviations
    assert error < 0.06
    for name, draws in h.items():
        assert summary.loc[name, "mean"] == pytest.approx(weights @ draws, abs=4.5 * error * summary.sd[name]), name
    found = fit.predict(NEW)
    assert np.all(np.abs(found["mean"] - means @ weights) < 4.5 * error * found.sd)
    np.testing.assert_allclose(fit.pointwise()["elpd_loo"], scores, atol=4.5 * error)


def test_the_model_prints_them_and_a_saved_fit_refuses_their_code(tmp_path):
    for text in ("Fading()", "LogNormal(0.6) on the sd", "range_road", "Gamma(4, rate 2)", "Uniform(-1, 1)"):
        assert text in str(model("gaussian"))
    with pytest.raises(spmlm.InputError, match="your own mapper Between"):
        spmlm.fit(model("gaussian"), draws=20, progressbar=False).save(tmp_path / "fit.nc")
