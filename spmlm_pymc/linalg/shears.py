"""Sparse linear maps whose entries are weighted sums, applied to eight vectors with eight sets of weights at once.

A map is a sequence of steps. Step j adds to the element `targets[j]` the sum of value·weight·source over its entries.
Applied to one vector in place, a step that does not read its own target is a shear, whose determinant is 1. A unit
triangular solve is such a sequence, and so is a projection that keeps what it removed in spare elements.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import uintp

from spmlm_pymc._types import Array
from spmlm_pymc.linalg.compiling import compiled
from spmlm_pymc.linalg.lanes import load, splat, store


class Shears(NamedTuple):
    targets: Array  # (steps,)
    starts: Array  # (steps + 1,) step j has the entries starts[j] to starts[j + 1]
    sources: Array  # the element that each entry reads
    terms: Array  # the number of each entry's weight
    values: Array

    @classmethod
    def of(cls, targets: Array, sources: Array, terms: Array, values: Array) -> "Shears":
        """From entries in the order of their use. Consecutive entries with one target make one step."""
        firsts = np.flatnonzero(np.diff(targets, prepend=-1))
        sources, terms = (np.ascontiguousarray(part, np.uint32) for part in (sources, terms))
        starts = np.append(firsts, len(targets))
        return cls(targets[firsts].astype(np.uint32), starts, sources, terms, np.ascontiguousarray(values, float))

    @classmethod
    def join(cls, parts: Sequence["Shears"]) -> "Shears":
        """One map after another."""
        targets, _, *entries = map(np.concatenate, zip(*parts, strict=True))
        return cls(targets, np.concatenate([[0], *(np.diff(part.starts) for part in parts)]).cumsum(), *entries)


@compiled
def apply(shears: Shears, weights: Array, x: Array, result: Array, in_place: bool, inner: Array) -> None:
    """Make the steps in place, where `result` is x. Or else take them as the rows of a matrix A, and fill in Ax.

    In the second case `inner` receives xᵀAx. One loop serves both, since a call for each step would be slow.
    """
    targets, starts, sources, terms, values = shears
    one, two, total = uintp(1), uintp(2), splat(0.0)
    for j in range(uintp(len(targets))):
        p, stop, own = uintp(starts[j]), uintp(starts[j + one]), load(x, targets[j])
        even, odd = own if in_place else splat(0.0), splat(0.0)  # two sums, so that neither waits for the other
        while p + one < stop:
            even += values[p] * load(weights, terms[p]) * load(x, sources[p])
            odd += values[p + one] * load(weights, terms[p + one]) * load(x, sources[p + one])
            p += two
        if p < stop:
            even += values[p] * load(weights, terms[p]) * load(x, sources[p])
        store(result, targets[j], even + odd)
        total += own * (even + odd)
    store(inner, 0, total)


@compiled
def apply_transposed(shears: Shears, weights: Array, x: Array) -> None:
    """Make the transposed map in place."""
    targets, starts, sources, terms, values = shears
    for j in range(len(targets) - 1, -1, -1):
        known = load(x, targets[uintp(j)])
        for p in range(uintp(starts[uintp(j)]), uintp(starts[uintp(j + 1)])):
            store(x, sources[p], load(x, sources[p]) + values[p] * load(weights, terms[p]) * known)
