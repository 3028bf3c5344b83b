"""Rows that are alike, and the sums that can be taken over a few kinds of row in place of all rows.

A census crosses a few kinds of people with many areas, so that η = aₚ + b_q for kind p in area q. Then exp(η) is a
product of two small tables, and each cell and draw costs a multiplication and no exponential.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from spmlm_pymc._types import Array
from spmlm_pymc.analysis.linear import in_threads
from spmlm_pymc.analysis.prediction.measures import Measure
from spmlm_pymc.analysis.prediction.predictor import Predictor
from spmlm_pymc.linalg import compiled
from spmlm_pymc.linalg.vectorised import exp

_ALIKE = 1e-12  # rows are alike if their η differs by less than this share of its range
_FEWEST_ROWS = 2**12  # for which crossing saves more than it takes to load the compiled code
_KINDS = 2**23  # kinds × draws that are held
_AREAS = 2**18  # areas × draws in one task
_LARGEST = 350  # of the kinds' part of η, so that no product is of 0 and infinity


def keys_of(predictors: Sequence[Predictor], rows: Array) -> Array:
    """(rows, 3) whole numbers that are equal in rows that agree under all these predictors."""
    keys = np.zeros((len(rows), 3))
    for i, one in enumerate(predictors):
        values = one.probe(rows)
        keys += values * (2 + np.sin(i + 1)) / (np.abs(values).max() or 1)
    return np.round(keys / _ALIKE)


def cells_of(codes: Array, keys: Array) -> tuple[Array, Array]:
    """The first row of each cell, and each row's cell. A cell's rows share their code and keys.

    Cells are numbered as they first occur, so that sorted codes stay sorted.
    """
    order = np.lexsort([*keys.T, codes])
    starts = np.append(True, np.diff(keys[order], axis=0).any(axis=1) | (np.diff(codes[order]) != 0))
    firsts, numbers = np.unique(order[starts], return_inverse=True)
    cells = np.empty(len(order), dtype=np.intp)
    cells[order] = numbers[np.cumsum(starts) - 1]
    return firsts, cells


def crossed_sums(eta: Predictor, measure: Measure, rows: Array, codes: Array, weights: Array) -> Array | None:
    """(codes, 1, S) weighted sums of the measure, or None if the rows do not cross a few kinds with a few areas."""
    logistic = measure.family.link == "logit" and not measure.categories
    if len(rows) < _FEWEST_ROWS or not eta.linear.deltas or not (logistic or measure.growth):
        return None
    n_draws, (rest, widest) = len(eta.parameters), eta.split()
    (kinds, kind), (areas, area) = cells_of(0 * codes, keys_of([rest], rows)), cells_of(codes, keys_of([widest], rows))
    if len(kinds) * n_draws > _KINDS or len(kinds) + len(areas) > len(rows) / 2:
        return None
    if np.abs(a := rest(rows[kinds])).max() > _LARGEST:
        return None
    of_kinds = exp(-a) if logistic else measure(a, eta.parameters.own)[0] - measure.floor
    order, step = np.argsort(area, kind="stable"), max(1, _AREAS // n_draws)

    def work(ends: tuple[int, int]) -> tuple[int, Array]:
        some = order[slice(*ends)]
        first, own = area[some[0]], codes[some] - codes[some[0]]
        b = (-1 if logistic else measure.growth) * widest(rows[areas[first : area[some[-1]] + 1]])
        sums = np.zeros((own[-1] + 1, n_draws))
        _add_products(of_kinds, exp(b), kind[some], area[some] - first, own, weights[some], logistic, sums)
        return codes[some[0]], sums

    totals = np.bincount(codes, weights)[:, None] * np.full(n_draws, measure.floor)
    ends = np.searchsorted(area[order], np.arange(0, len(areas) + step, step))
    for first, sums in in_threads(work, list(pairwise(ends))):
        totals[first : first + len(sums)] += sums
    return totals[:, None]


@compiled
def _add_products(
    first: Array, second: Array, p: Array, q: Array, codes: Array, weights: Array, logistic: bool, out: Array
) -> None:
    """For each row, add its weight times x, or times 1/(1 + x), to its code's sum, where x = first[p]·second[q]."""
    for i in range(len(codes)):
        a, b, total, weight = first[p[i]], second[q[i]], out[codes[i]], weights[i]
        if logistic:
            for s in range(len(total)):
                total[s] += weight / (1 + a[s] * b[s])
        else:
            for s in range(len(total)):
                total[s] += weight * a[s] * b[s]
