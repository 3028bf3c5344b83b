"""The collapsed Gibbs sampler: hyperparameters from their marginal, and then β, γ and θ in one exact draw."""

import numpy as np
import xarray as xr
from numba.core.event import Event, Listener, install_listener

from spmlm_pymc._limits import serial_blas
from spmlm_pymc._progress import progress
from spmlm_pymc.samplers.binomial import Cells
from spmlm_pymc.samplers.block import Layout
from spmlm_pymc.samplers.chains import Run, sample_independently
from spmlm_pymc.samplers.gaussian import GaussianTarget
from spmlm_pymc.samplers.hyperparameters import decode, dimension
from spmlm_pymc.samplers.laplace import linearise
from spmlm_pymc.samplers.mixture import Mixture
from spmlm_pymc.samplers.polya_gamma import sample_augmented, sweeps_needed
from spmlm_pymc.samplers.settings import Draws, Settings, labelled
from spmlm_pymc.samplers.target import Target, Workers
from spmlm_pymc.samplers.tuning import Evidence, Plan, approximate, tune
from spmlm_pymc.spec import ModelSpec

_MOST_CORRECTED_STEPS = 8  # beyond this the weights' tail is too heavy to judge from a sample
_MOST_VARIABLES = 100  # Pólya-Gamma draws for each row and kept draw, beyond which NUTS is the faster


class TooSlow(Exception):
    """Gibbs would be right but far slower than NUTS."""


class _Notice(Listener):
    """Says, once, that Numba has begun to compile."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.said = settings, False

    def on_start(self, event: Event) -> None:
        if not self.said:
            self.settings.say("Compiling the sparse factorisation. This happens once: the result is kept on disk.")
        self.said = True

    def on_end(self, event: Event) -> None:
        pass


class Gibbs:
    """One sampler may serve several related models: each starts from the proposal that the last one ended with."""

    def __init__(self) -> None:
        self._tuned: dict[int, tuple[Mixture, Mixture]] = {}  # by dimension: the modes, and the proposal

    @staticmethod
    def serves(spec: ModelSpec) -> bool:
        return spec.family.name in ("gaussian", "bernoulli", "binomial") and not spec.family.suppressed

    @serial_blas()
    def sample(self, spec: ModelSpec, settings: Settings, *, may_decline: bool) -> Draws:
        settings.require_room(spec, copies=1.5)
        layout, shape = Layout(spec), (settings.chains, settings.draws)
        points, x = np.empty((*shape, dimension(spec))), np.empty((*shape, layout.size))
        bar = progress("Gibbs, draws of each chain", settings.draws, settings.progressbar)
        with Workers(settings.threads) as workers, install_listener("numba:compile", _Notice(settings)), bar as show:
            run = Run(workers, np.random.default_rng(settings.seed), settings.tune, show, points, x)
            # A long run repays more tuning.
            budget = settings.chains * max(settings.tune, settings.draws // 6)
            if spec.family.link == "identity":
                method = self._gaussian(spec, run, budget)
            else:
                method = self._logit(spec, run, budget, may_decline)

        hyper, _ = decode(spec, points.reshape(-1, points.shape[-1]))
        values = layout.unpack(x.reshape(-1, layout.size), hyper)
        posterior = labelled(spec, {name: flat.reshape(*shape, *flat.shape[1:]) for name, flat in values.items()})
        moved = np.diff(points, axis=1, prepend=np.nan).any(axis=-1)
        stats = xr.Dataset({"accepted": (("chain", "draw"), moved)}, {dim: posterior[dim] for dim in ("chain", "draw")})
        return Draws(posterior, stats, "gibbs", method)

    def _gaussian(self, spec: ModelSpec, run: Run, budget: int) -> str:
        target = GaussianTarget(spec)
        modes, _ = self._tuned.get(target.dimension, (None, None))
        plan = self._tune(target, run, approximate(target, run.workers, run.rng, modes), budget)
        return _describe("independence proposals", sample_independently(target, plan, run))

    def _tune(self, target: Target, run: Run, modes: Mixture, budget: int) -> Plan:
        earlier, fitted = self._tuned.get(target.dimension, (modes, modes))
        plan = tune(target, run.workers, run.rng, fitted.moved(modes.mean - earlier.mean), budget)
        self._tuned[target.dimension] = modes, plan.fitted
        return plan

    def _logit(self, spec: ModelSpec, run: Run, budget: int, may_decline: bool) -> str:
        cells = Cells(spec)
        target, fitted = linearise(cells, run.workers, run.rng)
        plan = self._tune(target.uncorrected, run, fitted, budget)
        points = plan.proposal.draw(run.rng, 768)
        log_proposal = plan.proposal.log_density(points)
        trial = Evidence(points, run.workers.log_density(target, points, run.rng), log_proposal)
        corrected = Plan.given(plan.fitted, trial.correlation_times(log_proposal))
        if corrected.steps <= _MOST_CORRECTED_STEPS:
            corrected = sample_independently(target, corrected, run)
            if not corrected.local:
                return _describe("corrected Laplace proposals", corrected)

        sweeps = sweeps_needed(cells, target.uncorrected.score(fitted.mean[None]).x, target.precision)
        if may_decline and sweeps * cells.trials.sum() > _MOST_VARIABLES * len(spec.rows):
            raise TooSlow("With so many trials and so few events an area, NUTS is the faster sampler.")
        start = target.uncorrected.score(plan.fitted.draw(run.rng, len(run.points)), run.rng)
        sample_augmented(cells, start, Plan(plan.fitted, sweeps), run)
        return f"Pólya-Gamma sweeps, {sweeps} to a draw"


def _describe(moves: str, plan: Plan) -> str:
    return f"{moves}, {plan.steps} to a draw" + ", with local moves" * plan.local
