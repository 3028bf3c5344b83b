"""Bayesian spatial multilevel models on PyMC.

The names below, with `distributions` and `datasets`, are the public interface. Each loads on first use.
"""

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from spmlm_pymc._caches import provide_caches
from spmlm_pymc._keywords import exported
from spmlm_pymc._messages import ConvergenceWarning, DataWarning, InputError

if TYPE_CHECKING:
    from spmlm_pymc import datasets, distributions
    from spmlm_pymc.adaptive import adapt
    from spmlm_pymc.analysis.estimates.direct import direct_estimates
    from spmlm_pymc.analysis.estimates.indirect import expected_counts
    from spmlm_pymc.fitting import fit, fit_many, threshold_table
    from spmlm_pymc.geography import Areas, kernel_weights
    from spmlm_pymc.loading import load
    from spmlm_pymc.priors import PC, Priors
    from spmlm_pymc.reporting import report, table
    from spmlm_pymc.results import Fit, compare
    from spmlm_pymc.samplers import GaussianBlock
    from spmlm_pymc.structures import AR1, BYM2, ICAR, IID, RW1, RW2, SAR, Leroux, Membership, ProperCAR, SpaceTime
    from spmlm_pymc.tables import read_table
    from spmlm_pymc.zoo import area_lag, hsar, micar, mlcar, mlm, multilevel, sar, spatial_logit

__version__ = "0.3.0"

provide_caches()

_HOMES = {
    "adaptive": ["adapt"],
    "analysis.estimates.direct": ["direct_estimates"],
    "analysis.estimates.indirect": ["expected_counts"],
    "fitting": ["fit", "fit_many", "threshold_table"],
    "geography": ["Areas", "kernel_weights"],
    "loading": ["load"],
    "reporting": ["report", "table"],
    "results": ["Fit", "compare"],
    "samplers": ["GaussianBlock"],
    "priors": ["PC", "Priors"],
    "structures": ["AR1", "BYM2", "ICAR", "IID", "RW1", "RW2", "SAR", "Leroux", "Membership", "ProperCAR", "SpaceTime"],
    "tables": ["read_table"],
    "zoo": ["area_lag", "hsar", "micar", "mlcar", "mlm", "multilevel", "sar", "spatial_logit"],
}

__all__ = [
    "AR1",
    "BYM2",
    "ICAR",
    "IID",
    "PC",
    "RW1",
    "RW2",
    "SAR",
    "Areas",
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "GaussianBlock",
    "InputError",
    "Leroux",
    "Membership",
    "Priors",
    "ProperCAR",
    "SpaceTime",
    "adapt",
    "area_lag",
    "compare",
    "datasets",
    "direct_estimates",
    "distributions",
    "expected_counts",
    "fit",
    "fit_many",
    "hsar",
    "kernel_weights",
    "load",
    "micar",
    "mlcar",
    "mlm",
    "multilevel",
    "read_table",
    "report",
    "sar",
    "spatial_logit",
    "table",
    "threshold_table",
]  # fmt: skip


@cache
def __getattr__(name: str) -> Any:
    if name in ("datasets", "distributions"):
        return import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return exported(getattr(import_module(f"{__name__}.{home}"), name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
