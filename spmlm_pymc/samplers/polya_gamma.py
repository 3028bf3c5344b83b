"""The logit by Pólya-Gamma variables (Polson, Scott and Windle 2013), where no one Gaussian approximation will do."""

import numpy as np
from polyagamma import random_polyagamma

from spmlm_pymc._types import Array
from spmlm_pymc.samplers.binomial import Cells, Quadratic
from spmlm_pymc.samplers.chains import CANDIDATES, Run, choose, neighbours
from spmlm_pymc.samplers.mixture import Mixture, fit_mixture
from spmlm_pymc.samplers.target import Scored
from spmlm_pymc.samplers.tuning import Plan

_THREADED_TRIALS = 3000


def sweeps_needed(cells: Cells, x: Array, precision: Array) -> int:
    """Between kept draws. For rare events the variables claim more precision than the data has, and steps shrink."""
    half = np.maximum(np.abs(cells.predictor(x)[:, 0] + cells.shift), 1e-6) / 2
    claimed = cells.trials @ (np.tanh(half) / half) / 4
    return int(np.clip(np.ceil(1.2 * claimed / precision.sum()), 2, 24))


def sample_augmented(cells: Cells, state: Scored, plan: Plan, run: Run) -> None:
    """Fill the run. Given the variables the likelihood is Gaussian, so each sweep collapses x as usual."""
    n_chains, n_draws, d = run.points.shape
    rngs, fitted = run.rng.spawn(n_chains), plan.fitted
    each = run.workers.map if cells.trials.sum() > _THREADED_TRIALS else map

    def augment(x: Array, rng: np.random.Generator) -> Array:
        log_odds = cells.predictor(x[None])[:, 0] + cells.shift
        precision = random_polyagamma(cells.trials, log_odds, method="devroye", random_state=rng)
        return cells.weights(precision, cells.successes - cells.trials / 2 - precision * cells.shift)

    def sweep(state: Scored, proposal: Mixture, local: bool) -> Scored:
        target = Quadratic(cells, np.repeat(list(each(augment, state.x, rngs)), CANDIDATES, axis=0))
        if local:
            others = neighbours(state.points, fitted, run.rng)
        else:
            others = proposal.draw(run.rng, n_chains * (CANDIDATES - 1)).reshape(n_chains, -1, d)
        options = target.score(np.hstack([state.points[:, None], others]).reshape(-1, d), run.rng)
        return choose(options, options.log_density - (0 if local else proposal.log_density(options.points)), run.rng)

    for length in (run.tune // 4 + 20, run.tune // 2 + 20):
        proposal, visited = Plan(fitted).proposal, []
        for step in range(length):
            state = sweep(state, proposal, local=step % 2 == 1)
            visited.append(state.points)
        points = np.vstack(visited[length // 4 :])
        fitted = fit_mixture(points, np.zeros(len(points)), run.rng).mixed(fitted, 0.1)
    proposal = Plan(fitted).proposal
    for draw in range(n_draws):
        for step in range(draw * plan.steps, (draw + 1) * plan.steps):
            state = sweep(state, proposal, local=step % 3 == 2)
        run.points[:, draw], run.x[:, draw] = state.points, state.x
        run.show(draw + 1)
