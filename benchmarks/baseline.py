"""The sampler of Dong et al. (2015) in NumPy: one block at a time, with ρ and λ drawn from a grid."""

import numpy as np
from scipy import linalg, sparse


def sample_hsar(
    y: np.ndarray, X: np.ndarray, area: np.ndarray, W: sparse.csr_array, M: np.ndarray, iterations: int, seed: int
) -> dict[str, np.ndarray]:
    """Under the conjugate priors. W and M are row-standardised, and `area` holds positions in M."""
    rng, k, j = np.random.default_rng(seed), X.shape[1], len(M)
    grid = np.linspace(-0.999, 0.999, 1999)
    logdet_w, logdet_m = (np.log(np.abs(1 - grid[:, None] * linalg.eigvals(one))).sum(1) for one in (W.toarray(), M))
    lagged, gram, counts, both, square = W @ y, X.T @ X, np.diag(np.bincount(area, minlength=j)), M + M.T, M.T @ M

    def normal(precision: np.ndarray, pull: np.ndarray) -> np.ndarray:
        factor = linalg.cholesky(precision, lower=True, check_finite=False)
        half = linalg.solve_triangular(factor, pull, lower=True, check_finite=False)
        return linalg.solve_triangular(factor.T, half + rng.standard_normal(len(pull)), check_finite=False)

    def from_grid(logdet: np.ndarray, own: np.ndarray, lag: np.ndarray, variance: float) -> float:
        log_density = logdet + (2 * grid * (own @ lag) - grid**2 * (lag @ lag)) / (2 * variance)
        cumulative = np.cumsum(np.exp(log_density - log_density.max()))
        return grid[np.searchsorted(cumulative, rng.random() * cumulative[-1])]

    def inverse_gamma(residual: np.ndarray) -> float:
        return (0.01 + residual @ residual / 2) / rng.gamma(0.01 + len(residual) / 2)

    theta, rho, lam, sigma2_e, sigma2_u, kept = np.zeros(j), 0.0, 0.0, 1.0, 1.0, []
    for _ in range(iterations):
        beta = normal(gram / sigma2_e + np.eye(k) / 1000, X.T @ (y - rho * lagged - theta[area]) / sigma2_e)
        rest = y - X @ beta
        prior = (np.eye(j) - lam * both + lam**2 * square) / sigma2_u
        theta = normal(counts / sigma2_e + prior, np.bincount(area, rest - rho * lagged, j) / sigma2_e)
        rest -= theta[area]
        sigma2_e, sigma2_u = inverse_gamma(rest - rho * lagged), inverse_gamma(theta - lam * (M @ theta))
        rho, lam = from_grid(logdet_w, rest, lagged, sigma2_e), from_grid(logdet_m, theta, M @ theta, sigma2_u)
        kept.append([*beta, rho, lam, sigma2_e, sigma2_u])
    draws = np.array(kept)
    return {"beta": draws[:, :k], **dict(zip(["rho", "lambda", "sigma2_e", "sigma2_u"], draws[:, k:].T, strict=True))}
