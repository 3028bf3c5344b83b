"""Many fits at once, on any executor."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import cloudpickle
import numpy as np
from tqdm import tqdm

from spmlm_pymc._messages import ConvergenceWarning, examples, warn
from spmlm_pymc.fitting.result import Fit
from spmlm_pymc.fitting.sampling import read_options, sample
from spmlm_pymc.samplers import Settings
from spmlm_pymc.zoo import Model, spec_of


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
        Those of `fit`.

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
    futures = {}
    with ThreadPoolExecutor(settings.threads) if executor is None else nullcontext(executor) as pool:
        try:
            for (name, model), seed in zip(named.items(), seeds.tolist(), strict=True):
                own = replace(settings, seed=seed, threads=1, progressbar=False)
                futures[name] = _outcome(lambda: pool.submit(_work, _packed(model), sampler, own))  # noqa: B023
            for name, future in tqdm(futures.items(), unit=" fits", disable=not settings.progressbar):
                results[name] = future if isinstance(future, Exception) else _outcome(future.result)
                if isinstance(results[name], Fit):
                    results[name]._model = named[name]
        finally:
            for future in futures.values():
                if not isinstance(future, Exception) and not future.done():
                    future.cancel()

    if failed := [name for name, result in results.items() if isinstance(result, Exception)]:
        warn(
            f"{len(failed)} of the {len(named)} fits failed ({examples(failed)}), and their exceptions stand in their "
            f"places. The first: {results[failed[0]]!r}",
            RuntimeWarning,
        )
    if doubtful := [name for name, result in results.items() if isinstance(result, Fit) and result._complaints]:
        warn(
            f"The chains of {len(doubtful)} of the {len(named)} fits ({examples(doubtful)}) should not be trusted. "
            f"The first: {' '.join(results[doubtful[0]]._complaints)}",
            ConvergenceWarning,
        )
    return results if isinstance(models, Mapping) else list(results.values())


def _outcome(call: Any) -> Any:
    try:
        return call()
    except Exception as error:
        return error


def _packed(model: Model) -> Model | bytes:
    """A PyMC graph needs cloudpickle, so it travels only if the user has added to it."""
    spec = spec_of(model)
    return cloudpickle.dumps(model) if model._additions else Model._of(spec)


def _work(packed: Model | bytes, sampler: str, settings: Settings) -> Fit:
    result = sample(cloudpickle.loads(packed) if isinstance(packed, bytes) else packed, sampler, settings)
    _ = result._complaints  # on the worker's time
    return result
