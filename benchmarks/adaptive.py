"""The adaptive loop: its cost on the Liverpool sales, and the coverage of its intervals in simulation."""

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import laplacian

import spmlm_pymc as spmlm
from benchmarks.peers import afresh
from benchmarks.timing import SHARED, has_real_data, timed, verdict
from spmlm_pymc.results import inference_of
from tests import cases

DATA_SETS, ROUGH_DATA_SETS = 20, 100


def cost() -> None:
    sales, areas, formula = cases.liverpool(SHARED)

    def run(method, seed):
        model = spmlm.area_lag(formula, sales, afresh(areas), covariates="unemp + crime + Ethnic", priors="conjugate")
        return method(model, random_seed=seed, progressbar=False)

    run(spmlm.adapt, 0)  # loads the cached kernels
    ratios, cuts = [], []
    for seed in range(1, 6):
        plain, once = timed(lambda seed=seed: run(spmlm.fit, seed))
        adapted, whole = timed(lambda seed=seed: run(spmlm.adapt, seed))
        ratios.append(whole / once)
        cuts.append(adapted.boundaries().cut)
    jaccard = min((a & b).sum() / (a | b).sum() for a in cuts for b in cuts)
    print(f"Liverpool: the loop takes {whole:.1f} s. Against one plain fit: {verdict(ratios, most=8)}")
    print(f"λ uncut {plain.summary().loc['lambda_LSOA11CD', 'mean']:.3f}; least Jaccard index {jaccard:.3f}")
    print(adapted.history.round(3).to_string())


def coverage(step: float, rows_per_area: int) -> pd.DataFrame:
    """Of 95% intervals for the effects about their mean, and for the differences across borders."""
    found = []
    for seed in range(DATA_SETS):
        sales = spmlm.datasets.simulated_sales(step=step, rows_per_area=rows_per_area, random_seed=seed)
        truth, borders = sales.truth["theta_area"].to_numpy()[:, 0], sales.truth["borders"]
        a, b = sales.areas.positions(borders.a), sales.areas.positions(borders.b)
        for method in (spmlm.fit, spmlm.adapt):
            fit = method(spmlm.area_lag(sales.formula, sales.data, sales.areas), random_seed=seed, progressbar=False)
            theta = inference_of(fit).posterior["theta_area"].to_numpy().reshape(-1, len(truth))
            row = {"step": step, "rows": rows_per_area, "method": method.__name__}
            row["effects"] = _covered(theta - theta.mean(axis=1, keepdims=True), truth - truth.mean())
            row["differences"] = _covered(theta[:, a] - theta[:, b], truth[a] - truth[b])
            if method is spmlm.adapt:
                cut = fit.boundaries().merge(borders, on=["a", "b"]).groupby("planted").cut.mean()
                row |= {"found": cut.get(True), "false cuts": cut[False]}
            found.append(row)
    return pd.DataFrame(found).groupby(["step", "rows", "method"]).mean()


def overconfidence(rows_per_area: int) -> pd.DataFrame:
    """For the coefficient of an idle area covariate, where the effects are rough and no boundary is planted."""
    areas = spmlm.datasets.simulated_sales(n_areas=100).areas
    precision = (0.8 * laplacian(areas.network.weights).toarray() + 0.2 * np.eye(100)) / 4
    home, found = np.repeat(np.arange(100), rows_per_area), []
    for seed in range(ROUGH_DATA_SETS):
        rng = np.random.default_rng(seed)
        theta, idle = rng.multivariate_normal(np.zeros(100), np.linalg.inv(precision)), rng.normal(size=100)
        data = pd.DataFrame({"area": areas.ids[home], "idle": idle[home], "y": rng.normal(theta[home])})
        for method in (spmlm.fit, spmlm.adapt):
            fit = method(spmlm.mlcar("y ~ idle + (1 | area)", data, areas), random_seed=seed, progressbar=False)
            beta = fit.summary().loc["beta[idle]"]
            row = {"rows": rows_per_area, "method": method.__name__, "covered": beta.lower < 0 < beta.upper}
            found.append(row | {"sd": beta.sd, "cut": fit.boundaries().cut.mean() if method is spmlm.adapt else 0})
    return pd.DataFrame(found).groupby(["rows", "method"]).mean()


def _covered(draws: np.ndarray, truth: np.ndarray) -> float:
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    return np.mean((lower < truth) & (truth < upper))


def main() -> None:
    if has_real_data():
        cost()
    print(f"\nSimulated sales, {DATA_SETS} data sets a line:")
    print(pd.concat([coverage(3, 40), coverage(1, 40), coverage(1, 10), coverage(0, 40)]).astype(float).round(3))
    print(f"\nSimulated rough effects, {ROUGH_DATA_SETS} data sets a line:")
    print(pd.concat([overconfidence(rows) for rows in (1, 10, 40)]).round(3))
