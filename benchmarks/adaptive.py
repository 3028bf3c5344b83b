"""The adaptive loop: its cost on the Liverpool sales, and the coverage of its intervals in simulation."""

from functools import partial

import numpy as np
import pandas as pd

import spmlm_pymc as spmlm
from benchmarks import cases
from benchmarks.simulation import leroux_root
from benchmarks.timing import sized, timed, verdict
from spmlm_pymc.results import inference_of

DATA_SETS, ROUGH_DATA_SETS = sized((20, 100), (1, 1))
METHODS = {"fit": spmlm.fit, **{rule: partial(spmlm.adapt, rule=rule) for rule in ("intervals", "steps")}}


def liverpool() -> None:
    sales, areas, formula = cases.liverpool()

    def run(method, seed):
        options = {"covariates": "unemp + crime + Ethnic", "priors": "conjugate"}
        return METHODS[method](
            spmlm.area_lag(formula, sales, cases.afresh(areas), **options), random_seed=seed, progressbar=False
        )

    for rule in ("intervals", "steps"):
        run(rule, 0)  # loads the cached kernels
        ratios, cuts = [], []
        for seed in range(1, sized(6, 2)):
            adapted, whole = timed(partial(run, rule, seed))
            ratios.append(whole / timed(partial(run, "fit", seed))[1])
            cuts.append(adapted.boundaries().cut)
        jaccard = min((a & b).sum() / (a | b).sum() for a in cuts for b in cuts)
        print(f"{rule}: {whole:.1f} s. Against one plain fit: {verdict(ratios, most=8)}")
        print(f"  cuts {[int(cut.sum()) for cut in cuts]} of {len(cuts[0])} borders; least Jaccard index {jaccard:.3f}")


def coverage(step: float, rows_per_area: int) -> pd.DataFrame:
    """Of 95% intervals for the effects about their mean, and for the differences across borders."""
    found = []
    for seed in range(DATA_SETS):
        sales = spmlm.datasets.simulated_sales(step=step, rows_per_area=rows_per_area, random_seed=seed)
        truth, borders = sales.truth["theta_area"].to_numpy()[:, 0], sales.truth["borders"]
        a, b = sales.areas.positions(borders.a), sales.areas.positions(borders.b)
        for name, method in METHODS.items():
            fit = method(spmlm.area_lag(sales.formula, sales.data, sales.areas), random_seed=seed, progressbar=False)
            theta = inference_of(fit).posterior["theta_area"].to_numpy().reshape(-1, len(truth))
            row = {"step": step, "rows": rows_per_area, "method": name}
            row["effects"] = _covered(theta - theta.mean(axis=1, keepdims=True), truth - truth.mean())
            row["differences"] = _covered(theta[:, a] - theta[:, b], truth[a] - truth[b])
            if name != "fit":
                cut = fit.boundaries().merge(borders, on=["a", "b"]).groupby("planted").cut.mean()
                row |= {"found": cut.get(True), "false cuts": cut[False]}
            found.append(row)
    return pd.DataFrame(found).groupby(["step", "rows", "method"]).mean()


def overconfidence(rows_per_area: int) -> pd.DataFrame:
    """For the coefficient of an idle area covariate, where the effects are rough and no boundary is planted."""
    areas = spmlm.datasets.simulated_sales(n_areas=100).areas
    root = 2 * leroux_root(areas, 0.8)
    home, found = np.repeat(np.arange(100), rows_per_area), []
    for seed in range(ROUGH_DATA_SETS):
        rng = np.random.default_rng(seed)
        theta, idle = root @ rng.normal(size=100), rng.normal(size=100)
        data = pd.DataFrame({"area": areas.ids[home], "idle": idle[home], "y": rng.normal(theta[home])})
        for name, method in METHODS.items():
            fit = method(spmlm.mlcar("y ~ idle + (1 | area)", data, areas), random_seed=seed, progressbar=False)
            beta = fit.summary().loc["beta[idle]"]
            row = {"rows": rows_per_area, "method": name, "covered": beta.lower < 0 < beta.upper}
            found.append(row | {"sd": beta.sd, "cut": fit.boundaries().cut.mean() if name != "fit" else 0})
    return pd.DataFrame(found).groupby(["rows", "method"]).mean()


def _covered(draws: np.ndarray, truth: np.ndarray) -> float:
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    return np.mean((lower < truth) & (truth < upper))


def planted() -> None:
    print(f"Simulated sales, {DATA_SETS} data sets a line:")
    print(pd.concat([coverage(3, 40), coverage(1, 40), coverage(1, 10), coverage(0, 40)]).astype(float).round(4))


def rough() -> None:
    print(f"Simulated rough effects, {ROUGH_DATA_SETS} data sets a line:")
    print(pd.concat([overconfidence(rows) for rows in (1, 10, 40)]).round(4))


PARTS = [liverpool, planted, rough]
