"""What a fit returns."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from spmlm_pymc._compat import container
from spmlm_pymc.analysis import convergence, summaries
from spmlm_pymc.analysis.posterior import find_term, scalars
from spmlm_pymc.spec import ModelSpec
from spmlm_pymc.zoo import Model


class Fit:
    """A model's posterior draws. `fit`, `adapt` and `load` make one.

    Every interval is equal-tailed, with probability `prob`.
    """

    def __init__(
        self,
        spec: ModelSpec,
        posterior: xr.Dataset,
        stats: xr.Dataset,
        info: Mapping[str, Any],
        model: Model | None = None,
    ) -> None:
        self._spec, self._posterior, self._stats, self._info = spec, posterior, stats, dict(info)
        self._model = model

    @property
    def info(self) -> dict[str, Any]:
        """How the draws were made: the sampler, its settings, the seed and the libraries' versions."""
        return dict(self._info)

    @property
    def model(self) -> Model:
        """The PyMC model, for `pm.sample_posterior_predictive` and the like."""
        if self._model is None:
            self._model = Model._of(self._spec)
        return self._model

    @cached_property
    def idata(self) -> Any:
        """The draws, in the installed ArviZ's own container."""
        groups = {"posterior": self._posterior, "sample_stats": self._stats}
        if self._spec.in_memory:
            y = self._spec.rows.y
            groups["observed_data"] = xr.Dataset({self._spec.observed: ("row", y)}, {"row": pd.RangeIndex(len(y))})
        return container(**groups)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Every parameter but the effects, with its effective sample size and R-hat.

        `vpc_{group}` is the variance partition coefficient. Under a logit or log link, the odds or rate ratios follow.
        """
        return summaries.summary(self._spec, self._posterior, prob)

    def effects(
        self, term: str | None = None, *, group: str | None = None, total: bool = False, prob: float = 0.95
    ) -> pd.DataFrame:
        """One term's effect in each area, by id, and the number of rows there.

        Parameters
        ----------
        term
            By default the first, which is the intercept if there is one.
        group
            Needed only where several groups have the term.
        total
            Adds the term's fixed coefficient.
        """
        return summaries.effects(self._spec, self._posterior, *find_term(self._spec, term, group), total, prob)

    def impacts(self, prob: float = 0.95) -> pd.DataFrame:
        """The direct, indirect and total impact of each covariate that acts through a lag, exact for each draw.

        Those of the rows' covariates are on the outcome, and those of the areas' covariates on θ.
        """
        return summaries.impacts(self._spec, self._posterior, prob)

    @cached_property
    def _complaints(self) -> list[str]:
        """Why the chains should not be trusted, if there is a reason."""
        table = convergence.diagnose(dict(scalars(self._spec, self._posterior)))
        divergences = int(self._stats["diverging"].sum()) if "diverging" in self._stats else 0
        return convergence.complaints(table, divergences, self._info["chains"] * self._info["draws"])

    def __getstate__(self) -> dict[str, Any]:
        return {**{name: value for name, value in vars(self).items() if name != "idata"}, "_model": None}
