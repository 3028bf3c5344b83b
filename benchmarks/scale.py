"""Time and peak memory as simulated data grows. Each size runs in a process of its own."""

import warnings

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

import spmlm_pymc as spmlm
from benchmarks.simulation import FORMULA, RHO, simulate
from benchmarks.timing import apart, peak_memory, sized, timed, verdict
from spmlm_pymc.results import inference_of

STRUCTURES = {"Leroux": spmlm.Leroux, "BYM2": spmlm.BYM2, "HSAR": spmlm.SAR}


def measure(kind: str, family: str, n_areas: int, n_rows: int) -> dict[str, object]:
    warnings.simplefilter("ignore", spmlm.DataWarning)

    def whole(data: pd.DataFrame, areas: spmlm.Areas, lag: sparse.csr_array | None) -> spmlm.Fit:
        model = spmlm.multilevel(FORMULA, data, effects={"area": STRUCTURES[kind](areas)}, lag=lag, family=family)
        fit = spmlm.fit(model, random_seed=1, progressbar=False)
        if lag is not None:
            fit.impacts()
        return fit

    whole(*simulate(50, 500, family=family))  # loads the kernels
    n_areas, n_rows = sized((n_areas, n_rows), (30, 200))
    made = simulate(n_areas, n_rows, lagged=kind == "HSAR", family=family)
    fit, seconds = timed(lambda: whole(*made))
    fit.effects()
    found = {
        "model": kind,
        "family": family,
        "areas": n_areas,
        "rows": n_rows,
        "seconds": seconds,
        "GiB": peak_memory(),
    }
    found["ESS"] = int(fit.summary().ess_bulk.min())
    if lag := inference_of(fit).spec.dependence.lag:
        found["logdet error"] = f"{logdet_error(lag):.1e}"
    return found


def logdet_error(resolvent) -> float:
    """The largest, against SciPy's LU with its own ordering and pivoting."""
    rhos = np.array([-0.99999, -0.5, 0.05, RHO, 0.83, 0.99, 0.99999])
    identity = sparse.eye_array(resolvent.size)
    exact = [np.log(np.abs(splu((identity - rho * resolvent.matrix).tocsc()).U.diagonal())).sum() for rho in rhos]
    return np.abs(resolvent.logdet(rhos) - exact).max()


def tabulated(sizes: list[tuple[str, str, int, int]]) -> list[float]:
    table = pd.DataFrame(apart(measure, sizes))
    print(table.round(2).to_string(na_rep="", index=False))
    return table["seconds"].tolist()


def gaussian() -> None:
    sizes = [(3300, 10**5), (3300, 10**7), (33_000, 10**7)]
    few, many, wide = tabulated([("Leroux", "gaussian", *size) for size in sizes])
    print("10 million rows against 100,000:", verdict([many / few], most=5))
    print("33,000 areas against 3,300:", verdict([wide / many], most=25))


def lagged() -> None:
    tabulated([("HSAR", "gaussian", 10**power, 10 ** (power + 1)) for power in (2, 3, 4)])


def counts() -> None:
    """With one row an area, a Gaussian model could not tell its residuals from the effects, and would be slow."""
    normal, poisson = tabulated([("BYM2", "gaussian", 33_000, 330_000), ("BYM2", "poisson", 33_000, 33_000)])
    print("Poisson against Gaussian:", verdict([poisson / normal], most=5))


def binary() -> None:
    few, many = tabulated([("Leroux", "bernoulli", 3300, rows) for rows in (10**5, 10**6)])
    print("A million rows against 100,000:", verdict([many / few], most=10))


PARTS = [gaussian, lagged, counts, binary]
