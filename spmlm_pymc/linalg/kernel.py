"""The numeric half of a sparse LDLᵀ factorisation, of eight matrices at once.

Every array of numbers has the eight in its last dimension. `factor` holds D where L has its unit diagonal.
`work` is a dense column, which each function finds and leaves at zero.
An index is made unsigned in the inner loops, or Numba would test it for being negative at every step.
"""

from typing import Any, NamedTuple

from numba import uintp

from spmlm_pymc._types import Array
from spmlm_pymc.linalg.compiling import compiled
from spmlm_pymc.linalg.elementary import log_of_lanes
from spmlm_pymc.linalg.lanes import WIDTH, load, splat, sqrt, store
from spmlm_pymc.linalg.pattern import Pattern

_EPSILON = 2.0**-52
_GROWTH = 64.0


class Problem(NamedTuple):
    """A weighted sum of fixed matrices, bordered by constraints and by a last row, in the order of elimination."""

    pattern: Pattern
    terms: tuple[Array, ...]  # the entries by column: their starts, rows, weights' numbers and values
    signs: Array  # of the pivots: −1 for a constraint's multiplier


@compiled
def factorise(
    pattern: Pattern, terms: tuple[Array, ...], weights: Array, factor: Array, work: Array, diagonal: Array
) -> None:
    """Sum the weighted terms and factorise, left-looking. `diagonal` receives that of the sum."""
    starts, rows, run_starts, runs = pattern
    term_starts, term_rows, term_weights, term_values = terms
    for j in range(len(starts) - 1):
        for p in range(uintp(term_starts[j]), uintp(term_starts[j + 1])):
            store(work, term_rows[p], load(work, term_rows[p]) + splat(term_values[p]) * load(weights, term_weights[p]))
        store(diagonal, j, load(work, j))

        for run in range(uintp(run_starts[j]), uintp(run_starts[j + 1])):
            k, stop, height = runs[run, 0], runs[run, 1], runs[run, 2]
            shared = starts[stop] - height
            # The columns of a run stay in registers, four or two at a time, and share each visit to `work`.
            while k + 4 <= stop:
                a, by_a = _source(starts, factor, k, height)
                b, by_b = _source(starts, factor, k + 1, height)
                c, by_c = _source(starts, factor, k + 2, height)
                d, by_d = _source(starts, factor, k + 3, height)
                for i in range(height):
                    row = rows[uintp(shared + i)]
                    total = load(work, row) - by_a * load(factor, a + i) - by_b * load(factor, b + i)
                    store(work, row, total - by_c * load(factor, c + i) - by_d * load(factor, d + i))
                k += 4
            if k + 2 <= stop:
                a, by_a = _source(starts, factor, k, height)
                b, by_b = _source(starts, factor, k + 1, height)
                for i in range(height):
                    row = rows[uintp(shared + i)]
                    store(work, row, load(work, row) - by_a * load(factor, a + i) - by_b * load(factor, b + i))
                k += 2
            if k < stop:
                a, by_a = _source(starts, factor, k, height)
                for i in range(height):
                    row = rows[uintp(shared + i)]
                    store(work, row, load(work, row) - by_a * load(factor, a + i))

        pivot = load(work, j)
        scale = splat(1.0) / pivot
        for p in range(uintp(starts[j]), uintp(starts[j + 1])):
            store(factor, p, load(work, rows[p]) * scale)
            store(work, rows[p], splat(0.0))
        store(factor, starts[j], pivot)


@compiled
def _source(starts: Array, factor: Array, k: int, height: int) -> tuple[int, Any]:
    """Where the last `height` entries of column k begin, and the first of them times the column's pivot."""
    top = starts[uintp(k + 1)] - height
    return top, load(factor, top) * load(factor, starts[uintp(k)])


@compiled
def forward_substitute(pattern: Pattern, factor: Array, x: Array) -> None:
    """Overwrite x with L⁻¹x."""
    starts, rows = pattern.starts, pattern.rows
    for j in range(len(starts) - 1):
        known = load(x, j)
        for p in range(uintp(starts[j] + 1), uintp(starts[j + 1])):
            store(x, rows[p], load(x, rows[p]) - load(factor, p) * known)


@compiled
def back_substitute(pattern: Pattern, factor: Array, x: Array) -> None:
    """Overwrite x with L⁻ᵀx."""
    starts, rows = pattern.starts, pattern.rows
    for j in range(len(starts) - 2, -1, -1):
        total = load(x, j)
        for p in range(uintp(starts[j] + 1), uintp(starts[j + 1])):
            total -= load(factor, p) * load(x, rows[p])
        store(x, j, total)


@compiled
def rescale(problem: Problem, factor: Array, scale: Array) -> tuple[Any, Any]:
    """Fill `scale` with D^(−½), or 0 where x has no element. Returns log|Q| and the last pivot, c − bᵀQ⁻¹b."""
    starts, signs = problem.pattern.starts, problem.signs
    last, total = len(starts) - 2, splat(0.0)
    for j in range(last):
        value = 1.0 / sqrt(load(factor, starts[j]) * signs[j])
        total += log_of_lanes(value)
        store(scale, j, value if signs[j] > 0 else splat(0.0))
    store(scale, last, splat(0.0))
    return -2 * total, load(factor, starts[last])


@compiled
def colour(problem: Problem, factor: Array, scale: Array, z: Array, x: Array) -> None:
    """x = mean + L⁻ᵀD^(−½)z, within the constraints, with −1 in its last place. z and x may be one array."""
    (starts, _, run_starts, runs), signs = problem.pattern, problem.signs
    for j in range(len(x)):
        store(x, j, load(z, j) * load(scale, j))
        if signs[j] < 0:  # a multiplier has no noise of its own: it takes the value at which its constraint holds
            excess = splat(0.0)
            for run in range(run_starts[j], run_starts[j + 1]):
                for k in range(runs[run, 0], runs[run, 1]):
                    excess -= _source(starts, factor, k, runs[run, 2])[1] * load(x, k)
            store(x, j, excess / load(factor, starts[j]))
    store(x, len(x) - 1, splat(-1.0))
    back_substitute(problem.pattern, factor, x)


@compiled
def pull_back(problem: Problem, factor: Array, scale: Array, gradient: Array) -> None:
    """Overwrite a gradient in x with that in z, by the transpose of `colour`."""
    (starts, _, run_starts, runs), signs = problem.pattern, problem.signs
    forward_substitute(problem.pattern, factor, gradient)
    for j in range(len(gradient) - 1, -1, -1):
        if signs[j] < 0:
            share = load(gradient, j) / load(factor, starts[j])
            for run in range(run_starts[j], run_starts[j + 1]):
                for k in range(runs[run, 0], runs[run, 1]):
                    store(gradient, k, load(gradient, k) - _source(starts, factor, k, runs[run, 2])[1] * share)
        store(gradient, j, load(gradient, j) * load(scale, j))


@compiled
def rounding_error(diagonal: Array, x: Array) -> Any:
    """A rough bound on that of log|Q| and of the last pivot, from the size of the terms that cancel in them.

    Under a singular prior with a huge weight, the terms grow while the constraints are eliminated, and the error has
    been 200 times the first-order estimate. A lower estimate would leave false peaks in the samplers' density there.
    """
    cancelled = splat(0.0)
    for j in range(len(x)):
        cancelled += load(diagonal, j) * load(x, j) * load(x, j)
    return _GROWTH * _EPSILON * cancelled


@compiled
def solve_batch(
    problem: Problem, places: Array, weights: Array, noise: Array,
    factor: Array, work: Array, diagonal: Array, scale: Array, totals: Array, x: Array,
) -> None:  # fmt: skip
    """For each block of weights and standard normals: the totals of a `Solution`, and x read from `places`."""
    for block in range(len(weights)):
        v = noise[block]
        factorise(problem.pattern, problem.terms, weights[block], factor, work, diagonal)
        logdet, residual = rescale(problem, factor, scale)
        colour(problem, factor, scale, v, v)
        store(totals[0], block, logdet)
        store(totals[1], block, residual)
        store(totals[2], block, rounding_error(diagonal, v))
        for lane in range(WIDTH):
            for i in range(len(places)):
                x[block * WIDTH + lane, i] = v[uintp(places[i]), lane]


@compiled
def solve(pattern: Pattern, factor: Array, x: Array) -> None:
    """Overwrite x with Q⁻¹x, where Q is the matrix without its last row and column."""
    starts = pattern.starts
    last = len(starts) - 2
    forward_substitute(pattern, factor, x)
    for j in range(last):
        store(x, j, load(x, j) / load(factor, starts[j]))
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
            for q in range(uintp(starts[k] + 1), uintp(starts[k + 1])):
                total += load(factor, q) * load(work, rows[q])
                store(product, rows[q], load(product, rows[q]) + load(factor, q) * by)
            store(product, k, total)
        variance = splat(1.0) / load(factor, starts[j])
        for p in below:
            variance += load(factor, p) * load(product, rows[p])
            store(factor, p, zero - load(product, rows[p]))
            store(work, rows[p], zero)
        store(factor, starts[j], variance)
