"""Outcomes that the fitted model might have given for its own rows."""

import numpy as np
import xarray as xr

from spmlm_pymc._limits import require_memory
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.posterior import flat
from spmlm_pymc.spec import ModelSpec


def replicates(spec: ModelSpec, posterior: xr.Dataset, n: int, rng: np.random.Generator) -> Array:
    """(n, N) outcomes from evenly spaced draws. With a lag they pass through (I − ρW)⁻¹, and never see the real Wy."""
    rows, family = spec.rows, spec.family
    require_memory(16 * n * len(rows), f"{n:,} replicates of {len(rows):,} rows", "Ask for fewer with draws=.")
    delta, beta = rows.indicators(spec.sizes), flat(posterior, "beta")
    thetas = [flat(posterior, group.variable("theta")) for group in spec.groups]
    extra = flat(posterior, family.parameter) if family.parameter else np.ones(len(beta))
    found = np.empty((n, len(rows)))
    for i, draw in enumerate(np.arange(n) * len(beta) // n):
        effects = np.concatenate([[], *(theta[draw].ravel() for theta in thetas)])
        found[i] = family.draw(rng, rows.X @ beta[draw] + delta @ effects + rows.offset, rows.trials, extra[draw])
        if spec.lag:
            found[i] = spec.lag.resolvent.factorise(float(flat(posterior, "rho")[draw])).solve(found[i])
    return found
