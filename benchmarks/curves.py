"""Penalised curves: what one adds to the time of a fit, and agreement with mgcv."""

import spmlm_pymc as spmlm
from benchmarks import cases
from benchmarks.timing import REPEATS, sized, spread, timed, verdict

DRAWS = sized(1000, 50)
# mgcv's rate ratios, with their 95% intervals, for the curves of `cases.chicago`.
MGCV = {("temp", 30, 20): "1.158 (1.134 to 1.182)", ("doy", 15, 196): "1.251 (1.227 to 1.276)"}


def fitted(model: object, seed: int = 1) -> spmlm.Fit:
    return spmlm.fit(model, draws=DRAWS, tune=DRAWS, random_seed=seed, progressbar=False)


def germany() -> None:
    def seconds(term: str, seed: int) -> float:
        model = cases.germany(term)
        return timed(lambda: fitted(model, seed))[1]

    seconds("smoking", 0)  # loads the compiled code
    curved, straight = zip(*((seconds("s(smoking)", i), seconds("smoking", i)) for i in range(REPEATS)), strict=True)
    ratios = [one / other for one, other in zip(curved, straight, strict=True)]
    print(f"Poisson BYM2, 544 districts: {spread(curved)} s with a curve, and {spread(straight)} s with a line")
    print(verdict(ratios, most=2))


def chicago() -> None:
    model = cases.chicago()
    fit, seconds = timed(lambda: fitted(model))
    print(f"Three curves over 5,114 days: {seconds:.1f} s")
    for (column, value, reference), theirs in MGCV.items():
        ours = fit.contrast({column: value}, {column: reference}, scale="ratio").iloc[0]
        interval = f"{ours['median']:.3f} ({ours['lower']:.3f} to {ours['upper']:.3f})"
        print(f"{column} at {value} against {reference}: {interval}; mgcv has {theirs}")


PARTS = [germany, chicago]
