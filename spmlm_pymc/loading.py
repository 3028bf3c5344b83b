"""A saved fit, made whole again."""

import os
from dataclasses import replace

import numpy as np
import xarray as xr

from spmlm_pymc._messages import InputError
from spmlm_pymc.adaptive.result import Adaptation, AdaptiveFit
from spmlm_pymc.analysis.inference import Inference
from spmlm_pymc.results.fit import Fit
from spmlm_pymc.spec import ModelSpec
from spmlm_pymc.storage import netcdf
from spmlm_pymc.storage.recipe import follow


def load(path: str | os.PathLike[str]) -> Fit:
    """Read what `Fit.save` wrote, under either generation of PyMC. No code in the file is run.

    Examples
    --------
    >>> import tempfile
    >>> import spmlm_pymc as spmlm
    >>> us = spmlm.datasets.us_income()
    >>> fit = spmlm.fit(spmlm.mlcar(us.formula, us.data, us.areas), random_seed=1, progressbar=False)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/income.nc")
    ...     load(f"{folder}/income.nc").summary().equals(fit.summary())
    True
    """
    posterior, stats, record = netcdf.read(path)
    with netcdf.reading(path, MemoryError):
        spec = follow(record["model"])
        result = Inference(spec, _relabelled(posterior, spec), stats, record["info"])
        if "adaptation" not in record:
            return Fit(result)
        made = Adaptation(**record["adaptation"])
        areas = spec.group(made.group).areas
        assert areas is not None
        spec = spec.on(made.group, areas.with_weights(record["pruned"]))
        return AdaptiveFit(replace(result, spec=spec), made)


def _relabelled(posterior: xr.Dataset, spec: ModelSpec) -> xr.Dataset:
    """The draws under the specification's own labels, which must be the ones that they were saved under."""
    for name, dims in spec.variables.items():
        if name not in posterior or posterior[name].dims != ("chain", "draw", *dims):
            raise InputError(f"It lacks the draws of {name!r}.")
    labels = {dim: index for dims in spec.variables.values() for dim, index in dims.items()}
    for dim, index in labels.items():
        if not np.array_equal(netcdf.plain(posterior.indexes[dim]), netcdf.plain(index)):
            raise InputError(f"The labels of {dim!r} in its draws are not those of its model.")
    return posterior.assign_coords(labels)
