"""Marginal likelihoods of any subset of a scenario's rows, by dense algebra, so that leaving out is a true refit."""

import numpy as np
from scipy import linalg, optimize, special, stats

import spmlm_pymc as spmlm
from tests.dense import ranges

SURE = 1e6  # the shape of a prior that pins its parameter


def pinned(scenario, **own):
    """Priors that fix every hyperparameter, and the values at which they do."""
    truth = {"sigma2_e": 0.2, "rho": 0.5} if scenario.lag else {"sigma2_e": 0.2}
    given = {"beta": {"Intercept": (0.3, 1), "x1": (-0.2, 0.5)}, **own}
    given |= {"gamma": (0.1, 0.3)} if scenario.covariates else {}
    given |= {"sigma2_e": (SURE, 0.2 * SURE)} if scenario.family in ("gaussian", "student_t") else {}
    given |= {"rho": 0.5} if scenario.lag else {}
    given |= {"sigma2": (SURE, 0.8 * SURE)} if scenario.kinds else {}
    given |= {kind.replace("bda", ""): 0.7 for one in scenario.kinds.values() for kind in ranges(one)}
    for group, terms in scenario.terms.items():
        truth |= {f"sigma2_{group}": np.full(len(terms), 0.8), f"lambda_{group}": 0.7, f"phi_{group}": 0.7}
    return spmlm.Priors(**given), truth


def predictor_law(scenario, truth):
    """The mean and covariance of η under the prior, given the hyperparameters."""
    mean = scenario.X @ [0.3, -0.2] + scenario.data.off.to_numpy()
    covariance = scenario.X @ np.diag([1, 0.25]) @ scenario.X.T
    for group in scenario.kinds:
        (response, matrix), delta = scenario.effect_law(group, truth), scenario.delta(group)
        mean = mean + 0.1 * delta @ response.sum(axis=1)
        covariance = covariance + delta @ (matrix + 0.09 * response @ response.T) @ delta.T
    return mean, covariance


def outcome_law(scenario, truth):
    """Those of a Gaussian outcome."""
    mean, covariance = predictor_law(scenario, truth)
    spread, noise = scenario.filters(truth)
    return spread @ mean, spread @ covariance @ spread.T + noise @ noise.T


def normal_evidence(law, y, rows):
    factor = np.linalg.cholesky(law[1][np.ix_(rows, rows)])
    z = linalg.solve_triangular(factor, (y - law[0])[rows], lower=True)
    return -(z @ z + len(z) * np.log(2 * np.pi)) / 2 - np.log(np.diag(factor)).sum()


class Sampled:
    """log p(some rows) for any row-wise `log_density(η)`, by importance sampling around that subset's own mode."""

    def __init__(self, law, log_density, n=6000):
        values, vectors = np.linalg.eigh(law[1])
        self.mean, self.root = law[0], (vectors * np.sqrt(np.abs(values)))[:, values > 1e-9]
        self.log_density = log_density
        self.noise = stats.multivariate_t(np.zeros(self.root.shape[1]), df=10, seed=0)
        self.draws = self.noise.rvs(n)
        self.log_noise = self.noise.logpdf(self.draws)

    def evidence(self, rows):
        """With its Monte Carlo error."""

        def stencil(z, step):
            return self.log_density(self.mean + self.root @ z + np.array([[-step], [0], [step]])) * rows

        def loss(z):
            below, here, above = stencil(z, 1e-5)
            return z @ z / 2 - here.sum(), z - (above - below) / 2e-5 @ self.root

        mode = optimize.minimize(loss, np.zeros(self.root.shape[1]), jac=True, method="L-BFGS-B", tol=1e-4).x
        weights = np.maximum([-1, 2, -1] @ stencil(mode, 0.5) / 0.25, 0)
        factor = np.linalg.cholesky(np.linalg.inv(np.eye(len(mode)) + self.root.T * weights @ self.root))
        z = mode + self.draws @ factor.T
        logs = self.log_density(self.mean + z @ self.root.T) @ rows - (z**2 + np.log(2 * np.pi)).sum(axis=1) / 2
        logs += np.log(np.diag(factor)).sum() - self.log_noise
        value = special.logsumexp(logs) - np.log(len(logs))
        return value, np.exp(logs - value).std() / np.sqrt(len(logs))


def monte_carlo_error(density):
    """That of each fold's harmonic mean, from (chain, draw, fold) densities with two draws to an effective one."""
    flat = density.to_numpy().reshape(-1, density.shape[-1])
    weights = special.softmax(-flat, axis=0) * len(flat)
    return weights.std(axis=0) * np.sqrt(2 / len(flat))
