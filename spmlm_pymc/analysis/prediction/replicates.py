"""Outcomes that the fitted model might have given for its own rows."""

import numpy as np
import xarray as xr

from spmlm_pymc._limits import require_memory
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.linear import Linear, Parameters
from spmlm_pymc.spec import ModelSpec, own_at


def replicates(spec: ModelSpec, posterior: xr.Dataset, n: int, rng: np.random.Generator) -> Array:
    """(n, N) outcomes from evenly spaced draws. With a lag they pass through (I − ρW)⁻¹, and never see the real Wy."""
    rows, family, dependence = spec.linked, spec.family, spec.dependence
    require_memory(24 * n * len(rows), f"{n:,} replicates of {len(rows):,} rows", "Ask for fewer with draws=.")
    drawn = Parameters.of(spec, posterior)
    some = drawn[np.arange(n) * len(drawn) // n]
    eta = Linear.of(rows, spec.sizes)(some)
    found = family.draw(rng, eta, rows.trials[:, None], own_at(some.own, rows.Z)).T.astype(float)
    for i, mean in enumerate(eta.T if dependence else ()):
        found[i] = dependence.outcomes(mean, found[i] - mean, some.rho[i], some.rho_e[i])
    return found[:, dependence.observed] if len(dependence.missing) else found
