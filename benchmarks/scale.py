"""Time and peak memory as simulated data grows. Each size runs in a process of its own."""

import multiprocessing
import resource
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from scipy import sparse, spatial
from scipy.sparse.linalg import splu

import spmlm_pymc as spmlm
from benchmarks.timing import timed, verdict
from spmlm_pymc.results import inference_of

FORMULA = "y ~ a + b + c + (1 | area)"
RHO = 0.4


def simulate(
    n_areas: int, n_rows: int, *, lagged: bool = False
) -> tuple[pd.DataFrame, spmlm.Areas, sparse.csr_array | None]:
    """Voronoi areas with smooth and rough effects. With `lagged`, each row leans on its ten nearest."""
    rng = np.random.default_rng(0)
    centres, lag = rng.random((n_areas, 2)), None
    triangles = spatial.Delaunay(centres).simplices
    links = sparse.csr_array((np.ones(triangles.size), (triangles.ravel(), np.roll(triangles, 1, axis=1).ravel())))
    areas = spmlm.Areas(links + links.T > 0, ids=np.arange(1, n_areas + 1))
    theta = np.sin(9 * centres[:, 0]) * np.cos(7 * centres[:, 1]) / 2 + rng.normal(0, 0.2, n_areas)
    home, x = rng.integers(n_areas, size=n_rows), rng.normal(size=(4, n_rows))
    if lagged:
        points = rng.random((n_rows, 2))
        home, nearest = spatial.KDTree(centres).query(points)[1], spatial.KDTree(points).query(points, 11)[1][:, 1:]
        lag = sparse.csr_array((np.full(nearest.size, 0.1), nearest.ravel(), 10 * np.arange(n_rows + 1)))
    y = own = x.sum(axis=0) + theta[home]
    for _ in range(40 * lagged):
        y = own + RHO * (lag @ y)
    return pd.DataFrame({"y": y, "a": x[0], "b": x[1], "c": x[2], "area": home + 1}), areas, lag


def measure(kind: str, n_areas: int, n_rows: int) -> dict[str, object]:
    warnings.simplefilter("ignore", spmlm.DataWarning)
    small, few, _ = simulate(50, 500)
    spmlm.fit(
        spmlm.multilevel(FORMULA, small, effects={"area": spmlm.BYM2(few)}), progressbar=False
    )  # loads the kernels
    data, areas, lag = simulate(n_areas, n_rows, lagged=kind == "HSAR")
    structure = {"Leroux": spmlm.Leroux, "BYM2": spmlm.BYM2, "HSAR": spmlm.SAR}[kind](areas)

    def whole() -> spmlm.Fit:
        model = spmlm.multilevel(FORMULA, data, effects={"area": structure}, lag=lag)
        fit = spmlm.fit(model, random_seed=1, progressbar=False)
        if lag is not None:
            fit.impacts()
        return fit

    fit, seconds = timed(whole)
    fit.effects()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    found = {"model": kind, "areas": n_areas, "rows": n_rows, "seconds": seconds, "GiB": peak}
    found["ESS"] = int(fit.summary().ess_bulk.min())
    return (
        found if lag is None else found | {"logdet error": f"{logdet_error(inference_of(fit).spec.lag.resolvent):.1e}"}
    )


def logdet_error(resolvent) -> float:
    """The largest, against SciPy's LU with its own ordering and pivoting."""
    rhos = np.array([-0.99999, -0.5, 0.05, RHO, 0.83, 0.99, 0.99999])
    identity = sparse.eye_array(resolvent.size)
    exact = [np.log(np.abs(splu((identity - rho * resolvent.matrix).tocsc()).U.diagonal())).sum() for rho in rhos]
    return np.abs(resolvent.logdet(rhos) - exact).max()


def main() -> None:
    sizes = [("Leroux", 330, 10**5), ("Leroux", 3300, 10**5), ("Leroux", 3300, 10**6), ("Leroux", 3300, 10**7)]
    sizes += [("Leroux", 33_000, 10**7), ("BYM2", 33_000, 10**7)]
    sizes += [("HSAR", 100, 10**3), ("HSAR", 1000, 10**4), ("HSAR", 10_000, 10**5)]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        table = pd.DataFrame(pool.map(measure, *zip(*sizes, strict=True))).set_index(["model", "areas", "rows"])
    print(table.round(2).to_string(na_rep=""))
    seconds = table.seconds["Leroux"]
    print("10 million rows against 100,000:", verdict([seconds[3300, 10**7] / seconds[3300, 10**5]], most=5))
    print("33,000 areas against 3,300:", verdict([seconds[33_000, 10**7] / seconds[3300, 10**7]], most=25))
