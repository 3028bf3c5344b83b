"""What the sampler of hyperparameters needs from a model, and the threads that evaluate it."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from spmlm_pymc._types import Array
from spmlm_pymc.samplers.block import Block
from spmlm_pymc.samplers.hyperparameters import Hyper, decode, dimension

Item = TypeVar("Item")
Result = TypeVar("Result")


class Scored(NamedTuple):
    points: Array  # (batch, dimension)
    log_density: Array  # −inf where it cannot be computed
    x: Array  # (batch, size)


class Target:
    """A density over the hyperparameters, with the Gaussian block integrated out."""

    def __init__(self, block: Block) -> None:
        self.block, self.spec = block, block.spec
        self.dimension = dimension(self.spec)

    def marginal(self, hyper: Hyper, n: int, rng: np.random.Generator | None) -> tuple[Array, Array]:
        """The log marginal likelihood of n hyperparameters, and a draw of x for each (without `rng`, its mean)."""
        raise NotImplementedError

    @property
    def cost(self) -> int:
        """Roughly the multiplications for one point."""
        return self.block.cholesky.cost

    @property
    def batch(self) -> int:
        """The points in one task: enough to hide the cost of Python, few enough to stop on Ctrl-C."""
        return 8 * int(np.clip(min(2e8 / self.cost, 1e6 / self.block.layout.size) // 8, 4, 256))

    def score(self, points: Array, rng: np.random.Generator | None = None) -> Scored:
        with np.errstate(all="ignore"):  # a proposal far out overflows, and is refused
            hyper, log_prior = decode(self.spec, points)
            marginal, x = self.marginal(hyper, len(points), rng)
            total = log_prior + marginal
        return Scored(points, np.where(np.isfinite(total), total, -np.inf), x)


def require_finite(log_density: Array) -> None:
    if not np.isfinite(log_density).all():
        raise FloatingPointError(
            "The posterior could not be computed in double precision. Centre the columns that have random slopes, "
            "and check that the priors suit the data's units."
        )


class Workers(ThreadPoolExecutor):
    """Threads. Work is cut up and seeded without regard to their number, so that it repeats exactly."""

    def __init__(self, threads: int) -> None:
        super().__init__(threads)
        self._ahead = 2 * threads

    def stream(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Like `map`, but only a few results are ever pending: little is held, and an interrupt takes effect soon."""
        pending: deque[Future[Result]] = deque()
        try:
            for item in items:
                pending.append(self.submit(function, item))
                if len(pending) >= self._ahead:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()

    def log_density(self, target: Target, points: Array, rng: np.random.Generator | None = None) -> Array:
        size = min(target.batch, max(256, len(points) // 16 * 8 + 8))
        if len(points) <= size:
            return target.score(points, rng).log_density
        batches = np.split(points, range(size, len(points), size))
        rngs = [None] * len(batches) if rng is None else rng.spawn(len(batches))
        tasks = zip(batches, rngs, strict=True)
        return np.concatenate(list(self.stream(lambda task: target.score(*task).log_density, tasks)))
