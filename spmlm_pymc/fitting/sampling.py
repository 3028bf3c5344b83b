"""From a model to its fit."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

from spmlm_pymc._limits import default_threads
from spmlm_pymc._messages import ConvergenceWarning, InputError, examples, unknown, warn
from spmlm_pymc.analysis.inference import Inference
from spmlm_pymc.results.fit import Fit
from spmlm_pymc.results.seeds import Seed, as_seed
from spmlm_pymc.samplers import Gibbs, Settings, dear_factor, sample_nuts
from spmlm_pymc.zoo import Model, additions_of, spec_of


def fit(
    model: Model,
    *,
    sampler: str = "auto",
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    random_seed: Seed = None,
    progressbar: bool = True,
    threads: int | None = None,
    target_accept: float = 0.9,
) -> Fit:
    """Draw from a model's posterior, and warn if the chains should not be trusted.

    Parameters
    ----------
    model
        From any of the factories.
    sampler
        "gibbs", "nuts" or "auto". "auto" takes Gibbs. It takes NUTS if you have added to the model, and, with a note,
        for a `SpaceTime` effect so large that NUTS is faster.
    draws, tune, chains
        The kept draws and the tuning steps of each chain.
    random_seed
        The same seed gives the same draws, whatever the number of threads. `Fit.info` records the one that was used.
    progressbar
        Whether to show progress, and to say when something is being compiled.
    threads
        By default NUMBA_NUM_THREADS if that is set, else one for each core.
    target_accept
        For NUTS. Nearer 1, its steps are smaller and diverge less.

    Examples
    --------
    >>> import spmlm_pymc as spmlm
    >>> us = spmlm.datasets.us_income()
    >>> model = spmlm.mlcar("log_relative ~ decade + (1 + decade | state)", us.data, us.areas)
    >>> fit(model, random_seed=1, progressbar=False).effects("decade").shape
    (48, 5)
    """
    settings = _settings(draws, tune, chains, random_seed, progressbar, threads, target_accept)
    return Fit(checked(sample(model, sampler, settings)), model)


def read_options(options: Mapping[str, Any]) -> tuple[str, Settings]:
    """The sampler and the settings that these keywords of `fit` stand for."""
    given = {**(fit.__kwdefaults__ or {}), **options}
    for name in options.keys() - (fit.__kwdefaults__ or {}).keys():
        raise unknown("option of fit called", name, fit.__kwdefaults__ or {})
    return given.pop("sampler"), _settings(**given)


def _settings(
    draws: int, tune: int, chains: int, random_seed: Seed, progressbar: bool, threads: int | None, target_accept: float
) -> Settings:
    threads = default_threads() if threads is None else threads
    return Settings(draws, tune, chains, as_seed(random_seed), threads, progressbar, target_accept)


def sample(model: Model, sampler: str, settings: Settings, gibbs: Gibbs | None = None) -> Inference:
    """Draws whose chains are not yet checked."""
    spec = spec_of(model)
    if sampler not in ("auto", "gibbs", "nuts"):
        raise unknown("sampler", sampler, ["auto", "gibbs", "nuts"])
    if (added := additions_of(model)) and sampler == "gibbs":
        raise InputError(
            f"The Gibbs sampler cannot fit this model: you have added {examples(added)} to it, and Gibbs knows only "
            'what the factory made. Pass sampler="nuts" or "auto".'
        )
    if sampler == "auto" and not added and (reason := dear_factor(spec)):
        warn(f'NUTS samples this model, because {reason}. That would make Gibbs slower. sampler="gibbs" still uses it.')
        sampler = "nuts"
    found = sample_nuts(model, settings) if added or sampler == "nuts" else (gibbs or Gibbs()).sample(spec, settings)
    info: dict[str, Any] = {"sampler": found.sampler, "method": found.method, "random_seed": settings.seed}
    info |= {name: int(getattr(settings, name)) for name in ("draws", "tune", "chains", "threads")}
    info |= {"added": added, "versions": _versions()}
    return Inference(spec, found.posterior, found.stats, info)


def checked(result: Inference) -> Inference:
    for complaint in result.complaints:
        warn(complaint, ConvergenceWarning)
    return result


@cache
def _versions() -> dict[str, str]:
    return {name: version(name) for name in ("spmlm-pymc", "pymc", "arviz", "nutpie", "numba", "numpy")}
