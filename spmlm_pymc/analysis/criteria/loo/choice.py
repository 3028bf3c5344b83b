"""Which way of leaving rows out suits a model."""

import xarray as xr

from spmlm_pymc.analysis.criteria.loo.outcomes import Curved, Gaussian, Linked, Outcome
from spmlm_pymc.analysis.criteria.loo.unequal import HeavyTailed, Unequal
from spmlm_pymc.spec import ModelSpec


def outcome_of(spec: ModelSpec, posterior: xr.Dataset) -> Outcome:
    if spec.has_plain_rows:
        return (Gaussian if spec.is_gaussian else Curved)(spec, posterior)
    if not spec.is_gaussian:
        return HeavyTailed(spec, posterior)
    return (Unequal if spec.encoder.spread or len(spec.dependence.missing) else Linked)(spec, posterior)
