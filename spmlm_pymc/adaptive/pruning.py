"""The outer loop of Dong et al. (2019), apart from any model: cut borders, refit, and again."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._types import Array
from spmlm_pymc.adaptive.boundaries import borders
from spmlm_pymc.geography import row_standardise


class Round(NamedTuple):
    """What one fit gave."""

    cut: Array  # for each original border, whether the next fit should lack it
    effects: Array  # their means, about the mean of all
    lam: float


# From the weights and the borders that they lack. The first fit, which only starts the loop, has None for weights.
Refit = Callable[[sparse.csr_array | None, Array], Round]


class Pruned(NamedTuple):
    weights: sparse.csr_array
    history: pd.DataFrame


def prune(original: sparse.csr_array, refit: Refit, max_rounds: int) -> Pruned:
    a, b = borders(original)
    standardised = row_standardise(original)

    def without(cut: Array) -> sparse.csr_array:
        gone = sparse.csr_array((np.ones(cut.sum()), (a[cut], b[cut])), shape=original.shape)
        return sparse.csr_array(original - original * (gone + gone.T))

    before = np.zeros(len(a), dtype=bool)
    cut, rounds = refit(None, before).cut, []
    tried: list[Array] = []
    again: list[int] = []
    while not again and len(tried) < max_rounds:
        weights = without(cut)
        following, effects, lam = refit(weights, cut)
        changes = {"cut": cut.sum(), "newly_cut": np.sum(cut & ~before), "restored": np.sum(before & ~cut)}
        islands = np.sum(np.diff(weights.indptr) == 0)
        rounds.append({**changes, "islands": islands, "lambda": lam, "moran": _moran(effects, standardised)})
        tried.append(cut)
        before, cut = cut, following
        again = [i for i, earlier in enumerate(tried) if np.array_equal(cut, earlier)]

    history = pd.DataFrame(rounds, pd.RangeIndex(1, len(rounds) + 1, name="round"))
    candidates = history.moran.iloc[again[0] if again else -1 :]
    stop = "max_rounds" if not again else "fixed point" if len(candidates) == 1 else "cycle"
    history["stop"] = [""] * (len(history) - 1) + [stop]
    history["chosen"] = history.index == candidates.idxmin()
    return Pruned(without(tried[candidates.idxmin() - 1]), history)


def _moran(centred: Array, weights: sparse.csr_array) -> float:
    return len(centred) / weights.sum() * (centred @ (weights @ centred)) / (centred @ centred)
