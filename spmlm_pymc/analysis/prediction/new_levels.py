"""The effects of groups that the fit never saw: from the prior, or carried on through time."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from spmlm_pymc._limits import require_memory
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.linear import Parameters
from spmlm_pymc.analysis.posterior import dependence_draws, flat
from spmlm_pymc.mappers import Projector
from spmlm_pymc.spec import Group, ModelSpec


def with_new_levels(
    spec: ModelSpec, posterior: xr.Dataset, table: pd.DataFrame, rng: np.random.Generator, copies: int = 1
) -> tuple[Parameters, dict[str, int], dict[str, Projector]]:
    """The draws and the groups' sizes, extended to the new groups of a cleaned table, and each group's A.

    Only the columns that the mappers select are read. The table may be several `copies` of the user's, each under other
    settings. A note then counts the rows of the first copy that has a new group.
    """
    parameters, sizes, projectors = Parameters.of(spec, posterior), dict(spec.sizes), {}
    thetas, n_draws = list(parameters.thetas), len(parameters)
    for i, group in enumerate(spec.groups):
        name, mapper = group.name, group.mapper
        values = mapper.select(spec.encoder.formula, name, table)
        projectors[name] = mapper.project(values)
        mapper.note_outside(values)
        if (n_new := int(projectors[name].places.max()) + 1 - sizes[name]) <= 0:
            continue
        n, first = len(table) // copies, np.argmax(projectors[name].places.max(axis=1) >= sizes[name])
        noted = (
            values
            if copies == 1
            else mapper.select(spec.encoder.formula, name, table.iloc[first - first % n :].head(n))
        )
        sizes[name] += n_new
        require_memory(
            24 * n_draws * sizes[name] * len(group.terms),
            f"The effects of {n_new:,} new values of {name!r}",
            "Predict fewer rows at a time, or use fewer draws, as with draws=500.",
        )
        mapper.note_new(noted)
        fitted = thetas[i].reshape(n_draws, -1, len(group.terms))
        root, h = _root(posterior, group), dependence_draws(posterior, group)
        new = group.structure.draw_new(mapper.new_effects(values), fitted, root, h, rng)
        thetas[i] = np.hstack([thetas[i], new.reshape(n_draws, -1)])
    return replace(parameters, thetas=thetas), sizes, projectors


def _root(posterior: xr.Dataset, group: Group) -> Array:
    """(S, P, P) square roots of the effects' covariance."""
    corr = flat(posterior, group.variable("corr")) if group.covariance.pairs else np.eye(len(group.terms))
    values, vectors = np.linalg.eigh(corr)
    return np.sqrt(flat(posterior, group.variable("sigma2"))[:, :, None] * values.clip(0)[..., None, :]) * vectors
