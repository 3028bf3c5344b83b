"""Many short chains on (h, z), which fill the SIMD lanes and the threads. Each reported chain joins several of them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from spmlm_pymc._types import Array
from spmlm_pymc.linalg.lanes import WIDTH
from spmlm_pymc.samplers.mixture import Mixture, fit_mixture
from spmlm_pymc.samplers.standardised.joint import Joint, Moves
from spmlm_pymc.samplers.standardised.kernel import AFRESH
from spmlm_pymc.samplers.standardised.normals import standard_normals
from spmlm_pymc.samplers.target import Workers, require_finite
from spmlm_pymc.samplers.tuning import Plan

_DRAWS_A_BLOCK, _MOST_BLOCKS = 1000, 16
_ACCEPTANCE = 0.8  # the least, of Hamiltonian moves
_MOST_STEPS = 64
_POOR = 0.25  # with fewer proposals accepted, each sweep gets a local move too
_CORRELATION_TIME = 3.4  # the most kept draws for one effective draw
_CAUTION = 0.2  # the share of far proposals, once the chains have been seen to stick
_EVEN = 0.5  # below this sd of log w, most sweeps propose h and z at once, at half the cost
_FAIRLY_EVEN = 0.85  # the same where the kicks are dear
_DEAR_STEP = 2e6  # multiplications
_STUCK = 8  # sweeps to a draw
_VALUES_A_LEG = 2**20  # of each chain's velocities and weights
_WATCHED = 24  # effects whose mixing is checked


class Record(NamedTuple):
    """Each array is (chains, sweeps, ...)."""

    points: Array
    accepted: Array  # whether the independence proposal was
    chance: Array  # of accepting the Hamiltonian move, or NaN if there was none
    log_weights: Array


class Keeping(NamedTuple):
    """What becomes of x."""

    places: Array  # of its elements that are kept
    thin: int  # sweeps to a draw
    keep: Callable[[tuple[slice, slice], Array], None]  # takes some chains and draws, and their values


class Chains:
    """Blocks of eight chains. Their number does not depend on the threads, so neither do the draws."""

    def __init__(self, joint: Joint, fitted: Mixture, n_draws: int, workers: Workers, rng: np.random.Generator) -> None:
        self.joint, self.fitted, self.workers, self.rng = joint, fitted, workers, rng
        self.rngs = rng.spawn(min(-(-n_draws // _DRAWS_A_BLOCK), _MOST_BLOCKS))
        self.points = fitted.draw(rng, len(self))
        self.z = rng.standard_normal((len(self.rngs), joint.length, WIDTH))
        self.steps, self.local, self.thin, self.caution, self.afresh = 2, True, 1, 0.0, False
        self.period = 4  # draws to a Hamiltonian move, which frees a stuck chain, while z is proposed afresh

    def __len__(self) -> int:
        return WIDTH * len(self.rngs)

    def __str__(self) -> str:
        moves = f"independence proposals{' with local moves' * self.local} and {self.steps} split Hamiltonian steps"
        factors = ", with interpolated factors" * (self.joint.exact is None)
        return f"{moves}{f' in one draw of {self.period}' * self.afresh}, {self.thin} to a draw{factors}"

    def warm_up(self, most: int) -> None:
        """In rounds of growing length, until one is several times as long as the chains' memory."""
        length, total = 16, 0
        for _ in range(2):
            self._adapt(record := self.run(3))
        self.local = False
        while True:
            spread = record.log_weights[:, 2:].std()
            self.afresh = bool(self._dear_kicks and not self.local and spread < _FAIRLY_EVEN)
            self.period = 8 if self.afresh and spread < _EVEN else 4
            record, x = self._watch(length)
            time, shift = _correlation_time(record.points, x), self._adapt(record)
            self.local, total = bool(record.accepted.mean() < _POOR), total + length
            if (length >= 5 * time and shift < 0.5) or total >= most:
                break
            self.joint, length = self.joint.settled(self.fitted), 2 * length
        self.thin = int(np.clip(0.5 + (2.5 if self.afresh else 1) * time / _CORRELATION_TIME, 1, 8))
        self.afresh |= bool(self.thin == 1 and not self.local and record.log_weights.std() < _EVEN)

    def sample(self, n_draws: int, dtype: type, show: Callable[[float], None]) -> tuple[Array, Array, Array]:
        """The points, x in this type, and its dense elements in double precision, chain after chain.

        If the draws prove too correlated, it tunes and starts again.
        """
        each, field = -(-n_draws // len(self)), self.joint.block.field
        x, watched = np.empty((len(self), each, field.size), dtype), np.empty((len(self), each, len(self._watched)))

        def keep(place: tuple[slice, slice], draws: Array) -> None:
            x[place], watched[place] = draws, draws[:, :, self._watched]

        while True:
            self.run(each * self.thin // 16)  # a long run can show a smaller bias, and can afford more warm-up
            record = self.run(each * self.thin, Keeping(np.arange(field.size), self.thin, keep), show)
            require_finite(record.log_weights)
            points = record.points[:, self.thin - 1 :: self.thin]
            time = _correlation_time(points, watched) if each >= 16 else 1.0
            most = np.clip(3e10 // (n_draws * self.cost), 8, 64)
            thin = int(min(np.ceil(1.3 * self.thin * time / _CORRELATION_TIME), most))
            if time <= _CORRELATION_TIME or thin < 1.3 * self.thin:
                self.joint.release()
                dense = watched[:, :, len(self._watched) - (field.size - field.n_latent) :]
                points, x, dense = (one.reshape(len(self) * each, -1)[:n_draws] for one in (points, x, dense))
                return points, x, dense
            self._adapt(record)
            self.joint, self.thin, self.caution = self.joint.settled(self.fitted), thin, _CAUTION
            self.afresh, self.period = self.afresh and self._dear_kicks and self.period > 1, 1

    def run(
        self,
        n_sweeps: int,
        keeping: Keeping | None = None,
        show: Callable[[float], None] = lambda share: None,
        heat: Array | None = None,
    ) -> Record:
        """Sweep every chain."""
        keeping = keeping or Keeping(np.arange(0), n_sweeps + 1, lambda place, draws: None)
        heat = np.ones(n_sweeps) if heat is None else heat
        # A leg begins by factorising the present point again. It is short enough to bound memory, and to stop on
        # Ctrl-C.
        leg = 2 if self.local else int(np.clip(min(3e8 // self.cost, 1e5 // self.joint.length), 24, 512))
        leg = min(leg, max(4, _VALUES_A_LEG // (self.joint.length + self.joint.outcome.n_weights)))
        proposal = Plan(self.fitted).proposal
        if self.caution:  # An interpolant does not reach as far as the scouts.
            far = self.fitted.scouts.mixed(self.fitted.wide, 0.5) if self.joint.exact else self.fitted.wide
            proposal = proposal.mixed(far, self.caution)
        legs = [Record(np.empty((len(self), 0, self.points.shape[1])), *np.empty((3, len(self), 0)))]
        for some in (slice(start, start + leg) for start in range(0, n_sweeps, leg)):
            one_block = partial(self._leg, proposal, some.start, heat[some], keeping)
            blocks = self.workers.stream(one_block, range(len(self.rngs)))
            legs.append(Record(*map(np.concatenate, zip(*blocks, strict=True))))
            self.points = legs[-1].points[:, -1].copy()
            show(min(some.stop / n_sweeps, 1))
        return Record(*(np.concatenate(parts, axis=1) for parts in zip(*legs, strict=True)))

    def _leg(self, proposal: Mixture, done: int, heat: Array, keeping: Keeping, block: int) -> Record:
        rng, lanes, n = self.rngs[block], slice(block * WIDTH, (block + 1) * WIDTH), len(heat)
        draws, sweeps = slice(done // keeping.thin, (done + n) // keeping.thin), done + np.arange(1, n + 1)
        kept = np.where(sweeps % keeping.thin, -1, sweeps // keeping.thin - 1 - draws.start)
        start, lead = self.points[lanes], 1 + self.local
        points = np.vstack([start, *[self._nearby(start, rng)] * self.local, proposal.draw(rng, n * WIDTH)])
        log_proposal = proposal.log_density(points).reshape(-1, WIDTH)
        slack = rng.standard_exponential((lead + n, 2, WIDTH))
        if self.local:  # that proposal is symmetric, so q must not count
            slack[1, 0] += log_proposal[1] - log_proposal[0]
        # Half a turn forgets z. A short trajectory now and then frees a chain from a corner where r is steep.
        angles = np.pi / 2 * rng.uniform(0.85, 1.25, (lead + n, WIDTH))
        angles *= np.where(rng.random(angles.shape) < 0.05, rng.uniform(0.05, 0.5, angles.shape), 1)
        steps = np.append(
            np.zeros(lead, int), np.where(self.afresh * np.arange(n) % (self.period * self.thin), AFRESH, self.steps)
        )
        if self.thin > _STUCK:  # The approximation may be far too narrow, and a long trajectory then reaches further.
            turns = 2 ** rng.integers(5, size=lead + n)
            steps, angles = steps * turns, angles * turns[:, None]
        moves = Moves(
            points.reshape(lead + n, WIDTH, -1), log_proposal, slack, np.append(np.ones(lead), heat),
            steps, angles, standard_normals(rng, (n, self.joint.length, WIDTH)),
            np.append(np.full(lead, -1), kept),
        )  # fmt: skip
        x = np.empty((WIDTH, draws.stop - draws.start, len(keeping.places)))
        trace = self.joint.advance(self.z[block], moves, keeping.places, x)
        keeping.keep((lanes, draws), x)
        accepted = trace.log_ratios[:, 0] + slack[:, 0] > 0
        path = np.maximum.accumulate(accepted * np.arange(lead + n)[:, None])
        chance = np.where(steps[:, None] > 0, np.nan_to_num(np.exp(np.minimum(trace.log_ratios[:, 1], 0))), np.nan)
        parts = moves.points[path, np.arange(WIDTH)], accepted, chance, trace.log_weights
        return Record(*(part[lead:].swapaxes(0, 1) for part in parts))

    def _nearby(self, points: Array, rng: np.random.Generator) -> Array:
        reach = np.exp(rng.uniform(-1.5, 0.5, (len(points), 1))) * 2 / np.sqrt(points.shape[1])
        return points + reach * rng.standard_normal(points.shape) @ np.linalg.cholesky(self.fitted.spread).T

    @property
    def cost(self) -> int:
        """Roughly the multiplications in one sweep of one chain."""
        return self.joint.factor_cost + (1 + self.steps) * self.joint.step_cost

    @property
    def _dear_kicks(self) -> bool:
        """Whether the gradients take most of a long run's time, and the factors little."""
        return self.joint.exact is None or self.joint.step_cost > max(4 * self.joint.factor_cost, _DEAR_STEP)

    @property
    def _watched(self) -> Array:
        field = self.joint.block.field
        return np.r_[: field.n_latent : 1 + field.n_latent // _WATCHED, field.n_latent : field.size]

    def _watch(self, n_sweeps: int) -> tuple[Record, Array]:
        """Sweeps, with their draws of the coefficients."""
        field = self.joint.block.field
        x = np.empty((len(self), n_sweeps, field.size - field.n_latent))
        return self.run(n_sweeps, Keeping(np.arange(field.n_latent, field.size), 1, x.__setitem__)), x

    def _adapt(self, record: Record) -> float:
        """Tune the moves to these sweeps. Returns how far the proposal moved, in its standard deviations."""
        # The energy error is normal, with an sd that grows as tan²(ε/2), and the acceptance rate is 2Φ(−sd/2).
        excess = ndtri(np.clip(np.nanmean(record.chance), 1e-9, 0.999) / 2) / ndtri(_ACCEPTANCE / 2)
        allowed = np.arctan(np.tan(np.pi / 4 / self.steps) / np.sqrt(max(excess, 0.1)))
        self.steps = int(min(np.ceil(np.pi / 4 / allowed - 0.02), _MOST_STEPS))

        # A chain that started where it cannot move takes the place of one that can.
        free = (np.nanmax(record.chance, axis=1) > 0.01) & np.isfinite(record.log_weights[:, -1])
        for stuck in np.flatnonzero(~free & free.any()):
            other = self.rng.choice(np.flatnonzero(free))
            self.points[stuck] = self.points[other]
            self.z[stuck // WIDTH, :, stuck % WIDTH] = self.z[other // WIDTH, :, other % WIDTH]
        if free.sum() < 4 or record.points.shape[1] < 8:
            return np.inf
        before, self.fitted = (
            self.fitted,
            _refit(self.fitted, record.points[free, record.points.shape[1] // 4 :], self.rng),
        )
        return self.fitted.distance(before.mean)


def _refit(old: Mixture, points: Array, rng: np.random.Generator) -> Mixture:
    """A mixture of the old proposal and one fitted to (chains, sweeps, d) points, in the share that predicts best."""

    def fit(some: Array) -> Mixture:
        distinct, counts = np.unique(some.reshape(-1, some.shape[2]), axis=0, return_counts=True)
        return fit_mixture(distinct, np.log(counts), rng)

    points = points[:, :: 1 + points[..., 0].size // 4000]
    if len(np.unique(points[::2, :, 0])) < 3 * (points.shape[2] + 1):
        return old.moved(points.mean(axis=(0, 1)) - old.mean)
    held, shares = points[1::2].reshape(-1, points.shape[2]), np.array([[0.0], [0.3], [0.6], [0.9]])
    with np.errstate(divide="ignore"):
        scores = np.logaddexp(
            np.log(shares) + fit(points[::2]).log_density(held), np.log1p(-shares) + old.log_density(held)
        )
    share = shares[scores.sum(axis=1).argmax(), 0]
    return old.mixed(fit(points), share) if share else old


def _correlation_time(*draws: Array) -> float:
    """The longest among the values of (chains, sweeps, values) arrays, by Geyer's (1992) initial positive sequence.

    Outliers are pulled in, as ranks would pull them: the intercept has hardly a variance where λ nears 1.
    """
    series = np.concatenate(draws, axis=2)
    n, series = series.shape[1], series - series.mean(axis=(0, 1))
    limit = 4 * np.abs(series).mean(axis=(0, 1))
    series = series.clip(-limit, limit)
    series -= series.mean(axis=(0, 1))
    power = (np.abs(np.fft.rfft(series, 2 * n, axis=1)) ** 2).sum(axis=0)
    covariance = np.fft.irfft(power, axis=0)[: n // 2 * 2] / np.arange(n, n % 2, -1)[:, None]
    pairs = (covariance[::2] + covariance[1::2]) / np.maximum(covariance[0], 1e-300)
    pairs = np.maximum(np.minimum.accumulate(pairs[: max(n // 4, 1)]), 0)
    return float(np.max(2 * pairs.sum(axis=0) - 1))
