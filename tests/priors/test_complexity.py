import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, linalg, sparse, special

import spmlm_pymc as spmlm
from spmlm_pymc.backend import spec_of
from spmlm_pymc.priors import PC, PCRange
from spmlm_pymc.priors.complexity import PCDeviation
from tests.analysis.worlds import invented, table, town


def lattice(rows, columns):
    down, across = (sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(n, n)) for n in (rows, columns))
    return sparse.kronsum(down, across).toarray()


PARTS = [lattice(9, 7), lattice(2, 3), lattice(1, 2)]


def share_prior(adjacency, statement):
    return spmlm.BYM2(spmlm.Areas(adjacency)).parameters[0].prior(spmlm.Priors(lam=statement))


def mass_below(prior, value):
    t = np.linspace(-30, 30, 60_001)
    values, log_density = prior.decode(t[None])
    return np.interp(value, values, integrate.cumulative_trapezoid(np.exp(log_density), t, initial=0))


@pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
@pytest.mark.parametrize(("u", "p"), [(0.5, 2 / 3), (0.5, 0.1), (0.02, 0.99), (0.95, 0.5)])
def test_each_prior_keeps_its_statement_in_its_density_and_its_draws(u, p):
    share, rng = share_prior(linalg.block_diag(*PARTS, np.zeros((2, 2))), PC(u, p)), np.random.default_rng(0)
    for prior, below in ((PCDeviation(PC(u, p)), 1 - p), (PCRange(PC(u, p), 3.0), p), (share, p)):
        assert [mass_below(prior, u), mass_below(prior, np.inf)] == pytest.approx([below, 1], abs=2e-3)
        drawn = np.mean([prior.draw(rng) < u for _ in range(4000)])
        assert drawn == pytest.approx(below, abs=4.5 * np.sqrt(p * (1 - p) / 4000))


@pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
def test_the_share_s_prior_is_exponential_in_the_distance_that_dense_eigenvalues_give():
    covariances = [np.linalg.pinv(np.diag(part.sum(axis=0)) - part, hermitian=True, rtol=1e-10) for part in PARTS]
    scaled = [one / np.exp(np.log(np.diag(one)).mean()) for one in covariances]
    excess = np.linalg.eigvalsh(linalg.block_diag(*scaled, np.eye(2))) - 1
    shares = special.expit(np.linspace(-12, 11, 50))[:, None]
    distance = np.sqrt(np.sum(shares * excess - np.log1p(shares * excess), axis=1))
    slope = np.sum(excess - excess / (1 + shares * excess), axis=1) / (2 * distance)
    prior = share_prior(linalg.block_diag(*PARTS, np.zeros((2, 2))), PC(0.5, 2 / 3))
    in_distance = prior.log_density(shares[:, 0]) - np.log(slope)
    np.testing.assert_allclose(in_distance, np.polyval(np.polyfit(distance, in_distance, 1), distance), atol=0.01)


def test_pymc_gets_the_same_density_of_the_share_with_a_finite_gradient():
    prior, share = share_prior(PARTS[0], PC(0.5, 2 / 3)), pt.dscalar()
    density = prior.log_density(share, pt)
    both = pytensor.function([share], [density, pt.grad(density, share)], mode="FAST_COMPILE")
    for value in (1e-9, 0.3, prior.support.upper):
        found, gradient = both(value)
        assert found == pytest.approx(prior.log_density(value))
        assert np.isfinite(gradient)


def test_they_are_printed_and_saved(tmp_path):
    priors = spmlm.Priors(sigma={"area": [PC(1, 0.01), 0.5]}, sigma_e=PC(3, 0.05), lam=PC(0.5, 2 / 3))
    model = spmlm.multilevel("y ~ (1 + x | area)", table(), effects={"area": spmlm.BYM2(town())}, priors=priors)
    for text in ("PC(1, 0.01), HalfStudentT(3, scale 0.5) on the sd", "PC(3, 0.05) on the sd", "PC(0.5, 0.667)"):
        assert text in str(model)
    invented(model).save(tmp_path / "fit.nc")
    assert spec_of(spmlm.load(tmp_path / "fit.nc").model).priors == priors


@pytest.mark.parametrize(
    ("structure", "given", "words"),
    [
        (spmlm.Leroux, {"lam": PC(0.5, 0.5)}, "not BYM2's"),
        (spmlm.BYM2, {"lam": PC(1, 0.01)}, "below 1"),
        (spmlm.BYM2, {"sigma2": PC(1, 0.01)}, "Pass it as sigma="),
        (spmlm.BYM2, {"beta": PC(1, 0.01)}, "takes no PC"),
        (spmlm.BYM2, {"range": PC(1, 0.01)}, "no such parameter"),
    ],
)
def test_they_are_refused_where_they_have_no_meaning(structure, given, words):
    with pytest.raises(spmlm.InputError, match=words):
        spmlm.multilevel("y ~ (1 | area)", table(), effects={"area": structure(town())}, priors=spmlm.Priors(**given))


@pytest.mark.parametrize("pair", [(0.01, 1), (-1, 0.5), ("1", 0.5), (np.nan, 0.5)])
def test_a_statement_needs_a_value_and_a_probability(pair):
    with pytest.raises(spmlm.InputError, match="probability"):
        PC(*pair)
