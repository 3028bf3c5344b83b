"""What the sampler of hyperparameters needs from a model, and the threads that evaluate it."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from spmlm_pymc._limits import require_memory
from spmlm_pymc._stopping import stop_if_asked
from spmlm_pymc._types import Array
from spmlm_pymc.linalg.pattern import ENTRY_BYTES
from spmlm_pymc.samplers.block import Block
from spmlm_pymc.samplers.hyperparameters import dimension

Item = TypeVar("Item")
Result = TypeVar("Result")


class Density:
    """A density over the hyperparameters, which factorises the Gaussian block at each point."""

    def __init__(self, block: Block) -> None:
        self.block, self.spec = block, block.spec
        self.dimension = dimension(self.spec)

    def log_density(self, points: Array) -> Array:
        """Up to a constant, and −inf where it cannot be computed."""
        raise NotImplementedError

    @property
    def cost(self) -> int:
        """Roughly the multiplications for one point."""
        return self.block.cholesky.cost

    @property
    def batch(self) -> int:
        """The points in one task: enough to hide the cost of Python, few enough to stop on Ctrl-C."""
        return 8 * int(np.clip(min(2e8 / self.cost, 1e6 / self.block.field.size) // 8, 4, 256))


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
        self._count = threads

    def require_room(self, block: Block, factors: int) -> None:
        """Refuse a block if memory cannot hold this many of its factors in each thread."""
        n_bytes = self._count * factors * ENTRY_BYTES * block.cholesky.n_entries
        what = f"With threads={self._count}, the Cholesky factors of the effects"
        require_memory(n_bytes, what, 'Use fewer threads, neighbours, periods or crossed groups, or sampler="nuts".')

    def stream(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Like `map`, but only a few results are ever pending: little is held, and an interrupt takes effect soon."""
        pending: deque[Future[Result]] = deque()
        try:
            for item in items:
                stop_if_asked()
                pending.append(self.submit(function, item))
                if len(pending) >= 2 * self._count:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()

    def log_density(self, target: Density, points: Array) -> Array:
        stop_if_asked()
        size = min(target.batch, max(256, len(points) // 16 * 8 + 8))
        if len(points) <= size:
            return target.log_density(points)
        return np.concatenate(list(self.stream(target.log_density, np.split(points, range(size, len(points), size)))))
