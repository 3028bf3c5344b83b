"""The joint posterior of (h, z), and its moves on eight chains at a time."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spmlm_pymc._types import Array
from spmlm_pymc.linalg.cholesky import in_lanes
from spmlm_pymc.linalg.interpolated import InterpolatedFactor
from spmlm_pymc.linalg.lanes import WIDTH, aligned
from spmlm_pymc.samplers.hyperparameters import starts
from spmlm_pymc.samplers.mixture import Mixture
from spmlm_pymc.samplers.standardised import kernel
from spmlm_pymc.samplers.standardised.approximation import GaussianApproximation, Nodes
from spmlm_pymc.samplers.standardised.cells import Cells
from spmlm_pymc.samplers.standardised.outcomes import Outcome
from spmlm_pymc.samplers.target import Density, Workers
from spmlm_pymc.samplers.tuning import approximate

_MOST_ROUNDS = 12
_SETTLED = 0.5  # the mode's last change, in standard deviations


class Moves(NamedTuple):
    """Some sweeps of eight chains. The first holds their present points."""

    points: Array  # (sweeps, 8, dimension)
    log_proposal: Array  # (sweeps, 8)
    slack: Array  # (sweeps, 2, 8)
    heat: Array  # (sweeps,)
    steps: Array  # (sweeps,)
    angles: Array  # (sweeps, 8) of the whole trajectory
    velocity: Array  # (sweeps with steps, n, 8)
    kept: Array  # (sweeps,) where to record x, or −1


class Joint:
    """A subclass says where the factor at each h comes from."""

    exact: kernel.Exact | None = None
    interpolant: InterpolatedFactor | None = None
    length: int  # of z
    factor_cost: int  # roughly the multiplications for the factor at one h
    step_cost: int  # and for one gradient

    def __init__(self, outcome: Outcome) -> None:
        self.outcome, self.spec, self.block = outcome, outcome.spec, outcome.block
        self._family = kernel.compile_family(self.spec.family.kernel, self.spec.family.slopes)
        self._idle: list[tuple[kernel.State, kernel.State]] = []  # fresh memory would cost as much as a sweep

    def settled(self, fitted: Mixture) -> "Joint":
        """With factors that suit this distribution of h."""
        raise NotImplementedError

    def shares(self, points: Array) -> Array:
        """(batch, nodes): what each node counts for."""
        raise NotImplementedError

    def advance(self, z: Array, moves: Moves, places: Array, x: Array) -> kernel.Trace:
        """Make the moves. They change z, and write the elements of x at `places` into (8, draws, places)."""
        n_sweeps = len(moves.points)
        points = moves.points.reshape(n_sweeps * WIDTH, -1)
        _, known, weights, table = self.outcome.given(points, lanes=True)
        turn = moves.angles / np.maximum(moves.steps, 1)[:, None]
        turns = np.stack([np.cos(turn), np.sin(turn), np.tan(turn / 2)], axis=1)
        given = kernel.Proposals(
            weights, in_lanes(self.shares(points)), in_lanes(table),
            known.reshape(-1, WIDTH) - moves.log_proposal, moves.slack, moves.heat, moves.steps, turns, moves.velocity,
        )  # fmt: skip
        try:
            here, there = self._idle.pop()
        except IndexError:
            here, there = self._state(given), self._state(given)
        here.z[:] = z
        ratios, (proposed, reached) = np.zeros((n_sweeps, 2, WIDTH)), np.empty((2, n_sweeps, WIDTH))
        trace = kernel.Trace(ratios, proposed, reached, moves.kept, self.block.cholesky.place[places], x)
        n_spare = 0 if self.exact is None else self.length
        spare = aligned(n_spare), aligned(n_spare), aligned(3 * kernel.CHUNK)
        cells = self.outcome.likelihood
        kernel.sweep(self.exact, self.interpolant, cells, self._family, given, here, there, *spare, trace)
        z[:] = here.z
        self._idle.append((here, there))
        return trace

    def release(self) -> None:
        """Free the working memory."""
        self._idle.clear()

    def _state(self, given: kernel.Proposals) -> kernel.State:
        n = self.length
        n_more, n_factor, n_work = given.shares.shape[1], n, n + given.shares.shape[1]
        if self.exact is not None:
            n_more, n_factor, n_work = len(self.exact.places), self.block.cholesky.n_entries, 0
        held = given.weights.shape[1] + n_more, given.table.shape[1], n_factor, n, 1
        ends = np.cumsum([0, *held, n, n, n, 1]).tolist()
        work, whole = aligned(n_work, np.float32), aligned(ends[-1])
        return kernel.State(work, whole, whole[sum(held) :], *(whole[a:b] for a, b in pairwise(ends)))


class Factorised(Joint):
    """The block is factorised at each proposal, with a Gaussian approximation for the cells."""

    def __init__(self, outcome: Outcome, cells: Cells, approximation: GaussianApproximation) -> None:
        super().__init__(outcome)
        self.cells, self.approximation, cholesky = cells, approximation, self.block.cholesky
        places = cholesky.place[np.column_stack([cells.rows, cells.columns])].astype(np.int32)
        self.exact = kernel.Exact(cholesky.problem, places, approximation.entries(cells))
        self.length, self.factor_cost = len(cholesky.place), cholesky.cost
        self.step_cost = 2 * (cholesky.n_entries + len(places)) + outcome.cost

    def settled(self, fitted: Mixture) -> "Factorised":
        self.release()
        approximation = self.approximation.settled(self.cells, Nodes.around(self.cells, fitted))
        return Factorised(self.outcome, self.cells, approximation)

    def shares(self, points: Array) -> Array:
        return self.approximation.nodes.shares(points)


class Guide(Density):
    """The density of h given one typical z. It is smooth and close to the marginal, so it can give a first proposal.

    p(h)·M(h) alone would be cheaper, but far from where the approximation was fitted it can have false modes.
    """

    def __init__(self, joint: Joint, z: Array) -> None:
        super().__init__(joint.block)
        self.joint, self.z = joint, z

    @property
    def cost(self) -> int:
        return self.joint.factor_cost + self.joint.step_cost

    def log_density(self, points: Array) -> Array:
        filled = np.vstack([points, np.repeat(points[-1:], -len(points) % WIDTH, axis=0)])
        n = len(filled) // WIDTH
        lanes, never = np.zeros((n, WIDTH)), np.zeros(n, dtype=np.int64)
        moves = Moves(
            filled.reshape(n, WIDTH, -1), lanes, np.full((n, 2, WIDTH), -np.inf), np.ones(n),
            never, lanes, np.empty((0, 0, WIDTH)), never - 1,
        )  # fmt: skip
        trace = self.joint.advance(np.tile(self.z[:, None], WIDTH), moves, np.arange(0), np.empty((WIDTH, 0, 0)))
        return trace.proposed.ravel()[: len(points)]


def fit_factorised(outcome: Outcome, cells: Cells, workers: Workers, rng: np.random.Generator) -> tuple[Guide, Mixture]:
    """Fit the approximation at the mode of h, and find the mode under the approximation, until they agree."""
    workers.require_room(cells.block, factors=2)  # of a present and a proposed point
    first = GaussianApproximation.first(cells, starts(cells.spec)[0])
    joint = Factorised(outcome, cells, first.settled(cells, first.nodes))
    z = rng.standard_normal(joint.length)
    fitted = approximate(Guide(joint, z), workers, rng)
    for _ in range(_MOST_ROUNDS):
        joint, before = joint.settled(fitted), fitted.mean
        fitted = approximate(Guide(joint, z), workers, rng, near=fitted)
        if fitted.distance(before) < _SETTLED:
            break
    return Guide(joint, z), fitted
