"""Many fits at once, on any executor."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import cloudpickle
import numpy as np

from spmlm_pymc._messages import ConvergenceWarning, examples, warn
from spmlm_pymc._progress import progress
from spmlm_pymc._stopping import Stop, result_of
from spmlm_pymc.analysis.diagnostics.checks import notes_on
from spmlm_pymc.analysis.inference import Inference
from spmlm_pymc.backend import Model, additions_of, model_of, spec_of
from spmlm_pymc.fitting.sampling import read_options, sample
from spmlm_pymc.results import inference_of
from spmlm_pymc.results.fit import Fit
from spmlm_pymc.samplers import Settings


def fit_many(
    models: Iterable[Model] | Mapping[Any, Model], *, executor: Executor | None = None, **fit_options: Any
) -> Any:
    """Fit each model with a seed of its own, which depends only on `random_seed` and the model's position.

    Parameters
    ----------
    models
        A list of models, or a dict of them by name.
    executor
        Any `concurrent.futures.Executor`, such as a Dask client's `get_executor()`. By default, this machine's threads.
        Each fit uses one thread, so give the executor a worker for each core.
    fit_options
        The keywords of `fit`.

    Returns
    -------
    list or dict
        The fits, as the models were given. Where one failed, its exception stands in its place, with a warning.

    Examples
    --------
    >>> import spmlm_pymc as spmlm
    >>> us = spmlm.datasets.us_income()
    >>> models = {"plain": spmlm.mlm(us.formula, us.data), "spatial": spmlm.mlcar(us.formula, us.data, us.areas)}
    >>> list(fit_many(models, random_seed=1, progressbar=False))
    ['plain', 'spatial']
    """
    named = dict(models) if isinstance(models, Mapping) else dict(enumerate(models))
    sampler, settings = read_options(fit_options)
    seeds = np.random.SeedSequence(settings.seed).generate_state(len(named), np.uint64) // 2
    results: dict[Any, Any] = {}
    with ExitStack() as stack:
        pool, stop = ThreadPoolExecutor(settings.threads) if executor is None else executor, Stop()
        if executor is None:  # After Ctrl-C there is no waiting for a thread that is compiling.
            stack.callback(lambda: pool.shutdown(wait=len(results) == len(named)))
        stack.callback(stop.set)
        show = stack.enter_context(progress("Fits", len(named), settings.progressbar))
        futures = [
            _submit(pool, model, sampler, replace(settings, seed=seed, threads=1, progressbar=False), stop)
            for model, seed in zip(named.values(), seeds.tolist(), strict=True)
        ]
        stack.callback(lambda: [future.cancel() for future in futures[len(results) :]])  # after Ctrl-C
        for (name, model), future in zip(named.items(), futures, strict=True):
            try:
                results[name] = Fit(result_of(future), model)
            except Exception as error:
                results[name] = error
            show(len(results))

    if failed := [name for name, result in results.items() if isinstance(result, Exception)]:
        warn(
            f"{len(failed)} of the {len(named)} fits failed ({examples(failed)}), and their exceptions stand in their "
            f"places. The first: {results[failed[0]]!r}",
            RuntimeWarning,
        )
    complaints = {name: inference_of(one).complaints for name, one in results.items() if isinstance(one, Fit)}
    if doubtful := [name for name in complaints if complaints[name]]:
        warn(
            f"The chains of {len(doubtful)} of the {len(named)} fits ({examples(doubtful)}) should not be trusted. "
            f"The first: {' '.join(complaints[doubtful[0]])}",
            ConvergenceWarning,
        )
    fits = {name: inference_of(one) for name, one in results.items() if isinstance(one, Fit)}
    if notes := {name: found for name, one in fits.items() if (found := notes_on(one))}:
        warn(f"{' '.join(next(iter(notes.values())))} Such notes concern {len(notes)} of the fits ({examples(notes)}).")
    return results if isinstance(models, Mapping) else list(results.values())


def _submit(pool: Executor, model: Model, sampler: str, settings: Settings, stop: Stop) -> Future[Inference]:
    """A model that cannot even be sent fails like any other."""
    try:
        return pool.submit(_work, _packed(model), sampler, settings, stop)
    except Exception as error:
        failed: Future[Inference] = Future()
        failed.set_exception(error)
        return failed


def _packed(model: Model) -> Model | bytes:
    """A PyMC graph needs cloudpickle, so it travels only if the user has added to it."""
    spec = spec_of(model)
    return cloudpickle.dumps(model) if additions_of(model) else model_of(spec)


def _work(packed: Model | bytes, sampler: str, settings: Settings, stop: Stop) -> Inference:
    with stop.obeyed():
        result = sample(cloudpickle.loads(packed) if isinstance(packed, bytes) else packed, sampler, settings)
    _ = result.complaints  # on the worker's time
    return result
