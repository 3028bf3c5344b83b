"""Metropolis-Hastings on the marginal posterior, with proposals that do not depend on the state."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spmlm_pymc._types import Array
from spmlm_pymc.samplers.gaussian import GaussianTarget, Scored
from spmlm_pymc.samplers.mixture import Mixture
from spmlm_pymc.samplers.target import Workers, require_finite
from spmlm_pymc.samplers.tuning import CORRELATION_TIME, Evidence, Plan

CANDIDATES = 8  # in one local move, the present point among them
_ATTEMPTS = 3
_LOCAL_MOVES = 4  # after each kept draw


class Run(NamedTuple):
    """The chains' settings, and the arrays that they fill."""

    workers: Workers
    rng: np.random.Generator
    tune: int
    show: Callable[[int], None]  # takes the draws that each chain has so far
    points: Array  # (chains, draws, dimension)
    x: Array  # (chains, draws, size)


def sample_independently(target: GaussianTarget, plan: Plan, run: Run) -> Plan:
    """Fill the run. If its proposals reveal a region that tuning missed, they count as tuning and it starts again."""
    for attempt in range(1, _ATTEMPTS + 1):
        evidence = _run_chains(target, plan, run)
        times = evidence.correlation_times(evidence.log_source)
        if times[plan.steps - 1] < 2 * CORRELATION_TIME or attempt == _ATTEMPTS:
            break
        fitted = evidence.refit(run.rng).mixed(plan.fitted, 0.3)
        needed = Plan.given(fitted, evidence.correlation_times(Plan(fitted).proposal.log_density(evidence.points)))
        if plan.local and needed.local:
            break
        plan = needed if plan.local else Plan(fitted, max(needed.steps, plan.steps + 1))
    return plan


def _run_chains(target: GaussianTarget, plan: Plan, run: Run) -> Evidence:
    """The chains start apart, and share nothing but the fitted proposal."""
    n_chains, n_draws, _ = run.points.shape
    proposal, per_draw = plan.proposal, plan.steps * n_chains

    def propose(task: tuple[int, np.random.Generator]) -> tuple[Scored, Array, Array]:
        n, rng = task
        scored = target.score(proposal.draw(rng, n * per_draw), rng)
        return scored, proposal.log_density(scored.points), rng.standard_exponential(n * per_draw)

    # A chain forgets its start at its first accepted proposal, so a short warm-up serves unless few are accepted.
    done = -(run.tune // (4 if plan.local else 25))
    lengths = np.diff([*range(done, n_draws, max(1, target.batch // per_draw)), n_draws]).tolist()
    state = target.score(plan.fitted.wide.draw(run.rng, n_chains), run.rng)
    seen = []
    for scored, log_proposal, slack in run.workers.stream(
        propose, zip(lengths, run.rng.spawn(len(lengths)), strict=True)
    ):
        seen.append(Evidence(scored.points, scored.log_density, log_proposal))
        stride = per_draw if plan.local else len(slack)
        for some in (slice(start, start + stride) for start in range(0, len(slack), stride)):
            options = Scored(*(np.concatenate([old, new[some]]) for old, new in zip(state, scored, strict=True)))
            log_weights = options.log_density - np.append(proposal.log_density(state.points), log_proposal[some])
            path = _walk(log_weights, slack[some])[plan.steps - 1 :: plan.steps]
            kept, done = path[max(-done, 0) :].T, done + len(path)
            require_finite(options.log_density[kept])
            place = np.s_[:, done - kept.shape[1] : done]
            run.points[place], run.x[place] = options.points[kept], options.x[kept]
            state = Scored(*(part[path[-1]] for part in options))
            for _ in range(_LOCAL_MOVES * plan.local):
                state = _local_move(target, plan.fitted, state, run.rng)
        run.show(max(done, 0))
    return Evidence(*map(np.concatenate, zip(*seen, strict=True)))


def _walk(log_weights: Array, slack: Array) -> Array:
    """Where each chain is after each step, as (steps, chains).

    The chains' present points come first in `log_weights`, and the proposals after them are dealt out in turn.
    `slack` is exponential: −log of the uniform that Metropolis-Hastings compares with the ratio of the weights.
    """
    n_chains, weights = len(log_weights) - len(slack), log_weights.tolist()
    path = list(range(n_chains))
    for proposed, threshold in enumerate((log_weights[n_chains:] + slack).tolist(), n_chains):
        present = path[-n_chains]
        path.append(proposed if weights[present] < threshold else present)
    return np.reshape(path[n_chains:], (-1, n_chains))


def neighbours(points: Array, fitted: Mixture, rng: np.random.Generator) -> Array:
    """(chains, CANDIDATES − 1, dimension) points that are exchangeable with the present ones (Tjelmeland 2004).

    All lie around a centre that is itself drawn around the point, so a choice in proportion to the density is exact.
    """
    n_chains, d = points.shape
    reach = np.exp(rng.uniform(-1.5, 1, (n_chains, 1, 1))) * 2 / np.sqrt(d)
    steps = reach * rng.standard_normal((n_chains, CANDIDATES, d)) @ np.linalg.cholesky(fitted.spread).T
    return points[:, None] + steps[:, :1] + steps[:, 1:]


def choose(options: Scored, log_weights: Array, rng: np.random.Generator) -> Scored:
    """One of each chain's CANDIDATES consecutive options, in proportion to the weights."""
    best = (log_weights + rng.gumbel(size=len(log_weights))).reshape(-1, CANDIDATES).argmax(axis=1)
    return Scored(*(part[best + CANDIDATES * np.arange(len(best))] for part in options))


def _local_move(target: GaussianTarget, fitted: Mixture, state: Scored, rng: np.random.Generator) -> Scored:
    scored = target.score(neighbours(state.points, fitted, rng).reshape(-1, target.dimension), rng)
    firsts = (CANDIDATES - 1) * np.arange(len(state.points))
    options = Scored(*(np.insert(new, firsts, old, axis=0) for old, new in zip(state, scored, strict=True)))
    return choose(options, options.log_density, rng)
