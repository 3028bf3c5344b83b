"""Effective draws a second beside the peers: the least bulk ESS over the parameters, by wall time with set-up."""

from collections.abc import Callable

import arviz as az
import numpy as np
import pymc as pm

import spmlm_pymc as spmlm
from benchmarks import rivals
from benchmarks.timing import REPEATS, SHARED, has_real_data, spread, timed, verdict
from spmlm_pymc.analysis.posterior import scalars
from spmlm_pymc.results import inference_of
from spmlm_pymc.zoo import spec_of
from tests import cases

DRAWS = 10_000
# CARBayes centres the effects but keeps their full density, which multiplies the posterior by √(1 − λ)/σ.
# These priors put the same factor on our side.
AS_CARBAYES = spmlm.Priors("conjugate", lam=(1, 1.5), sigma2=(0.51, 0.01))


def ours(build: Callable[[], pm.Model]) -> rivals.Contestant:
    """Building the model, its eigenvalues, tuning and the check of the chains all count."""

    def run(seed: int) -> tuple[dict[str, np.ndarray], float]:
        fit, seconds = timed(lambda: spmlm.fit(build(), draws=DRAWS, random_seed=seed, progressbar=False))
        return dict(scalars(inference_of(fit).spec, inference_of(fit).posterior)), seconds

    return run


def disagreement(first: dict[str, np.ndarray], second: dict[str, np.ndarray], skip: str) -> str:
    """The largest gap between two posterior means, in Monte Carlo errors and in standard deviations."""
    gaps = {name: abs(first[name].mean() - draws.mean()) for name, draws in second.items() if name != skip}
    errors = {
        name: gap / np.hypot(*(float(az.mcse(one[name])) for one in (first, second))) for name, gap in gaps.items()
    }
    worst = max(errors, key=errors.get)
    state = "agree" if errors[worst] < 4 else "DIFFER"
    in_sd = gaps[worst] / first[worst].std()
    return f"{state}: at most {errors[worst]:.1f} Monte Carlo errors apart ({worst}, {in_sd:.2f} sd)"


def contest(work: str, build: Callable[[], pm.Model], peers: dict[str, tuple[rivals.Contestant | None, int]]) -> None:
    spmlm.fit(build(), progressbar=False)  # loads the cached kernel
    contestants = {"ours": ours(build)} | {name: peer for name, (peer, _) in peers.items() if peer}
    rates, last = {name: [] for name in contestants}, {}
    for seed in range(1, REPEATS + 1):
        for name, contestant in contestants.items():
            last[name], seconds = contestant(seed)
            rates[name].append(min(float(az.ess(draws)) for draws in last[name].values()) / seconds)
    print(f"{work}: ours {spread(rates['ours'])} ESS/s")
    for name, (peer, target) in peers.items():
        if peer is None:
            print(f"  {name}: not installed")
            continue
        print(f"  {name}: {spread(rates[name])} ESS/s; {verdict(np.divide(rates['ours'], rates[name]), least=target)}")
        # CARBayes centres the effects, so its intercept is another quantity.
        print(f"    {disagreement(last['ours'], last[name], 'beta[Intercept]' * ('CARBayes' in name))}", flush=True)


def afresh(areas: spmlm.Areas) -> spmlm.Areas:
    """A copy without the eigenvalues that earlier fits left on it."""
    return areas.with_weights(areas.network.weights)


def main() -> None:
    if not has_real_data():
        return
    parcels, districts, lag, fixed = cases.beijing(SHARED)

    def hsar() -> pm.Model:
        return spmlm.hsar(f"{fixed} + (1 | district_id)", parcels, afresh(districts), lag=lag, priors="conjugate")

    peers = {"NumPy baseline": (rivals.numpy_baseline(spec_of(hsar())), 300)}
    contest("Beijing HSAR", hsar, peers | {"R's HSAR": (rivals.r_package("HSAR", spec_of(hsar()), 10_000), 300)})

    # CARBayes takes neither areas without rows nor islands, so both sides get a map without them.
    sales, lsoas, formula = cases.liverpool(SHARED)
    sold = spmlm.Areas(lsoas.table[lsoas.ids.isin(sales.LSOA11CD)]).link_islands()

    def leroux() -> pm.Model:
        return spmlm.mlcar(formula, sales, sold, priors=AS_CARBAYES)

    contest(
        "Liverpool Leroux", leroux, {"R's CARBayes": (rivals.r_package("CARBayes", spec_of(leroux()), 10_000), 100)}
    )

    def slopes() -> pm.Model:
        return cases.model("beijing_mlcar", SHARED)

    contest("Beijing MLCAR", slopes, {"our NUTS": (rivals.our_nuts(slopes(), 3000), 100)})

    def logit() -> pm.Model:
        return cases.model("brfss_leroux_logit", SHARED)

    contest("King County logit", logit, {"direct PyMC": (rivals.pymc_logit(spec_of(logit())), 100)})
    people, county, question = cases.king_county(SHARED)
    joined = county.link_islands()

    def linked() -> pm.Model:
        return spmlm.spatial_logit(question, people, joined, priors=AS_CARBAYES)

    peer = rivals.r_package("CARBayes", spec_of(linked()), 5000)
    contest("King County logit, Vashon linked", linked, {"R's CARBayes": (peer, 100)})
