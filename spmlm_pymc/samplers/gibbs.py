"""The collapsed Gibbs sampler: hyperparameters from their marginal, and then β, γ and θ in one exact draw."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr
from numba.core.event import Event, Listener, install_listener

from spmlm_pymc._limits import return_freed_memory, serial_blas
from spmlm_pymc._progress import progress
from spmlm_pymc._types import Array
from spmlm_pymc.latent import LatentField
from spmlm_pymc.samplers.chains import Run, sample_independently
from spmlm_pymc.samplers.gaussian import GaussianTarget
from spmlm_pymc.samplers.hyperparameters import decode
from spmlm_pymc.samplers.mixture import Mixture
from spmlm_pymc.samplers.settings import Draws, Settings, labelled
from spmlm_pymc.samplers.standardised import Chains, Guide, NeedsExactFactors, fit_gaussian_joint, fit_joint
from spmlm_pymc.samplers.target import Density, Workers
from spmlm_pymc.samplers.tuning import Plan, approximate, tune
from spmlm_pymc.spec import ModelSpec

Show = Callable[[int], None]  # takes the draws that each chain has so far


_LARGE = 2**30  # bytes of the effects' parts, beyond which they are kept in single precision


class _Drawn(NamedTuple):
    """Each array is (draws, values), chain after chain."""

    points: Array
    x: Array
    dense: Array  # the elements of x that follow the effects, always in double precision
    method: str


class _Notice(Listener):
    """Says, once, that Numba has begun to compile."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.said = settings, False

    def on_start(self, event: Event) -> None:
        if not self.said:
            self.settings.say("Compiling the sampler. This happens once: the result is kept on disk.")
        self.said = True

    def on_end(self, event: Event) -> None:
        pass


class Gibbs:
    """One sampler may serve several related models: each starts from the proposal that the last one ended with.

    With `exact=False` it raises `NeedsExactFactors` where it would factorise the block for every proposal.
    """

    def __init__(self, *, exact: bool = True) -> None:
        self._exact = exact
        self._tuned: dict[int, tuple[Mixture, Mixture]] = {}  # by dimension: the modes, and the proposal

    @serial_blas()
    def sample(self, spec: ModelSpec, settings: Settings) -> Draws:
        settings.require_room(spec, copies=1.5)
        field, shape = LatentField(spec), (settings.chains, settings.draws)
        bar = progress("Gibbs, draws of each chain", settings.draws, settings.progressbar)
        with Workers(settings.threads) as workers, install_listener("numba:compile", _Notice(settings)), bar as show:
            draw = self._collapsed if spec.is_gaussian else self._standardised
            points, x, dense, method = draw(spec, settings, workers, np.random.default_rng(settings.seed), show)

        if x.nbytes > _LARGE / 2:
            return_freed_memory()
        hyper, _ = decode(spec, points)
        values = field.unpack(x, hyper, dense)
        posterior = labelled(spec, {name: flat.reshape(*shape, *flat.shape[1:]) for name, flat in values.items()})
        moved = np.diff(points.reshape(*shape, -1), axis=1, prepend=np.nan).any(axis=-1)
        stats = xr.Dataset({"accepted": (("chain", "draw"), moved)}, {dim: posterior[dim] for dim in ("chain", "draw")})
        return Draws(posterior, stats, "gibbs", method)

    def _collapsed(
        self, spec: ModelSpec, settings: Settings, workers: Workers, rng: np.random.Generator, show: Show
    ) -> _Drawn:
        target, shape = GaussianTarget(spec), (settings.chains, settings.draws)
        workers.require_room(target.block, factors=1)
        if found := fit_gaussian_joint(target, workers, rng):
            return self._jointly(*found, settings, workers, rng, show)
        if not self._exact:
            raise NeedsExactFactors
        points, x = np.empty((*shape, target.dimension)), np.empty((*shape, target.block.field.size))
        modes, _ = self._tuned.get(target.dimension, (None, None))
        plan = self._tune(target, workers, rng, approximate(target, workers, rng, modes), _budget(settings))
        plan = sample_independently(target, plan, Run(workers, rng, settings.tune, show, points, x))
        flat_points, flat_x = (one.reshape(-1, one.shape[2]) for one in (points, x))
        method = f"independence proposals, {plan.steps} to a draw" + ", with local moves" * plan.local
        return _Drawn(flat_points, flat_x, flat_x[:, target.block.field.n_latent :], method)

    def _standardised(
        self, spec: ModelSpec, settings: Settings, workers: Workers, rng: np.random.Generator, show: Show
    ) -> _Drawn:
        return self._jointly(*fit_joint(spec, workers, rng, exact=self._exact), settings, workers, rng, show)

    def _jointly(
        self, guide: Guide, modes: Mixture, settings: Settings, workers: Workers, rng: np.random.Generator, show: Show
    ) -> _Drawn:
        # The chains refit a small proposal well.
        budget = int(_budget(settings) * np.clip(guide.dimension - 2, 1, 4) / 4)
        plan, n_draws = self._tune(guide, workers, rng, modes, budget), settings.chains * settings.draws
        chains = Chains(guide.joint, plan.fitted, n_draws, workers, rng)
        chains.warm_up(max(settings.tune // 4, 100))
        made_of_parts = [group for group in guide.spec.groups if group.structure.loading is not None]
        n_parts = sum(group.structure.size * len(group.terms) for group in made_of_parts)
        dtype = np.float32 if 8 * n_draws * n_parts > _LARGE else np.float64
        return _Drawn(*chains.sample(n_draws, dtype, lambda share: show(int(share * settings.draws))), str(chains))

    def _tune(self, target: Density, workers: Workers, rng: np.random.Generator, modes: Mixture, budget: int) -> Plan:
        earlier, fitted = self._tuned.get(target.dimension, (modes, modes))
        plan = tune(target, workers, rng, fitted.moved(modes.mean - earlier.mean), budget)
        self._tuned[target.dimension] = modes, plan.fitted
        return plan


def _budget(settings: Settings) -> int:
    """The points that tuning may score. A long run repays more of them."""
    return settings.chains * max(settings.tune, settings.draws // 6)
