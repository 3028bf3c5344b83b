"""Dropping the entries of an interpolated factor that hardly matter.

An entry that is dropped adds its coefficient times its source to the error in its target's z. Neighbouring sources are
correlated, so the errors of one target are summed over some draws before they are squared. The entries are graded by
their own squared errors, in powers of two, and the lowest grades go until the total reaches a tolerance.
"""

from typing import NamedTuple

import numpy as np
from numba import uintp

from spmlm_pymc._types import Array
from spmlm_pymc.linalg.compiling import compiled
from spmlm_pymc.linalg.lanes import WIDTH, aligned, load, splat, store
from spmlm_pymc.linalg.shears import Shears

_GRADES = 44  # 0 is for squared errors below 2⁻⁴⁴, and the last for those above ½


class Tolerance(NamedTuple):
    """The expected squared length of the error in z that dropping entries may cause."""

    constant: float
    varying: float  # for each function of the grid, two standard deviations out


def needed(
    starts: Array, sources: Array, coefficients: Array, precisions: Array, draws: Array, tolerance: Tolerance
) -> Array:
    """Which of the (entries, functions) coefficients to keep. The first function is the constant.

    Target j has the entries from `starts[j]` on, and the precision `precisions[j, k]` under function k. `draws` holds
    eight typical values of each source.
    """
    grades, lost = np.empty(coefficients.shape, np.int8), aligned(coefficients.shape[1] * _GRADES)
    variances = np.einsum("ij,ij->i", draws, draws) / WIDTH
    _grade(starts, sources, coefficients, np.sqrt(precisions), draws, variances, grades, aligned(_GRADES), lost)
    allowed = np.append(tolerance.constant, np.full(coefficients.shape[1] - 1, tolerance.varying))
    too_much = lost.mean(axis=1).reshape(-1, _GRADES).cumsum(axis=1) > allowed[:, None]
    too_much[:, -1] = True
    return grades >= np.maximum(too_much.argmax(axis=1), 1).astype(np.int8)


def thinned(
    targets: Array, sources: Array, coefficients: Array, precisions: Array, draws: Array, tolerance: Tolerance
) -> Shears:
    """The shears of the needed coefficients. `precisions` has a row for every element."""
    starts = np.append(np.flatnonzero(np.diff(targets, prepend=-1)), len(targets))
    kept = needed(starts, sources, coefficients, precisions[targets[starts[:-1]]], draws, tolerance)
    entries, terms = np.empty((2, np.count_nonzero(kept)), np.int64)
    _list(starts, kept, entries, terms)
    return Shears.of(targets[entries], sources[entries], terms, coefficients[entries, terms])


@compiled
def _grade(
    starts: Array, sources: Array, coefficients: Array, scales: Array, draws: Array, variances: Array,
    grades: Array, sums: Array, lost: Array,
) -> None:  # fmt: skip
    """Fill in the grades. `lost` receives, for each function and grade, what dropping that grade too would add."""
    square = np.empty(1)
    bits = square.view(np.int64)
    for j in range(len(starts) - 1):
        for k in range(coefficients.shape[1]):
            low, high = _GRADES, -1
            for e in range(uintp(starts[j]), uintp(starts[j + 1])):
                error, source = coefficients[e, k] * scales[j, k], uintp(sources[e])
                square[0] = error * error * variances[source]
                grade = min(max((bits[0] >> 52 & 2047) - 1022 + _GRADES - 1, 0), _GRADES - 1)  # from the exponent
                grades[e, k], low, high = grade, min(low, grade), max(high, grade)
                store(sums, grade, load(sums, grade) + error * load(draws, source))
            total = splat(0.0)
            for grade in range(low, high + 1):
                more, place = load(sums, grade), k * _GRADES + grade
                store(lost, place, load(lost, place) + more * (2 * total + more))
                store(sums, grade, splat(0.0))
                total += more


@compiled
def _list(starts: Array, kept: Array, entries: Array, terms: Array) -> None:
    """Each target's entries go function by function, so that the transposed map seldom waits for its last store."""
    count = 0
    for j in range(len(starts) - 1):
        for k in range(kept.shape[1]):
            for e in range(uintp(starts[j]), uintp(starts[j + 1])):
                if kept[e, k]:
                    entries[count], terms[count] = e, k
                    count += 1
