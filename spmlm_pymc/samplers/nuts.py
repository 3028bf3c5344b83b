"""NUTS, through nutpie."""

from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from spmlm_pymc._compat import group_of
from spmlm_pymc._limits import serial_blas
from spmlm_pymc._stopping import stop_if_asked
from spmlm_pymc.backend import Model, additions_of, spec_of
from spmlm_pymc.samplers.settings import Draws, Settings, labelled


@serial_blas()
def sample_nuts(model: Model, settings: Settings) -> Draws:
    import nutpie

    spec = spec_of(model)
    settings.require_room(spec, copies=4 * (1 + settings.tune / settings.draws))
    settings.say("Compiling the model for NUTS.")
    trace = run(nutpie.compile_pymc_model(model), settings)
    raw = group_of(trace, "posterior")
    posterior = labelled(spec, {name: raw[name].to_numpy() for name in spec.variables})
    added = {name: raw[name].variable for name in additions_of(model) if name in raw}
    coords = {dim: raw[dim] for one in added.values() for dim in one.dims if dim not in posterior.dims and dim in raw}
    return Draws(xr.Dataset(added, coords).merge(posterior), group_of(trace, "sample_stats"), "nuts", "nutpie")


def run(compiled: Any, settings: Settings) -> Any:
    """The trace of a compiled model. A `mindepth` would skip checks for U-turns, and so bias the draws."""
    import nutpie

    running = nutpie.sample(
        compiled,
        draws=settings.draws,
        tune=max(settings.tune, 1),
        chains=settings.chains,
        cores=min(settings.threads, settings.chains),
        seed=int(np.random.default_rng(settings.seed).integers(2**63)),
        target_accept=settings.target_accept,
        save_warmup=False,
        progress_bar=settings.progressbar,
        blocking=False,  # else nutpie would answer Ctrl-C with part of a trace, as if it were the whole
    )
    try:
        while True:
            stop_if_asked()
            with suppress(TimeoutError):
                return running.wait(timeout=0.2)
    except BaseException:
        running.cancel()
        raise
