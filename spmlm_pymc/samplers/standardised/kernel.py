"""The compiled moves of eight chains at once. Every array of numbers has the eight in its last dimension.

Vectors are in the factor's order, in which x has a −1 for the border. The factor is exact or interpolated. The
functions take both kinds, one of which is None, and Numba compiles only the branches that are in use.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import boolean, types, uintp

from spmlm_pymc._types import Array
from spmlm_pymc.linalg import interpolated
from spmlm_pymc.linalg.compiling import callback, compiled
from spmlm_pymc.linalg.elementary import exp, log_of_lanes, on_lanes_too
from spmlm_pymc.linalg.interpolated import InterpolatedFactor
from spmlm_pymc.linalg.kernel import Problem, colour, factorise, pull_back, rescale, rounding_error
from spmlm_pymc.linalg.lanes import if_less, load, splat, store

CHUNK = 256  # cells whose η are held at once
AFRESH = -1  # in place of a number of steps: a new z is proposed together with h


class Likelihood(NamedTuple):
    """The cells. A suppressed one is there once for each count in its range, and those make up a chunk of their own."""

    starts: Array  # with the next two, F by rows
    columns: Array
    values: Array
    shift: Array
    y: Array
    trials: Array
    counts: Array
    chunks: Array  # (chunks, 3): the first cell, the last + 1, and how far from the table's end their constants begin


class Exact(NamedTuple):
    """The block, to be factorised at each proposal, with the entries of A as the weights of its last matrices."""

    problem: Problem
    places: Array  # (entries, 2): the row and the column of each entry of A
    entries: Array  # (nodes, entries)


class Proposals(NamedTuple):
    """What each sweep needs. The first is the chains' present point, which they accept."""

    weights: Array  # (sweeps, terms, 8) of the prior's matrices
    shares: Array  # (sweeps, nodes, 8): the weight of each node's A, or of each term of the interpolant
    table: Array  # (sweeps, rows, 8) of the family's own parameters
    known: Array  # (sweeps, 8): the part of log w that needs no factor
    slack: Array  # (sweeps, 2, 8): −log of a uniform, for each move
    heat: Array  # (sweeps,) the power of w in the target, which is 1 but for annealing
    steps: Array  # (sweeps,) of the Hamiltonian move, or AFRESH
    turns: Array  # (sweeps, 3, 8): cos ε, sin ε and tan(ε/2) for the angle ε of one step
    velocity: Array  # (sweeps with steps, n, 8) standard normals


class State(NamedTuple):
    """All that follows from (h, z). The arrays after it are views of `whole`, and from `z` on of `moving` too."""

    work: Array  # in single precision, for an interpolant
    whole: Array
    moving: Array
    weights: Array  # of the prior's matrices, and then the entries of A or the shares
    table: Array
    factor: Array  # or the mean, under an interpolant
    scale: Array
    fixed: Array  # log w − r
    z: Array
    x: Array
    gradient: Array  # of r in z
    remainder: Array  # r


class Trace(NamedTuple):
    log_ratios: Array  # (sweeps, 2, 8) of both moves' Metropolis-Hastings tests
    proposed: Array  # (sweeps, 8) log w of the proposal
    log_weights: Array  # (sweeps, 8) log w after the sweep
    kept: Array  # (sweeps,) the place in `x` of each sweep's draw, or −1
    places: Array  # of the elements that are recorded
    x: Array  # (8, draws, places)


@cache
def compile_family(kernel: Callable[..., Any], slopes: Callable[..., Any]) -> Any:
    """A family's functions over a chunk. The sweeps call this by its address, so they are compiled once for all."""
    on_lanes_too(kernel), on_lanes_too(slopes)

    def evaluate(y: Array, n: Array, eta: Array, table: Array, density: Array, slope: Array, whole: bool) -> None:
        if whole:
            for c in range(len(y)):
                at = y[c], n[c], load(eta, c), table
                value, first = kernel(*at), slopes(*at)[0]  # they share their exponentials
                store(density, c, value)
                store(slope, c, first)
        else:
            for c in range(len(y)):
                store(slope, c, slopes(y[c], n[c], load(eta, c), table)[0])

    vector, lanes = types.float64[::1], types.float64[:, ::1]
    return callback(evaluate, types.void(vector, vector, lanes, lanes, lanes, lanes, types.boolean), kernel, slopes)


@compiled
def sweep(
    exact: Exact | None, interpolant: InterpolatedFactor | None, cells: Likelihood, family: Any, given: Proposals,
    here: State, there: State, work: Array, diagonal: Array, scratch: Array, trace: Trace,
) -> None:  # fmt: skip
    """Move h given z, and then z given h, for each proposal.

    With h proposed from q, the target is q(h)·N(z)·w, where log w = log p(h) + log M(h) − log q(h) + r. A new h is
    accepted in the ratio of the w, and so is a new h with a new z from N(z).
    """
    used, yes = 0, boolean(True)  # Numba would compile the callees again for a literal
    sloped = given.steps.max() > 0  # whether `here` has its gradient
    for t in range(len(given.known)):
        _copy(given.weights[t], there.weights)
        _copy(given.table[t], there.table)
        if exact is not None:
            log_mass = _factorise(exact, given.shares[t], there, work, diagonal)
        if interpolant is not None:
            _copy(given.shares[t], there.weights[given.weights.shape[1] :])
            log_mass = interpolated.interpolate(interpolant, given.shares[t], there.factor, there.scale)
        _copy(given.velocity[used] if given.steps[t] == AFRESH else here.z, there.z)
        sloped &= given.steps[t] != AFRESH
        _follow(exact, interpolant, cells, family, there, there, scratch, yes, sloped)
        if exact is not None:
            log_mass -= 2 * rounding_error(diagonal, there.x)
        store(there.fixed, 0, load(given.known, t) + log_mass)
        store(trace.proposed, t, _log_weight(there))
        if t == 0:
            _copy(there.whole, here.whole)
        else:
            store(trace.log_ratios[t], 0, given.heat[t] * (_log_weight(there) - _log_weight(here)))
            _accept(trace.log_ratios[t, 0], given.slack[t, 0], there.whole, here.whole)

        if given.steps[t] > 0:
            if not sloped:
                sloped = yes
                _follow(exact, interpolant, cells, family, here, here, scratch, yes, yes)
            moved = _travel(exact, interpolant, cells, family, given, t, given.velocity[used], here, there, scratch)
            store(trace.log_ratios[t], 1, moved)
            _accept(trace.log_ratios[t, 1], given.slack[t, 1], there.moving, here.moving)
        used += given.steps[t] != 0

        store(trace.log_weights, t, _log_weight(here))
        if trace.kept[t] >= 0:
            x, places, draws, draw = here.x, trace.places, trace.x, uintp(trace.kept[t])
            for i in range(uintp(len(places))):
                for lane in range(uintp(len(draws))):
                    draws[lane, draw, i] = x[uintp(places[i]), lane]


@compiled
def _factorise(exact: Exact, shares: Array, state: State, work: Array, diagonal: Array) -> Any:
    """Fill in the state's factor and scale. Returns log M(h), less what is known without them."""
    problem, weights = exact.problem, state.weights
    first = len(weights) - len(exact.places)
    for node in range(len(shares)):
        share, entries = load(shares, node), exact.entries[node]
        for e in range(len(entries)):
            part = share * entries[uintp(e)]
            store(weights, first + e, load(weights, first + e) + part if node else part)
    factorise(problem.pattern, problem.terms, weights, state.factor, work, diagonal)
    logdet, residual = rescale(problem, state.factor, state.scale)
    return -(logdet + residual) / 2


@compiled
def _travel(
    exact: Exact | None, interpolant: InterpolatedFactor | None, cells: Likelihood, family: Any, given: Proposals,
    t: int, velocity: Array, here: State, there: State, scratch: Array,
) -> Any:  # fmt: skip
    """A split Hamiltonian trajectory (Shahbaba et al. 2014) from `here` to `there`, and its log acceptance ratio.

    N(z) alone would rotate (z, v), which is done exactly. Before and after each rotation through ε, v gets a kick of
    tan(ε/2)·∇r. With the tangent in place of ε/2, a step is exact where r is linear.
    """
    cos, sin, push = load(given.turns[t], 0), load(given.turns[t], 1), given.heat[t] * load(given.turns[t], 2)
    twice = splat(0.0)  # the kinetic energy that the kicks have added
    for step in range(given.steps[t]):
        z, gradient, by = (there.z, there.gradient, 2 * push) if step else (here.z, here.gradient, push)
        for j in range(len(z)):
            position, before, change = load(z, j), load(velocity, j), by * load(gradient, j)
            twice += change * (2 * before + change)
            store(there.z, j, cos * position + sin * (before + change))
            store(velocity, j, cos * (before + change) - sin * position)
        _follow(exact, interpolant, cells, family, here, there, scratch, step == given.steps[t] - 1, boolean(True))
    for j in range(len(velocity)):
        change = push * load(there.gradient, j)
        twice += change * (2 * load(velocity, j) + change)
    return given.heat[t] * (load(there.remainder, 0) - load(here.remainder, 0)) - twice / 2


@compiled
def _follow(
    exact: Exact | None, interpolant: InterpolatedFactor | None, cells: Likelihood, family: Any, held: State,
    state: State, scratch: Array, whole: bool, sloped: bool,
) -> None:  # fmt: skip
    """From the state's z and the h of `held`: x, r if `whole`, and the gradient of r if `sloped`.

    r is ℓ(x) plus a quadratic. Its gradient in x is Fᵀℓ′ plus the quadratic's, and in z it is L⁻¹ times that.
    """
    x, gradient = state.x, state.gradient
    if exact is not None:
        quadratic = _place_exactly(exact, held, state)
    if interpolant is not None:
        quadratic = interpolated.colour(
            interpolant, held.weights, held.factor, held.scale, state.z, x, gradient, state.work
        )
    store(
        state.remainder, 0, quadratic + _add_likelihood(cells, family, held.table, x, gradient, scratch, whole, sloped)
    )
    if sloped:
        if exact is not None:
            pull_back(exact.problem, held.factor, held.scale, gradient)
        if interpolant is not None:
            interpolated.pull_back(interpolant, held.weights, held.scale, state.z, gradient, state.work)


@compiled
def _place_exactly(exact: Exact, held: State, state: State) -> Any:
    """Fill in v = (x, −1), and the gradient Av. Returns the quadratic ½ vᵀAv, which is −s(x)."""
    x, gradient, weights, places = state.x, state.gradient, held.weights, exact.places
    colour(exact.problem, held.factor, held.scale, state.z, x)
    for j in range(len(x)):
        store(gradient, j, splat(0.0))
    first = len(weights) - len(places)
    for e in range(len(places)):
        i, j, entry = places[uintp(e), 0], places[uintp(e), 1], load(weights, first + e)
        store(gradient, i, load(gradient, i) + entry * load(x, j))
        if i != j:
            store(gradient, j, load(gradient, j) + entry * load(x, i))
    twice = splat(0.0)
    for j in range(len(x)):
        twice += load(x, j) * load(gradient, j)
    return twice / 2


@compiled
def _add_likelihood(
    cells: Likelihood, family: Any, table: Array, x: Array, gradient: Array, scratch: Array, whole: bool, sloped: bool
) -> Any:
    """Return ℓ if `whole`, and add Fᵀℓ′ to the gradient if `sloped`."""
    starts, columns, values, shift, y, trials, counts, chunks = cells
    eta, density, slope = scratch[:CHUNK], scratch[CHUNK : 2 * CHUNK], scratch[2 * CHUNK :]
    total = splat(0.0)
    for chunk in range(len(chunks)):
        first, stop, constants = uintp(chunks[chunk, 0]), uintp(chunks[chunk, 1]), chunks[chunk, 2]
        for c in range(first, stop):
            predictor = splat(shift[c])
            for p in range(uintp(starts[c]), uintp(starts[c + uintp(1)])):
                predictor += values[p] * load(x, columns[p])
            store(eta, c - first, predictor)
        family(y[first:stop], trials[first:stop], eta, table, density, slope, whole or constants > 0)
        if constants:
            total += counts[first] * _over_range(density[: stop - first], slope, table[-constants:])
        elif whole:
            for c in range(first, stop):
                total += counts[c] * load(density, c - first)
        for c in range(first, stop if sloped else first):
            pull = counts[c] * load(slope, c - first)
            for p in range(uintp(starts[c]), uintp(starts[c + uintp(1)])):
                store(gradient, columns[p], load(gradient, columns[p]) + values[p] * pull)
    return total


@compiled
def _over_range(density: Array, slope: Array, constants: Array) -> Any:
    """The log of the summed probabilities of a range of counts. Each count's slope is scaled by its share of that."""
    top, total = splat(-np.inf), splat(0.0)
    for k in range(len(density)):
        value = load(density, k) + load(constants, k)
        store(density, k, value)
        top = if_less(top, value, value, top)
    for k in range(len(density)):
        store(density, k, exp(load(density, k) - top))
        total += load(density, k)
    for k in range(len(density)):
        store(slope, k, load(slope, k) * load(density, k) / total)
    return top + log_of_lanes(total)


@compiled
def _log_weight(state: State) -> Any:
    """−∞ where it cannot be computed, so that such a point is never entered and always left."""
    value = load(state.fixed, 0) + load(state.remainder, 0)
    return if_less(value, np.inf, value, -np.inf)


@compiled
def _accept(log_ratio: Array, slack: Array, new: Array, old: Array) -> None:
    """Overwrite the lanes that pass the Metropolis-Hastings test."""
    margin, passed = load(log_ratio, 0) + load(slack, 0), False
    for lane in range(len(slack)):
        passed |= log_ratio[lane] + slack[lane] > 0
    for row in range(len(new) * passed):
        store(old, row, if_less(0.0, margin, load(new, row), load(old, row)))


@compiled
def _copy(source: Array, target: Array) -> None:
    for row in range(len(source)):
        store(target, row, load(source, row))
