"""From a model to its fit."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

from spmlm_pymc import __version__
from spmlm_pymc._keywords import unknown_keyword
from spmlm_pymc._limits import default_threads
from spmlm_pymc._messages import InputError, examples, unknown, warn
from spmlm_pymc.analysis.diagnostics.checks import checked
from spmlm_pymc.analysis.inference import Inference
from spmlm_pymc.backend import Model, added_densities, spec_of
from spmlm_pymc.backend.draws import with_deterministics
from spmlm_pymc.results.fit import Fit
from spmlm_pymc.results.seeds import Seed, as_seed
from spmlm_pymc.samplers import Draws, Gibbs, Settings, dear_factor, sample_interpolated, sample_nuts, sample_prior
from spmlm_pymc.samplers.choice import beyond_gibbs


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
    prior_only: bool = False,
) -> Fit:
    """Draw from a model's posterior, and warn if the chains should not be trusted.

    Parameters
    ----------
    model
        From any of the factories.
    sampler
        "gibbs", "nuts" or "auto". "auto" takes Gibbs. It takes NUTS if you have added to the model's density, and,
        with a note, for a `SpaceTime` effect so large that NUTS is faster, or for Student's t under `lag`, `error`
        or `sigma`.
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
    prior_only
        Gives exact draws from the prior in place of the posterior, whatever the `sampler`. Every plot and table then
        shows what the priors say, but the fit cannot be scored or compared.

    Examples
    --------
    >>> import spmlm_pymc as spmlm
    >>> us = spmlm.datasets.us_income()
    >>> model = spmlm.mlcar("log_relative ~ decade + (1 + decade | state)", us.data, us.areas)
    >>> fit(model, random_seed=1, progressbar=False).effects("decade").shape
    (48, 6)
    """
    settings = _settings(draws, tune, chains, random_seed, progressbar, threads, target_accept, prior_only)
    return Fit(checked(sample(model, sampler, settings)), model)


def read_options(options: Mapping[str, Any]) -> tuple[str, Settings]:
    """The sampler and the settings that these keywords of `fit` stand for."""
    given = {**(fit.__kwdefaults__ or {}), **options}
    for name in options.keys() - (fit.__kwdefaults__ or {}).keys():
        raise unknown_keyword("fit", name, fit.__kwdefaults__ or {})
    return given.pop("sampler"), _settings(**given)


def _settings(
    draws: int,
    tune: int,
    chains: int,
    random_seed: Seed,
    progressbar: bool,
    threads: int | None,
    target_accept: float,
    prior_only: bool,
) -> Settings:
    threads = default_threads() if threads is None else threads
    return Settings(draws, tune, chains, as_seed(random_seed), threads, progressbar, target_accept, prior_only)


def sample(model: Model, sampler: str, settings: Settings, gibbs: Gibbs | None = None) -> Inference:
    """Draws whose chains are not yet checked."""
    spec, added = spec_of(model), added_densities(model)
    found = _draw(model, added, sampler, settings, gibbs)
    info: dict[str, Any] = {"sampler": found.sampler, "method": found.method, "random_seed": settings.seed}
    info |= {name: int(getattr(settings, name)) for name in ("draws", "tune", "chains", "threads")}
    info |= {"added": added, "versions": _versions()} | ({"prior_only": True, "tune": 0} if settings.prior_only else {})
    return Inference(spec, with_deterministics(model, found.posterior), found.stats, info)


def _draw(model: Model, added: list[str], sampler: str, settings: Settings, gibbs: Gibbs | None) -> Draws:
    spec = spec_of(model)
    if sampler not in ("auto", "gibbs", "nuts"):
        raise unknown("sampler", sampler, ["auto", "gibbs", "nuts"])
    if settings.prior_only:
        if added:
            raise InputError(
                f"prior_only knows only what the factory made, and you have added {examples(added)} to this model. "
                "Use pm.sample_prior_predictive(model=model)."
            )
        return sample_prior(spec, settings)
    if added and sampler == "gibbs":
        raise InputError(
            f"The Gibbs sampler cannot fit this model: you have added {examples(added)} to it, and Gibbs knows only "
            'what the factory made. Pass sampler="nuts" or "auto".'
        )
    if sampler != "nuts" and (reason := beyond_gibbs(spec)):
        if sampler == "gibbs":
            raise InputError(f'This model needs sampler="nuts" or "auto", because {reason}.')
        warn(f"NUTS samples this model, because {reason}.")
        sampler = "nuts"
    if sampler == "auto" and not added and (reason := dear_factor(spec)):
        if found := sample_interpolated(spec, settings):
            return found
        warn(f'NUTS samples this model, because {reason}. That would make Gibbs slower. sampler="gibbs" still uses it.')
        sampler = "nuts"
    return sample_nuts(model, settings) if added or sampler == "nuts" else (gibbs or Gibbs()).sample(spec, settings)


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("pymc", "arviz", "nutpie", "numba", "numpy")}
    return {"spmlm-pymc": __version__, **libraries}  # The metadata of an editable installation can be stale.
