"""The compiled parts of the integrals. The S draws are the last axis of every array, and fill whole lanes.

So block b of entry (i, j) of a (p, p, S) array is its row of lanes (i·p + j)·blocks + b.
"""

import numpy as np

from spmlm_pymc._types import Array
from spmlm_pymc.analysis.criteria.densities import add_multiple
from spmlm_pymc.linalg.compiling import compiled
from spmlm_pymc.linalg.elementary import exp, log_of_lanes
from spmlm_pymc.linalg.lanes import WIDTH, absolute, if_less, load, splat, sqrt, store


@compiled
def peak(slope: Array, curvature: Array, place: Array, factor: Array, totals: Array) -> None:
    """From g and A = LLᵀ: A⁻¹g, the lower triangle of L, and as the two totals gᵀA⁻¹g and log|L|."""
    p, blocks = len(slope), slope.shape[1] // WIDTH
    for b in range(blocks):
        gain, half_logdet = splat(0.0), splat(0.0)
        for i in range(p):
            whitened = load(slope, i * blocks + b)
            for j in range(i + 1):
                entry = load(curvature, (i * p + j) * blocks + b)
                for k in range(j):
                    entry -= load(factor, (i * p + k) * blocks + b) * load(factor, (j * p + k) * blocks + b)
                if j < i:
                    entry = entry / load(factor, (j * p + j) * blocks + b)
                    whitened -= entry * load(place, j * blocks + b)
                else:
                    entry = sqrt(entry)
                    whitened = whitened / entry
                    half_logdet += log_of_lanes(entry)
                store(factor, (i * p + j) * blocks + b, entry)
            store(place, i * blocks + b, whitened)
            gain += whitened * whitened
        store(totals, b, gain)
        store(totals, blocks + b, half_logdet)
    _solve_transposed(factor, place)


@compiled
def _solve_transposed(factor: Array, vector: Array) -> None:
    """Overwrite v with L⁻ᵀv."""
    p, blocks = len(vector), vector.shape[1] // WIDTH
    for i in range(p - 1, -1, -1):
        for b in range(blocks):
            value = load(vector, i * blocks + b)
            for j in range(i + 1, p):
                value -= load(factor, (j * p + i) * blocks + b) * load(vector, j * blocks + b)
            store(vector, i * blocks + b, value / load(factor, (i * p + i) * blocks + b))


@compiled
def lattice(first: Array, steps: Array, mode: Array, factor: Array, width: float, t: Array, density: Array) -> None:
    """The nodes t = mode + width·L⁻ᵀx, for standard logistic x whose quantiles lie `steps` beyond those of `first`.

    `density`, which comes as ones, is multiplied by that of each x: u(1 − u) at the quantile u. For a far first node it
    would underflow, so its factor exp(−|x|) is left out there.
    """
    p, blocks = len(first), first.shape[1] // WIDTH
    for i in range(p):
        for b in range(blocks):
            x = load(first, i * blocks + b)
            tail = exp(-absolute(x))
            larger = 1 / (1 + tail)
            start = if_less(0.0, x, larger, tail * larger)
            store(t, i * blocks + b, x)
            store(density, b, load(density, b) * larger * larger)
            for node in range(1, len(t)):
                u = start + steps[node, i]
                u = if_less(u, 1.0, u, u - 1)
                u = if_less(u, 1e-16, 1e-16, u)
                store(t, (node * p + i) * blocks + b, log_of_lanes(u / (1 - u)))
                store(density, node * blocks + b, load(density, node * blocks + b) * u * (1 - u))
    for node in range(len(t)):
        _solve_transposed(factor, t[node])
        for row in range(p * blocks):
            store(t, node * p * blocks + row, load(mode, row) + width * load(t, node * p * blocks + row))


@compiled
def log_mean(slope: Array, curvature: Array, t: Array, heights: Array, density: Array, found: Array) -> None:
    """The log of the mean over the nodes of exp(height + gᵀt − ½ tᵀAt)/density. An overflow has no height."""
    p, blocks = len(slope), slope.shape[1] // WIDTH
    for b in range(blocks):
        top, total = splat(-np.inf), splat(0.0)
        for node in range(len(t)):
            height = load(heights, node * blocks + b)
            for i in range(p):
                pull = load(slope, i * blocks + b)
                for j in range(p):
                    pull -= 0.5 * load(curvature, (i * p + j) * blocks + b) * load(t, (node * p + j) * blocks + b)
                height += pull * load(t, (node * p + i) * blocks + b)
            height = if_less(-np.inf, height, height, -np.inf)
            store(heights, node * blocks + b, height)
            top = if_less(top, height, height, top)
        for node in range(len(t)):
            total += exp(load(heights, node * blocks + b) - top) / load(density, node * blocks + b)
        store(found, b, top + log_of_lanes(total / len(t)))


@compiled
def along(
    starts: Array, columns: Array, values: Array, size: int, weights: Array,
    elements: Array, shared: Array, places: Array, x: Array, slope: Array, curvature: Array,
) -> None:  # fmt: skip
    """With D = E + GV: add −EᵀMx to the slope, and EᵀME + EᵀMGV + VᵀGᵀME to the curvature.

    The first three arrays hold every [Mₜ, MₜG] side by side, by rows. E picks the `elements`, V is `shared`, and `x`
    holds the draws at `places`. If the curvature has one column, it takes only the diagonal.
    """
    for i, element in enumerate(elements):
        for entry in range(starts[element], starts[element + 1]):
            term, place = divmod(columns[entry], size + len(shared))
            value, weight = values[entry], weights[term]
            if place < size:
                own, drawn = slope[i], x[np.searchsorted(places, place)]
                for s in range(len(own)):
                    own[s] -= value * weight[s] * drawn[s]
                for j in range(curvature.shape[1]):
                    if place == (elements[j] if curvature.shape[1] > 1 else element):
                        add_multiple(curvature[i, j], value, weight)
            else:
                for j, share in enumerate(shared[place - size]):
                    if share:
                        add_multiple(curvature[i, j], value * share, weight)
                        add_multiple(curvature[j, i], value * share, weight)
