"""Sparse maps of determinant 1, applied in place to eight vectors, each with its own weights for the entries.

A map is a sequence of shears. Shear j adds to the element `targets[j]` the sum of weight·value·source over its entries,
and never reads its own target. A unit triangular solve is such a sequence, and so is a projection that keeps what it
removed in spare elements.

They work in single precision. A rounding error shifts one element by an amount that depends on others, as a shear
does, so it costs a sampler some acceptance and leaves its Jacobian as it is.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import uintp

from spmlm_pymc._types import Array
from spmlm_pymc.linalg.compiling import compiled
from spmlm_pymc.linalg.lanes import load, store

_PACKET = 4  # entries that share one weight


class Shears(NamedTuple):
    targets: Array  # (shears,)
    starts: Array  # (shears + 1,) shear j has the packets starts[j] to starts[j + 1]
    terms: Array  # (packets,) the number of each one's weight
    sources: Array  # (packets, 4) the elements that it reads. A short packet repeats its first, with the value 0.
    values: Array  # (packets, 4)

    @classmethod
    def of(cls, targets: Array, sources: Array, terms: Array, values: Array) -> "Shears":
        """From distinct entries in the order of their use. Consecutive entries with one target make one shear."""
        every = np.arange(len(targets))
        new_run = (np.diff(targets, prepend=-1) != 0) | (np.diff(terms, prepend=-1) != 0)
        place = (every - np.maximum.accumulate(every * new_run)) % _PACKET
        firsts, packet = np.flatnonzero(place == 0), np.cumsum(place == 0) - 1
        read = np.repeat(sources[firsts, None].astype(np.uint32), _PACKET, axis=1)
        packed = np.zeros(read.shape, np.float32)
        read[packet, place], packed[packet, place] = sources, values
        starts = np.flatnonzero(np.diff(targets[firsts], prepend=-1))
        changed, weighted = (one.astype(np.uint32) for one in (targets[firsts[starts]], terms[firsts]))
        return cls(changed, np.append(starts, len(firsts)), weighted, read, packed)

    @classmethod
    def join(cls, parts: Sequence["Shears"]) -> "Shears":
        """One map after another."""
        targets, _, *packets = map(np.concatenate, zip(*parts, strict=True))
        return cls(targets, np.concatenate([[0], *(np.diff(part.starts) for part in parts)]).cumsum(), *packets)


@compiled
def apply(shears: Shears, weights: Array, x: Array) -> None:
    """The weights and x are in single precision."""
    targets, starts, terms, sources, values = shears
    for j in range(uintp(len(targets))):
        total = load(x, targets[j])
        for p in range(uintp(starts[j]), uintp(starts[j + uintp(1)])):
            first = values[p, 0] * load(x, sources[p, 0]) + values[p, 1] * load(x, sources[p, 1])
            second = values[p, 2] * load(x, sources[p, 2]) + values[p, 3] * load(x, sources[p, 3])
            total += load(weights, terms[p]) * (first + second)
        store(x, targets[j], total)


@compiled
def apply_transposed(shears: Shears, weights: Array, x: Array) -> None:
    targets, starts, terms, sources, values = shears
    for j in range(len(targets) - 1, -1, -1):
        known = load(x, targets[uintp(j)])
        for p in range(uintp(starts[uintp(j)]), uintp(starts[uintp(j + 1)])):
            by = load(weights, terms[p]) * known
            a, b, c, d = sources[p, 0], sources[p, 1], sources[p, 2], sources[p, 3]
            first, second = load(x, a) + values[p, 0] * by, load(x, b) + values[p, 1] * by
            third, fourth = load(x, c) + values[p, 2] * by, load(x, d) + values[p, 3] * by
            store(x, d, fourth)
            store(x, c, third)
            store(x, b, second)
            store(x, a, first)  # last, as the others may repeat its place
