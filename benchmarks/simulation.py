"""Simulated maps and rows of any size."""

import numpy as np
import pandas as pd
from scipy import sparse, spatial, special
from scipy.sparse.csgraph import laplacian

import spmlm_pymc as spmlm

FORMULA = "y ~ a + b + c + (1 | area)"
RHO = 0.4


def voronoi(n_areas: int, rng: np.random.Generator) -> tuple[spmlm.Areas, np.ndarray]:
    """The areas, and their centres in the unit square."""
    centres = rng.random((n_areas, 2))
    triangles = spatial.Delaunay(centres).simplices
    links = sparse.csr_array((np.ones(triangles.size), (triangles.ravel(), np.roll(triangles, 1, axis=1).ravel())))
    return spmlm.Areas(links + links.T > 0, ids=pd.RangeIndex(1, n_areas + 1, name="area")), centres


def leroux_root(areas: spmlm.Areas, lam: float) -> np.ndarray:
    """A dense square root of the covariance at unit variance."""
    precision = lam * laplacian(areas.network.weights).toarray() + (1 - lam) * np.eye(len(areas))
    return np.linalg.cholesky(np.linalg.inv(precision))


def simulate(
    n_areas: int, n_rows: int, *, lagged: bool = False, family: str = "gaussian"
) -> tuple[pd.DataFrame, spmlm.Areas, sparse.csr_array | None]:
    """Areas with smooth and rough effects. With `lagged`, each row leans on its ten nearest."""
    rng, lag = np.random.default_rng(0), None
    areas, centres = voronoi(n_areas, rng)
    theta = np.sin(9 * centres[:, 0]) * np.cos(7 * centres[:, 1]) / 2 + rng.normal(0, 0.2, n_areas)
    home, x = np.arange(n_rows) % n_areas, rng.normal(size=(4, n_rows))
    if lagged:
        points = rng.random((n_rows, 2))
        home, nearest = spatial.KDTree(centres).query(points)[1], spatial.KDTree(points).query(points, 11)[1][:, 1:]
        lag = sparse.csr_array((np.full(nearest.size, 0.1), nearest.ravel(), 10 * np.arange(n_rows + 1)))
    y = own = x.sum(axis=0) + theta[home]
    for _ in range(40 * lagged):
        y = own + RHO * (lag @ y)
    if family != "gaussian":  # about ten cases a row, or one event in three
        eta = 0.2 * x[:3].sum(axis=0) + theta[home]
        y = rng.poisson(10 * np.exp(eta)) if family == "poisson" else rng.binomial(1, special.expit(eta - 0.7))
    return pd.DataFrame({"y": y, "a": x[0], "b": x[1], "c": x[2], "area": home + 1}), areas, lag


def panel(n_areas: int, n_periods: int, rng: np.random.Generator) -> tuple[pd.DataFrame, spmlm.Areas]:
    """Simulated counts of about 20 a cell, with Leroux × AR1 effects: λ = φ = 0.8."""
    areas, _ = voronoi(n_areas, rng)
    theta = 0.5 * leroux_root(areas, 0.8) @ rng.normal(size=(n_areas, n_periods))
    for t in range(1, n_periods):
        theta[:, t] = 0.8 * theta[:, t - 1] + 0.6 * theta[:, t]
    cells = pd.MultiIndex.from_product([areas.ids, range(n_periods)], names=["area", "year"]).to_frame(index=False)
    return cells.assign(rate=20 * np.exp(theta.ravel())).assign(y=lambda rows: rng.poisson(rows.rate)), areas
