"""The joint posterior of (h, z), and its moves on eight chains at a time."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spmlm_pymc._types import Array
from spmlm_pymc.linalg.cholesky import in_lanes, with_borders
from spmlm_pymc.linalg.lanes import WIDTH, aligned
from spmlm_pymc.samplers.hyperparameters import decode, starts
from spmlm_pymc.samplers.mixture import Mixture
from spmlm_pymc.samplers.standardised import kernel
from spmlm_pymc.samplers.standardised.cells import Cells
from spmlm_pymc.samplers.standardised.stand_in import Nodes, StandIn
from spmlm_pymc.samplers.target import Density, Workers
from spmlm_pymc.samplers.tuning import approximate
from spmlm_pymc.spec import ModelSpec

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
    """The cells and their stand-in, in the form that the kernel takes."""

    def __init__(self, cells: Cells, stand_in: StandIn, likelihood: kernel.Likelihood | None = None) -> None:
        self.cells, self.stand_in, self.spec, self.block = cells, stand_in, cells.spec, cells.block
        self.length = len(self.block.cholesky.place)  # of z
        self._likelihood = (likelihood or _likelihood(cells))._replace(entries=stand_in.entries(cells))
        self._family = kernel.compile_family(self.spec.family.kernel, self.spec.family.slopes)

    def settled(self, fitted: Mixture) -> "Joint":
        """With a stand-in that suits this distribution of h."""
        stand_in = self.stand_in.settled(self.cells, Nodes.around(self.cells, fitted))
        return Joint(self.cells, stand_in, self._likelihood)

    @property
    def step_cost(self) -> int:
        """Roughly the multiplications for one gradient."""
        cells, n_factor = self._likelihood, self.block.cholesky.n_entries
        return 2 * (n_factor + len(cells.values) + len(cells.places)) + 30 * len(cells.y)

    def advance(self, z: Array, moves: Moves, places: Array, x: Array) -> kernel.Trace:
        """Make the moves. They change z, and write the elements of x at `places` into (8, draws, places)."""
        n_sweeps, cholesky = len(moves.points), self.block.cholesky
        points = moves.points.reshape(n_sweeps * WIDTH, -1)
        with np.errstate(all="ignore"):  # a proposal far out overflows, and is refused
            hyper, known = decode(self.spec, points)
            own = {name: hyper.values[name] for name in self.spec.own}
            known += self.block.log_normaliser(hyper) + self.cells.constant(own) - moves.log_proposal.ravel()
            weights = self.block.weights(hyper, np.empty((len(points), 0)))
            shares, table = self.stand_in.nodes.shares(points), _table(self.cells, own, len(points))
        turn = moves.angles / np.maximum(moves.steps, 1)[:, None]
        turns = np.stack([np.cos(turn), np.sin(turn), np.tan(turn / 2)], axis=1)
        given = kernel.Proposals(
            in_lanes(with_borders(weights)), in_lanes(shares), in_lanes(table), known.reshape(-1, WIDTH),
            moves.slack, moves.heat, moves.steps, turns, moves.velocity,
        )  # fmt: skip
        here, there = (self._state(given) for _ in range(2))
        here.z[:] = z
        ratios, (proposed, reached) = np.zeros((n_sweeps, 2, WIDTH)), np.empty((2, n_sweeps, WIDTH))
        trace = kernel.Trace(ratios, proposed, reached, moves.kept, cholesky.place[places], x)
        spare = aligned(self.length), aligned(self.length), aligned(3 * kernel.CHUNK)
        kernel.sweep(cholesky.problem, self._likelihood, self._family, given, here, there, *spare, trace)
        z[:] = here.z
        return trace

    def _state(self, given: kernel.Proposals) -> kernel.State:
        n, n_factor = self.length, self.block.cholesky.n_entries
        held = given.weights.shape[1] + len(self._likelihood.places), given.table.shape[1], n_factor, n, 1
        ends = np.cumsum([0, *held, n, n, n, 1]).tolist()
        whole = aligned(ends[-1])
        return kernel.State(whole, whole[sum(held) :], *(whole[a:b] for a, b in pairwise(ends)))


class Guide(Density):
    """The density of h given one typical z. It is smooth and close to the marginal, so it can give a first proposal.

    p(h)·M(h) alone would be cheaper, but far from where the stand-in was fitted it can have false modes.
    """

    def __init__(self, joint: Joint, z: Array) -> None:
        super().__init__(joint.block)
        self.joint, self.z = joint, z

    @property
    def cost(self) -> int:
        return super().cost + self.joint.step_cost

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


def fit_joint(spec: ModelSpec, workers: Workers, rng: np.random.Generator) -> tuple[Guide, Mixture]:
    """Fit the stand-in at the mode of h, and find the mode under the stand-in, until they agree."""
    cells, origin = Cells(spec), starts(spec)[0]
    workers.require_room(cells.block, factors=2)  # of a present and a proposed point
    first = StandIn.first(cells, origin)
    joint = Joint(cells, first.settled(cells, first.nodes))
    z = rng.standard_normal(joint.length)
    fitted = approximate(Guide(joint, z), workers, rng)
    for _ in range(_MOST_ROUNDS):
        joint, before = joint.settled(fitted), fitted.mean
        fitted = approximate(Guide(joint, z), workers, rng, near=fitted)
        if fitted.distance(before) < _SETTLED:
            break
    return Guide(joint, z), fitted


def _likelihood(cells: Cells) -> kernel.Likelihood:
    family, place, n_known = cells.spec.family, cells.block.cholesky.place, len(cells) - cells.n_hidden
    candidates = np.array(family.suppressed or (), dtype=float)
    firsts = np.arange(0, n_known, kernel.CHUNK)
    chunks = np.column_stack([firsts, np.minimum(firsts + kernel.CHUNK, n_known), 0 * firsts])

    # The table ends with the candidates' constants, for each number of trials that a suppressed cell has.
    kinds, kind = np.unique(cells.trials[n_known:], return_inverse=True)
    firsts = n_known + len(candidates) * np.arange(cells.n_hidden)
    chunks = np.vstack(
        [chunks, np.column_stack([firsts, firsts + len(candidates), len(candidates) * (len(kinds) - kind)])]
    )
    each = np.append(np.arange(n_known), np.repeat(np.arange(n_known, len(cells)), len(candidates)))
    design = cells.design[each] if cells.n_hidden else cells.design
    y = np.append(cells.y[:n_known], np.tile(candidates, cells.n_hidden))
    matrix = design.indptr.astype(np.int64), place[design.indices].astype(np.int32), design.data
    places = place[np.column_stack([cells.rows, cells.columns])].astype(np.int32)
    return kernel.Likelihood(
        *matrix, cells.shift[each], y, cells.trials[each], cells.counts[each], chunks, places, np.empty((0, 0))
    )


def _table(cells: Cells, own: dict[str, Array], n: int) -> Array:
    """(n, rows): the family's table, and then the constants of the suppressed counts."""
    family = cells.spec.family
    rows = list(family.table(own))
    if cells.n_hidden:
        kinds, candidates = np.unique(cells.trials[-cells.n_hidden :]), np.array(family.suppressed, dtype=float)
        y, trials = np.tile(candidates, len(kinds))[:, None], np.repeat(kinds, len(candidates))[:, None]
        rows += list(np.broadcast_to(family.constant(y, trials, own), (len(y), n)))
    return np.reshape(rows, (len(rows), n)).T
