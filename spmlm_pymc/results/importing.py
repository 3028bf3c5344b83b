"""Draws that another sampler made."""

from typing import Any

import numpy as np
import xarray as xr

from spmlm_pymc._compat import group_of
from spmlm_pymc._limits import default_threads
from spmlm_pymc._messages import InputError
from spmlm_pymc.analysis.inference import Inference
from spmlm_pymc.backend import Model, added_densities, spec_of
from spmlm_pymc.backend.draws import posterior_from
from spmlm_pymc.backend.graph import DESIGN


def inference_from(idata: Any, model: Model) -> Inference:
    spec = spec_of(model)
    draws = idata if isinstance(idata, xr.Dataset) else _group(idata, "posterior")
    if draws is None:
        raise InputError(
            f"from_idata takes what pm.sample returns, then the model. This {type(idata).__name__} has no posterior."
        )
    if spec.in_memory:
        known = {
            "observed_data": (spec.observed, spec.rows.y),
            "constant_data": (DESIGN, spec.rows.X[:, spec.reported]),
        }
        for group, (name, ours) in known.items():
            if (stored := _group(idata, group)) is not None and name in stored and not _same(stored[name], ours):
                raise InputError(
                    f"These draws are of other rows: the {name!r} in their {group} is not the model's. "
                    "Pass the model that was sampled, built from the same rows in the same order."
                )

    posterior, stats = posterior_from(model, draws), _group(idata, "sample_stats")
    plain = {name: one.variable for name, one in (stats or {}).items() if one.dims == ("chain", "draw")}
    kept = {name: one for name, one in plain.items() if one.dtype.kind in "biuf" and one.shape == _shape(posterior)}
    library = str(draws.attrs.get("inference_library", "another sampler"))
    info: dict[str, Any]
    info = {
        "sampler": library,
        "method": "from_idata",
        "random_seed": None,
        "tune": int(draws.attrs.get("tuning_steps", 0)),
    }
    info |= dict(zip(("chains", "draws"), _shape(posterior), strict=True))
    info |= {"threads": default_threads(), "added": added_densities(model), "versions": {}}
    return Inference(spec, posterior, xr.Dataset(kept, {dim: posterior[dim] for dim in ("chain", "draw")}), info)


def _group(idata: Any, name: str) -> xr.Dataset | None:
    try:
        found = group_of(idata, name)
    except (KeyError, TypeError, IndexError):
        return None
    return found if isinstance(found, xr.Dataset) else None


def _shape(posterior: xr.Dataset) -> tuple[int, int]:
    return posterior.sizes["chain"], posterior.sizes["draw"]


def _same(stored: xr.DataArray, ours: Any) -> bool:
    """Values that are not known, such as suppressed counts, are passed over."""
    return stored.shape == ours.shape and bool(np.all(np.isclose(stored.to_numpy(), ours, rtol=1e-6) | np.isnan(ours)))
