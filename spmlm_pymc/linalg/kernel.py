"""The numeric half of a sparse LDLᵀ factorisation, of eight matrices at once.

Every array of numbers has the eight in its last dimension. `factor` holds D where L has its unit diagonal.
`work` is a dense column, which each function finds and leaves at zero.
"""

import math

from numba import njit

from spmlm_pymc._types import Array
from spmlm_pymc.linalg.lanes import WIDTH, load, splat, store
from spmlm_pymc.linalg.pattern import Pattern

compiled = njit(cache=True, nogil=True, error_model="numpy")


@compiled
def factorise(pattern: Pattern, terms: tuple[Array, ...], weights: Array, factor: Array, work: Array) -> None:
    """Sum the weighted terms and factorise, left-looking."""
    starts, rows, run_starts, runs = pattern
    term_starts, term_rows, term_weights, term_values = terms
    zero = splat(0.0)
    for j in range(len(starts) - 1):
        for p in range(term_starts[j], term_starts[j + 1]):
            store(work, term_rows[p], load(work, term_rows[p]) + splat(term_values[p]) * load(weights, term_weights[p]))

        for run in range(run_starts[j], run_starts[j + 1]):
            first, stop, height = runs[run, 0], runs[run, 1], runs[run, 2]
            shared = starts[stop] - height
            # Four columns at a time stay in registers, and share each visit to `work`.
            while first + 4 <= stop:
                a, b = starts[first + 1] - height, starts[first + 2] - height
                c, d = starts[first + 3] - height, starts[first + 4] - height
                by_a = load(factor, a) * load(factor, starts[first])
                by_b = load(factor, b) * load(factor, starts[first + 1])
                by_c = load(factor, c) * load(factor, starts[first + 2])
                by_d = load(factor, d) * load(factor, starts[first + 3])
                for i in range(height):
                    total = load(work, rows[shared + i]) - by_a * load(factor, a + i) - by_b * load(factor, b + i)
                    store(work, rows[shared + i], total - by_c * load(factor, c + i) - by_d * load(factor, d + i))
                first += 4
            for k in range(first, stop):
                a = starts[k + 1] - height
                by_a = load(factor, a) * load(factor, starts[k])
                for i in range(height):
                    store(work, rows[shared + i], load(work, rows[shared + i]) - by_a * load(factor, a + i))

        scale = splat(1.0)
        for p in range(starts[j], starts[j + 1]):
            store(factor, p, load(work, rows[p]) * scale)
            store(work, rows[p], zero)
            if p == starts[j]:
                scale = scale / load(factor, p)


@compiled
def back_substitute(pattern: Pattern, factor: Array, x: Array) -> None:
    """Overwrite x with L⁻ᵀx."""
    starts, rows = pattern.starts, pattern.rows
    for j in range(len(starts) - 2, -1, -1):
        total = load(x, j)
        for p in range(starts[j] + 1, starts[j + 1]):
            total -= load(factor, p) * load(x, rows[p])
        store(x, j, total)


@compiled
def solve_batch(
    pattern: Pattern, terms: tuple[Array, ...], signs: Array, weights: Array, factor: Array, work: Array,
    x: Array, logdet: Array, residual: Array,
) -> None:  # fmt: skip
    """For each block of weights: log|Q|, the last pivot, and a draw in place of the standard normals in x."""
    starts, _, run_starts, runs = pattern
    last = len(starts) - 2
    for block in range(len(weights)):
        factorise(pattern, terms, weights[block], factor, work)
        v = x[block]
        for lane in range(WIDTH):
            total, product = 0.0, 1.0
            for j in range(last):
                pivot = factor[starts[j], lane] * signs[j]
                product *= pivot
                if not 1e-100 < product < 1e100:  # a logarithm for each pivot would cost more than the factor
                    total, product = total + math.log(product), 1.0
                v[j, lane] /= math.sqrt(pivot)
            logdet[block, lane] = total + math.log(product)
        store(residual, block, load(factor, starts[last]))

        # A multiplier has no noise of its own: it takes the value at which its constraint holds.
        for j in range(last):
            if signs[j] < 0:
                excess = splat(0.0)
                for run in range(run_starts[j], run_starts[j + 1]):
                    for k in range(runs[run, 0], runs[run, 1]):
                        excess -= load(factor, starts[k + 1] - runs[run, 2]) * load(factor, starts[k]) * load(v, k)
                store(v, j, excess / load(factor, starts[j]))
        store(v, last, splat(-1.0))
        back_substitute(pattern, factor, v)


@compiled
def solve(pattern: Pattern, factor: Array, x: Array) -> None:
    """Overwrite x with Q⁻¹x, where Q is the matrix without its last row and column."""
    starts, rows = pattern.starts, pattern.rows
    last = len(starts) - 2
    for j in range(last):
        known = load(x, j)
        for p in range(starts[j] + 1, starts[j + 1]):
            store(x, rows[p], load(x, rows[p]) - load(factor, p) * known)
        store(x, j, known / load(factor, starts[j]))
    store(x, last, splat(0.0))
    back_substitute(pattern, factor, x)


@compiled
def invert(pattern: Pattern, factor: Array, work: Array, product: Array) -> None:
    """Overwrite the factor with the entries of Q⁻¹ at the same places, by Takahashi's recursion."""
    starts, rows = pattern.starts, pattern.rows
    last = len(starts) - 2
    zero = splat(0.0)
    store(factor, starts[last], zero)
    for j in range(last - 1, -1, -1):
        below = range(starts[j] + 1, starts[j + 1])
        for p in below:
            store(work, rows[p], load(factor, p))
            store(product, rows[p], zero)
        # product = Q⁻¹ · (column j of L), from the finished columns. Only the rows of column j are read back.
        for p in below:
            k = rows[p]
            by = load(work, k)
            total = load(product, k) + load(factor, starts[k]) * by
            for q in range(starts[k] + 1, starts[k + 1]):
                total += load(factor, q) * load(work, rows[q])
                store(product, rows[q], load(product, rows[q]) + load(factor, q) * by)
            store(product, k, total)
        variance = splat(1.0) / load(factor, starts[j])
        for p in below:
            variance += load(factor, p) * load(product, rows[p])
            store(factor, p, zero - load(product, rows[p]))
            store(work, rows[p], zero)
        store(factor, starts[j], variance)
