"""A specification with its draws: what the package holds of a fit, without the `Fit` facade."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from spmlm_pymc.analysis import convergence
from spmlm_pymc.analysis.criteria import Criteria, criteria
from spmlm_pymc.analysis.posterior import scalars
from spmlm_pymc.spec import ModelSpec


@dataclass(frozen=True, eq=False)
class Inference:
    """What is costly to derive from the draws is derived once."""

    spec: ModelSpec
    posterior: xr.Dataset
    stats: xr.Dataset  # the sampler's own, for each draw
    info: dict[str, Any]  # the sampler, its settings, the seed and the libraries' versions

    @property
    def groups(self) -> dict[str, xr.Dataset]:
        """The draws and the outcome, under ArviZ's names."""
        groups = {"posterior": self.posterior, "sample_stats": self.stats}
        if self.spec.in_memory:
            y = self.spec.rows.y
            groups["observed_data"] = xr.Dataset({self.spec.observed: ("row", y)}, {"row": pd.RangeIndex(len(y))})
        return groups

    @property
    def facts(self) -> str:
        """The model and its draws, in a line."""
        spec, info = self.spec, self.info
        facts = [f"{spec.products.n:,} rows", str(spec.family), *["lag among rows"] * bool(spec.lag)]
        facts += [f"{group.name}: {group.structure!r}" for group in spec.groups]
        return "; ".join([*facts, f"{info['chains']} × {info['draws']:,} draws by {info['sampler']}"])

    @property
    def divergences(self) -> int:
        return int(self.stats["diverging"].sum()) if "diverging" in self.stats else 0

    @cached_property
    def complaints(self) -> list[str]:
        """Why the chains should not be trusted, if there is a reason."""
        table = convergence.diagnose(dict(scalars(self.spec, self.posterior)), self.info.get("threads", 1))
        return convergence.complaints(table, self.divergences, self.info["chains"] * self.info["draws"])

    @cached_property
    def criteria(self) -> Criteria:
        return criteria(self.spec, self.posterior)
