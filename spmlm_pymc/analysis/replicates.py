"""Outcomes that the fitted model might have given for its own rows."""

import numpy as np
import xarray as xr

from spmlm_pymc._limits import require_memory
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.linear import Linear, Parameters
from spmlm_pymc.spec import ModelSpec


def replicates(spec: ModelSpec, posterior: xr.Dataset, n: int, rng: np.random.Generator) -> Array:
    """(n, N) outcomes from evenly spaced draws. With a lag they pass through (I − ρW)⁻¹, and never see the real Wy."""
    rows, family = spec.rows, spec.family
    require_memory(24 * n * len(rows), f"{n:,} replicates of {len(rows):,} rows", "Ask for fewer with draws=.")
    drawn = Parameters.of(spec, posterior)
    some = drawn[np.arange(n) * len(drawn) // n]
    found = family.draw(rng, Linear.of(rows, spec.sizes)(some), rows.trials[:, None], some.own).T.astype(float)
    if spec.lag:
        for i, rho in enumerate(some.rho):
            found[i] = spec.lag.resolvent.factorise(float(rho)).solve(found[i])
    return found
