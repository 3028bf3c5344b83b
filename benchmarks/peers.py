"""Effective draws a second beside the peers: the least bulk ESS over the parameters, by wall time with set-up."""

from collections.abc import Callable
from functools import partial

import arviz as az
import numpy as np
import pymc as pm

import spmlm_pymc as spmlm
from benchmarks import cases, rivals, simulation
from benchmarks.cases import AS_CARBAYES, afresh
from benchmarks.timing import REPEATS, sized, spread, timed, verdict
from spmlm_pymc.analysis.posterior import scalars
from spmlm_pymc.backend import spec_of
from spmlm_pymc.results import inference_of

DRAWS = sized(10_000, 100)


def ours(build: Callable[[], pm.Model], draws: int, sampler: str = "auto") -> rivals.Contestant:
    """Building the model, its eigenvalues, tuning and the check of the chains all count."""

    def run(seed: int) -> tuple[dict[str, np.ndarray], float]:
        fit, seconds = timed(
            lambda: spmlm.fit(build(), sampler=sampler, draws=draws, random_seed=seed, progressbar=False)
        )
        return dict(scalars(inference_of(fit).spec, inference_of(fit).posterior)), seconds

    return run


def disagreement(first: dict[str, np.ndarray], second: dict[str, np.ndarray], skip: str) -> str:
    """The largest gap between two posterior means, in Monte Carlo errors and in standard deviations."""
    gaps = {name: abs(first[name].mean() - draws.mean()) for name, draws in second.items() if name != skip}
    errors = {
        name: gap / np.hypot(*(np.ravel(az.mcse(one[name]))[0] for one in (first, second)))
        for name, gap in gaps.items()
    }
    worst = max(errors, key=errors.get)
    state = "agree" if errors[worst] < 4 else "DIFFER"
    in_sd = gaps[worst] / first[worst].std()
    return f"{state}: at most {errors[worst]:.1f} Monte Carlo errors apart ({worst}, {in_sd:.2f} sd)"


def contest(
    work: str,
    build: Callable[[], pm.Model],
    peers: dict[str, tuple[rivals.Contestant | None, int]],
    draws: int = DRAWS,
    same: bool = True,
) -> None:
    """Each peer comes with the ratio to aim at. `same` says whether both sides have one posterior."""
    spmlm.fit(build(), progressbar=False)  # loads the cached kernel
    contestants = {"ours": ours(build, draws)} | {name: peer for name, (peer, _) in peers.items() if peer}
    rates, last = {name: [] for name in contestants}, {}
    for seed in range(1, REPEATS + 1):
        for name, contestant in contestants.items():
            last[name], seconds = contestant(seed)
            rates[name].append(min(np.ravel(az.ess(draws))[0] for draws in last[name].values()) / seconds)
    print(f"{work}: ours {spread(rates['ours'])} ESS/s")
    for name, (peer, target) in peers.items():
        if peer is None:
            print(f"  {name}: not installed")
            continue
        print(f"  {name}: {spread(rates[name])} ESS/s; {verdict(np.divide(rates['ours'], rates[name]), least=target)}")
        # CARBayes centres the effects, so its intercept is another quantity.
        if same:
            print(f"    {disagreement(last['ours'], last[name], 'beta[Intercept]' * ('CARBayes' in name))}", flush=True)


def beijing() -> None:
    parcels, districts, lag, fixed = cases.beijing()

    def hsar() -> pm.Model:
        return spmlm.hsar(f"{fixed} + (1 | district_id)", parcels, afresh(districts), lag=lag, priors="conjugate")

    peers = {"NumPy baseline": (rivals.numpy_baseline(spec_of(hsar())), 300)}
    contest("Beijing HSAR", hsar, peers | {"R's HSAR": (rivals.r_package("HSAR", spec_of(hsar()), 10_000), 300)})
    slopes = partial(cases.model, "beijing_mlcar")
    contest("Beijing MLCAR", slopes, {"our NUTS": (rivals.our_nuts(slopes(), sized(3000, 50)), 100)})


def liverpool() -> None:
    """CARBayes takes neither areas without rows nor islands, so both sides get a map without them."""
    sales, lsoas, formula = cases.liverpool()
    sold = spmlm.Areas(lsoas.table[lsoas.ids.isin(sales.LSOA11CD)]).link_islands()
    against_carbayes("Liverpool Leroux", partial(spmlm.mlcar, formula, sales, sold), 10_000, 100)


def king_county() -> None:
    logit, (people, county, question) = partial(cases.model, "brfss_leroux_logit"), cases.king_county()
    contest("King County logit", logit, {"direct PyMC": (rivals.pymc_logit(spec_of(logit())), 100)})
    against_carbayes(
        "With Vashon linked", partial(spmlm.spatial_logit, question, people, county.link_islands()), 5000, 100
    )


def glasgow() -> None:
    against_carbayes("Glasgow 2010, Poisson Leroux", cases.glasgow, 40_000, 100)


def new_york() -> None:
    against_carbayes("New York, Poisson Leroux", cases.new_york, 20_000, 25)


def glasgow_years() -> None:
    """CARBayesST gives the first year the innovations' variance, so the posteriors differ a little."""
    build = partial(cases.glasgow_years, priors=AS_CARBAYES)
    peer = rivals.r_package("CARBayesST", spec_of(build()), 30_000)
    contest("Glasgow over five years", build, {"R's CARBayesST": (peer, 30)}, same=False)


def scotland() -> None:
    """Whole default fits, so NUTS pays for its compilation."""
    draws = sized(1000, 50)
    contest("Scotland, Poisson BYM2", cases.scotland, {"our NUTS": (ours(cases.scotland, draws, "nuts"), 100)}, draws)


def simulated() -> None:
    """This one needs no data."""
    data, areas, lag = simulation.simulate(*sized((100, 1000), (20, 100)), lagged=True)
    build = partial(spmlm.hsar, simulation.FORMULA, data, areas, lag=lag, priors="conjugate")
    contest("Simulated HSAR", build, {"NumPy baseline": (rivals.numpy_baseline(spec_of(build())), 100)})


def against_carbayes(work: str, factory: Callable[..., pm.Model], iterations: int, target: int) -> None:
    build = partial(factory, priors=AS_CARBAYES)
    contest(work, build, {"R's CARBayes": (rivals.r_package("CARBayes", spec_of(build()), iterations), target)})


PARTS = [beijing, liverpool, king_county, glasgow, new_york, glasgow_years, scotland, simulated]
