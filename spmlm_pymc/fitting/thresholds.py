"""One model, refitted under kernels of several reaches."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc.analysis.criteria.ranking import Entry, comparison
from spmlm_pymc.analysis.diagnostics.checks import checked
from spmlm_pymc.analysis.diagnostics.variogram import coordinates
from spmlm_pymc.analysis.posterior import scalars
from spmlm_pymc.backend import Model, additions_of, model_of, spec_of
from spmlm_pymc.fitting.sampling import read_options, sample
from spmlm_pymc.geography import kernel_weights, to_matrix
from spmlm_pymc.spec import build_spec
from spmlm_pymc.spec.gaps import HARM
from spmlm_pymc.storage.recipe import arguments


def threshold_table(
    model: Model,
    coords: Any,
    thresholds: Iterable[float],
    *,
    bandwidth: float | None = None,
    isolates: str | None = None,
    **fit_options: Any,
) -> pd.DataFrame:
    """Refit a model with a lag from `kernel_weights` at each threshold, to see how much the choice matters.

    Parameters
    ----------
    model
        A model of a continuous outcome, from any factory. Any weights of its own, under `lag` or `error`, are replaced.
    coords
        As in `Fit.variogram`.
    bandwidth
        By default each threshold itself.
    isolates
        As in `multilevel`. By default "intercept" if the model has that coefficient, else "zero".
    fit_options
        The keywords of `fit`.

    Returns
    -------
    DataFrame
        By threshold: the mean number of `neighbours`, the number of `isolates`, the columns of `compare` without the
        evidence, ρ with its 95% interval, and the posterior mean of every other parameter.

    Examples
    --------
    >>> import spmlm_pymc as spmlm
    >>> rng = np.random.default_rng(0)
    >>> simulated = pd.DataFrame(rng.uniform(0, 5000, (200, 3)), columns=["east", "north", "price"])
    >>> model = spmlm.multilevel("price ~ 1", simulated)
    >>> table = threshold_table(model, simulated[["east", "north"]], [1000, 1500], random_seed=1, progressbar=False)
    >>> table[["rho", "elpd_diff", "dse"]].shape
    (2, 3)
    """
    spec, (sampler, settings) = spec_of(model), read_options(fit_options)
    if added := additions_of(model):
        raise InputError(
            f"threshold_table builds the model anew for each threshold, and would lose {examples(added)}. "
            "Pass the model as the factory made it."
        )
    if "within" in spec.encoder.roles:
        raise InputError(
            "threshold_table makes kernels among rows, and the weights of a panel are among its areas. "
            "Fit the panel under each set of weights, and pass the fits to compare."
        )
    reaches = list(thresholds) if isinstance(thresholds, Iterable) else []
    if not reaches or not all(isinstance(reach, Real) and float(reach) > 0 for reach in reaches):
        raise InputError(f"thresholds takes a list of distances above 0, such as [500, 1000], not {thresholds!r}.")
    if spec.unobserved is not None:
        warn(f"The model dropped {len(spec.unobserved):,} rows without an outcome. {HARM} Pass a model with a lag.")
    places = coordinates(spec, coords, spec.source if spec.dependence else None)
    points = pd.DataFrame(places.points, columns=["lon", "lat"] if places.degrees else ["x", "y"])

    options = list(spec.dependence.options) or ["lag"]
    networks, estimates, criteria = {}, {}, {}
    for reach in dict.fromkeys(reaches):
        width = reach if bandwidth is None else bandwidth
        lag, _ = to_matrix(kernel_weights(points, points, bandwidth=width, threshold=reach))
        linked = build_spec(
            **{**arguments(spec), **dict.fromkeys(options, lag), "isolates": isolates or spec.encoder.isolates}
        )
        result = checked(sample(model_of(linked), sampler, settings))
        links, draws = (lag > 0).sum(axis=1), dict(scalars(linked, result.posterior))
        means = {name: values.mean() for name, values in draws.items()}
        networks[reach] = {"neighbours": links.mean(), "isolates": np.sum(links == 0)}
        intervals: dict[str, float] = {}
        for name in linked.dependence.priors:
            lower, upper = np.quantile(draws[name], [0.025, 0.975])
            intervals |= {name: means[name], f"{name}_lower": lower, f"{name}_upper": upper}
        estimates[reach], criteria[reach] = intervals | means, Entry.of_rows(result, slice(None), evidence=False)
    ranking = comparison(criteria)
    first, last = (pd.DataFrame.from_dict(part, orient="index") for part in (networks, estimates))
    return first.join([ranking, last]).rename_axis("threshold")
