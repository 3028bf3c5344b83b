"""A specification with its draws: what the package holds of a fit, without the `Fit` facade."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spmlm_pymc._messages import InputError, examples
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.criteria.likelihood import empty_densities, log_likelihood
from spmlm_pymc.analysis.criteria.loo.choice import outcome_of
from spmlm_pymc.analysis.criteria.loo.groups import score_groups
from spmlm_pymc.analysis.criteria.loo.refits import refit_worst
from spmlm_pymc.analysis.criteria.pointwise import Criteria, criteria
from spmlm_pymc.analysis.criteria.psis import highest_k
from spmlm_pymc.analysis.diagnostics import convergence, modes
from spmlm_pymc.analysis.posterior import scalars
from spmlm_pymc.samplers import dear_factor
from spmlm_pymc.samplers.choice import beyond_gibbs
from spmlm_pymc.samplers.evidence import Estimate, log_evidence
from spmlm_pymc.spec import ModelSpec

_FEWEST_DRAWS = 1000  # with fewer, a high Pareto k calls for more draws and not for refits


@dataclass(frozen=True, eq=False)
class Inference:
    """What is costly to derive from the draws is derived once."""

    spec: ModelSpec
    posterior: xr.Dataset
    stats: xr.Dataset  # the sampler's own, for each draw
    info: dict[str, Any]  # the sampler, its settings, the seed and the libraries' versions
    adapted: bool = False  # whether W was learned from the same rows
    _left_out: dict[tuple[Any, ...], pd.DataFrame] = field(default_factory=dict, init=False)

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
        facts = [
            f"{spec.products.n:,} rows",
            str(spec.family),
            *(f"{option} among rows" for option in spec.dependence.options),
        ]
        facts += [f"sigma ~ {text}" for text in [spec.encoder.options["sigma"]] if text]
        facts += [f"{n:,} more rows without an outcome" for n in [len(spec.dependence.missing)] if n]
        facts += [f"{group.name}: {group.structure!r}" for group in spec.groups]
        source = "from the prior alone" if self.prior_only else f"by {info['sampler']}"
        return "; ".join([*facts, f"{info['chains']} × {info['draws']:,} draws {source}"])

    @property
    def prior_only(self) -> bool:
        return bool(self.info.get("prior_only"))

    def require_posterior(self) -> None:
        if self.prior_only:
            raise InputError(
                "A fit made with prior_only=True has not learnt from the rows, so it has no score for predicting them. "
                "Fit the model without prior_only."
            )

    @property
    def n_draws(self) -> int:
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    @property
    def divergences(self) -> int:
        return int(self.stats["diverging"].sum()) if "diverging" in self.stats else 0

    @cached_property
    def complaints(self) -> list[str]:
        """Why the chains should not be trusted, if there is a reason."""
        if self.prior_only:
            return []
        table = convergence.diagnose(dict(scalars(self.spec, self.posterior)), self.info.get("threads", 1))
        missed = modes.complaints(self.spec, self.posterior) if self._is_known else []
        return convergence.complaints(table, self.divergences, self.n_draws) + missed

    @cached_property
    def criteria(self) -> Criteria:
        self.require_posterior()
        found = criteria(outcome_of(self.spec, self.posterior), integrate=self._is_known)
        self._refit(np.arange(len(found.pointwise)), found.pointwise)
        return found

    def left_out(self, labels: pd.Series) -> pd.DataFrame:
        """The scores of leaving out all rows with the same label. The labels are a categorical in the rows' order."""
        self.require_posterior()
        codes, ids = labels.cat.codes.to_numpy(), labels.cat.categories.rename(labels.name)
        if (key := (labels.name, hash(codes.tobytes()))) not in self._left_out:
            table = score_groups(outcome_of(self.spec, self.posterior), codes, integrate=self._is_known)
            self._refit(codes, table)
            self._left_out[key] = table
        return self._left_out[key].set_axis(ids)

    def densities(self, labels: pd.Series | None, integrated: bool) -> xr.DataArray:
        """(chain, draw, fold) log-densities of the rows, or of all rows with the same label."""
        self.require_posterior()
        if labels is None and not integrated:
            return log_likelihood(self.spec, self.posterior)
        folds = (
            pd.RangeIndex(len(self.spec.rows), name="row")
            if labels is None
            else labels.cat.categories.rename(labels.name)
        )
        values, labelled = empty_densities(self.spec, self.posterior, folds)
        outcome, integrate = outcome_of(self.spec, self.posterior), integrated and self._is_known
        if labels is None:
            criteria(outcome, integrate=integrate, keep=values)
        else:
            score_groups(outcome, labels.cat.codes.to_numpy(), integrate=integrate, keep=values)
        return labelled

    @property
    def evidence(self) -> Estimate | str:
        """log p(y), or why there is none."""
        if not self._is_known:
            return f"the density of what you added to its model ({examples(self.info['added'])}) is not known"
        if self.adapted:
            return "its W was learned from the same rows, so it has no prior"
        return self._too_dear or self._evidence

    @cached_property
    def _too_dear(self) -> str | None:
        """The evidence and the refits need the factor that NUTS did without."""
        if reason := beyond_gibbs(self.spec):
            return f"that is computed with the Gibbs sampler, and {reason}"
        return dear_factor(self.spec) if self.info["sampler"] == "nuts" else None

    @cached_property
    def _evidence(self) -> Estimate:
        return log_evidence(self.spec)

    @property
    def _is_known(self) -> bool:
        """Whether the specification is the whole model, so that parameters can be integrated out."""
        return not self.info.get("added")

    def _refit(self, codes: Array, table: pd.DataFrame) -> None:
        if self._is_known and self.n_draws >= _FEWEST_DRAWS and not self._too_dear:
            refit_worst(self.spec, codes, table, highest_k(self.n_draws), lambda: self._evidence)
