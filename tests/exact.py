"""Exact posteriors by dense algebra and importance sampling. It shares no algebra with the package.

The model is y = ρWy + Xβ + Δθ + ε, or a logit or Poisson regression on Xβ + Δθ + offset, under the papers' conjugate
priors. The hyperparameters h are drawn from a multivariate t. The latent x = (β, γ, θ) is then drawn from the normal
q(x | h), which is its exact conditional for a Gaussian outcome. The weight is
p(y | x, h) p(x | h) p(h) / t(h) q(x | h).
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special, stats

from tests.dense import standardised

CHANCES = np.array([0.025, 0.5, 0.975])
PRIOR_VARIANCE = 1000  # of β and γ
# The log-likelihood of a row is yη − b(η). These are b and its first two derivatives.
CUMULANTS = {
    "poisson": (np.exp, np.exp, np.exp),
    "bernoulli": (lambda eta: np.logaddexp(0, eta), special.expit, lambda eta: 0.25 / np.cosh(eta / 2) ** 2),
}


@dataclass
class Posterior:
    """Weighted draws, with a column for each value."""

    draws: pd.DataFrame
    weights: np.ndarray

    @property
    def ess(self):
        return 1 / (self.weights @ self.weights)

    def quantiles(self):
        found = np.quantile(self.draws, CHANCES, axis=0, weights=self.weights, method="inverted_cdf")
        return pd.DataFrame(found.T, self.draws.columns, CHANCES)


@dataclass
class Problem:
    """A model of one group. θ has a row for each area and a column for each term, and is flattened by rows."""

    y: pd.Series
    X: pd.DataFrame  # without the intercept
    home: pd.Series  # each row's area; its name is the group's
    adjacency: pd.DataFrame  # binary, with the areas' ids
    kind: str  # "IID", "Leroux", "SAR", or "ICAR" on a connected map
    slopes: pd.DataFrame | None = None
    Z: pd.DataFrame | None = None  # θ = λMθ + Zγ + ζ
    W: np.ndarray | None = None
    family: str = "gaussian"
    offset: np.ndarray | float = 0.0

    def __post_init__(self):
        group, ids, A = self.home.name, self.adjacency.index, self.adjacency.to_numpy()
        ones = pd.Series(1.0, self.X.index, name="Intercept")
        X, terms = pd.concat([ones, self.X], axis=1), pd.concat([ones, self.slopes], axis=1)
        self.Z = pd.DataFrame(index=ids) if self.Z is None else self.Z.loc[ids]
        self.y, self.terms, self.n_fixed = self.y.to_numpy(float), list(terms), X.shape[1] + self.Z.shape[1]
        self.names = [f"beta[{name}]" for name in X] + [f"gamma_{group}[{name}]" for name in self.Z]
        self.names += [f"theta_{group}[{area},{term}]" for area in ids for term in terms]
        self.R, self.M = np.diag(A.sum(axis=1)) - A, standardised(A)
        self.MM = self.M.T @ self.M

        # The ICAR's effects sum to zero, so x holds their coordinates in a basis of that subspace.
        self.basis = linalg.orth(self.R) if self.kind == "ICAR" else np.eye(len(ids))
        self.reduced = self.basis.T @ self.R @ self.basis
        self.expand = linalg.block_diag(np.eye(self.n_fixed), np.kron(self.basis, np.eye(len(self.terms))))
        delta = np.eye(len(ids))[[ids.get_loc(area) for area in self.home], :, None] * terms.to_numpy(float)[:, None]
        columns = [X.to_numpy(float), np.zeros((len(X), self.Z.shape[1])), delta.reshape(len(X), -1)]
        self.design = np.hstack(columns) @ self.expand
        self.gram = self.design.T @ self.design
        lagged = np.zeros((1, 1)) if self.W is None else standardised(self.W)
        self.Wy, self.eigenvalues = 0 * self.y if self.W is None else lagged @ self.y, np.linalg.eigvals(lagged)
        self.projected = self.design.T @ np.column_stack([self.y, self.Wy])

        self.ranges = {f"lambda_{group}": {"Leroux": (0, 1), "SAR": (-1, 1)}.get(self.kind)}
        self.ranges["rho"] = None if self.W is None else (-1, 1)
        self.ranges = {name: ends for name, ends in self.ranges.items() if ends}
        self.dimension = len(self.ranges) + (self.family == "gaussian") + sum(range(len(self.terms) + 1))

    def hyperparameters(self, point):
        """From unbounded coordinates: the values by name, Ω = Σ⁻¹, and the coordinates' log prior."""
        values, log_prior, free, group, p = {}, 0.0, iter(point), self.home.name, len(self.terms)
        for (name, (low, high)), u in zip(self.ranges.items(), free, strict=False):
            values[name] = low + (high - low) * special.expit(u)
            log_prior += special.log_expit(u) + special.log_expit(-u)
        if self.family == "gaussian":  # 1/σe² ~ Gamma(0.01, rate 0.01)
            values["sigma2_e"] = np.exp(-(u := next(free)))
            log_prior += 0.01 * (u - np.exp(u))

        # Ω = LLᵀ. Under Wishart(I, df P), Lᵢᵢ² ~ χ²(P − i) and the rest of L is standard normal (Bartlett).
        L = np.zeros((p, p))
        L[np.tril_indices(p)] = list(free)
        logs = np.diag(L).copy()
        np.fill_diagonal(L, np.exp(logs))
        log_prior += (p - np.arange(p)) @ logs - np.sum(L**2) / 2 if p > 1 else 0.01 * (2 * logs[0] - L[0, 0] ** 2)
        sigma = np.linalg.inv(L).T @ np.linalg.inv(L)
        for i, term in enumerate(self.terms):
            values[f"sigma2_{group}[{term}]"] = sigma[i, i]
            for j, other in enumerate(self.terms[:i]):
                values[f"corr_{group}[{other},{term}]"] = sigma[i, j] / np.sqrt(sigma[i, i] * sigma[j, j])
        return values, L @ L.T, log_prior

    def prior_precision(self, lam, omega):
        """The precision of x, and its log-determinant."""
        identity, k, q = np.eye(len(self.R)), self.n_fixed, self.Z.shape[1]
        match self.kind:
            case "IID":
                K = identity
            case "Leroux":
                K = lam * self.R + (1 - lam) * identity
            case "ICAR":
                K = self.reduced
            case "SAR":
                K = identity - lam * (self.M + self.M.T) + lam**2 * self.MM
        Q = np.eye(len(self.gram)) / PRIOR_VARIANCE
        Q[k:, k:] = np.kron(K, omega)
        if q:  # the rest of |(I − λM)θ − Zγ|² / σ²
            Z = self.Z.to_numpy()
            Q[k - q : k, k - q : k] += Z.T @ Z * omega
            Q[k - q : k, k:] = -Z.T @ (identity - lam * self.M) * omega
            Q[k:, k - q : k] = Q[k - q : k, k:].T
        return Q, len(omega) * np.linalg.slogdet(K)[1] + len(K) * np.linalg.slogdet(omega)[1]

    def expand_likelihood(self, x):
        """Approximate a logit or Poisson log-likelihood near x by xᵀb − xᵀGx/2."""
        if self.family != "gaussian":
            linear = self.design @ x
            _, mean, variance = (function(linear + self.offset) for function in CUMULANTS[self.family])
            self.G = (self.design.T * variance) @ self.design
            self.b = self.design.T @ (self.y - mean + variance * linear)

    def draw(self, point, noise):
        """The hyperparameters by name, a draw of x from q, and log p(y, x, h) − log q(x | h) up to a constant."""
        values, omega, log_weight = self.hyperparameters(point)
        Q, logdet = self.prior_precision(values.get(f"lambda_{self.home.name}"), omega)
        rho, variance = values.get("rho", 0), values.get("sigma2_e")
        G, b = (self.gram / variance, self.projected @ [1, -rho] / variance) if variance else (self.G, self.b)
        root = np.linalg.cholesky(Q + G)
        x = linalg.solve_triangular(root.T, linalg.solve_triangular(root, b, lower=True) + noise)
        if variance:
            log_weight += np.log(np.abs(1 - rho * self.eigenvalues)).sum() - len(self.y) * np.log(variance) / 2
            log_weight += x @ b - x @ G @ x / 2 - np.sum((self.y - rho * self.Wy) ** 2) / variance / 2
        else:
            eta = self.design @ x + self.offset
            log_weight += self.y @ eta - CUMULANTS[self.family][0](eta).sum()
        return values, x, log_weight + (logdet - x @ Q @ x + noise @ noise) / 2 - np.log(np.diag(root)).sum()

    def first_proposal(self):
        """The centre and shape of a normal approximation to the hyperparameters' posterior."""
        point, zero = np.zeros(self.dimension), np.zeros(len(self.gram))
        x = zero
        for _ in range(15):  # Newton's method
            self.expand_likelihood(x)
            x = self.draw(point, zero)[1]
        bounds = [(-12, 12)] * self.dimension
        return optimize.minimize(lambda h: -self.draw(h, zero)[2], point, bounds=bounds).x, np.eye(len(point)) / 20

    def posterior(self, n_draws, rng):
        """Four short rounds adapt the proposal, and only the last round's draws are kept."""
        centre, shape = self.first_proposal()
        for n in (200, 200, 300, n_draws // 8, n_draws):
            proposal = stats.multivariate_t(centre, shape, df=6)
            points = proposal.rvs(n, random_state=rng).reshape(n, -1)
            drawn = (self.draw(point, rng.standard_normal(len(self.gram))) for point in points)
            values, x, log_weights = zip(*drawn, strict=True)
            weights = special.softmax(log_weights - proposal.logpdf(points))
            gentle = np.minimum(weights, np.sort(weights)[-20])
            centre, shape = np.average(points, axis=0, weights=gentle), np.cov(points.T, aweights=gentle)
            self.expand_likelihood(np.average(x, axis=0, weights=gentle))
        return Posterior(pd.DataFrame(values).join(pd.DataFrame(x @ self.expand.T, columns=self.names)), weights)


def quantile_error(draws, values, weights, chance):
    """How far (chain, draw) draws lie from weighted values at a quantile of those, in Monte Carlo errors.

    The errors are those of this quantile. In a tail they can be half as large again as the bulk ESS suggests.
    """
    import arviz as az

    values, weights = values[weights > 0], weights[weights > 0]  # the others may be NaN
    cut = np.quantile(values, chance, weights=weights, method="inverted_cdf")
    below = 1.0 * (draws < cut)
    ours = chance * (1 - chance) / float(az.ess(below, method="mean"))
    theirs = np.sum((weights * ((values < cut) - chance)) ** 2)
    return (below.mean() - chance) / np.sqrt(ours + theirs)
