"""The fit of a model whose W was learned from the data."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd
from scipy import sparse

from spmlm_pymc._keywords import checks_keywords
from spmlm_pymc._messages import warn
from spmlm_pymc._types import Array
from spmlm_pymc.adaptive.boundaries import boundary_table
from spmlm_pymc.analysis.inference import Inference
from spmlm_pymc.analysis.posterior import effect_draws
from spmlm_pymc.display import boundary_map
from spmlm_pymc.geography import Areas
from spmlm_pymc.results.fit import Fit
from spmlm_pymc.results.periods import effect_label
from spmlm_pymc.storage.recipe import recipe_of

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Adaptation:
    group: str
    term: str
    prob: float
    original: sparse.csr_array  # the weights before any border was cut
    history: pd.DataFrame
    rule: str = "intervals"
    fdr: float = 0.05
    q_values: Array | None = None  # for each original border, under the rule "steps"


@checks_keywords
class AdaptiveFit(Fit):
    """What `adapt` returns: the fit under the final W, and how that W came about."""

    def __init__(self, inference: Inference, adaptation: Adaptation) -> None:
        super().__init__(replace(inference, adapted=True))
        self._adaptation = adaptation

    @property
    def history(self) -> pd.DataFrame:
        """A row for each round: the W that it fitted, and what the fit gave.

        `cut` counts the original borders that W lacks, and `newly_cut` and `restored` the changes from the round
        before. `moran` is Moran's I of the effects over the original W. `stop` says why the last round was the last,
        and `chosen` marks the round whose W was kept.
        """
        return self._adaptation.history.copy()

    @property
    def areas(self) -> Areas:
        """The areas with the final W, to use in another model or to export through `.graph`."""
        areas = self._spec.group(self._adaptation.group).areas
        assert areas is not None
        return areas

    def boundaries(self, prob: float = 0.95) -> "GeoDataFrame":
        """A row for each original border between the areas `a` and `b`, with their shared line or corner.

        `difference` is a's effect less b's, with its interval and the `probability` of its sign. A `step` is a cut
        border whose difference exceeds the mean plus one standard deviation of all borders' absolute differences.
        Under ``rule="steps"`` every cut border is a step, and `q_value` is the least false discovery rate at which a
        border counts as one. A step's `strength` is "hard" above the mean of the steps, else "moderate".
        """
        made = self._adaptation
        draws = effect_draws(self._spec, self._posterior, self._spec.group(made.group), made.term)
        return boundary_table(made.original, self.areas, draws, prob, made.q_values)

    def plot_boundaries(self, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """The effects in natural-break classes, with the hard and moderate boundaries on top."""
        made = self._adaptation
        effects = self.effects(made.term, group=made.group)
        has_rows = effects["rows"].to_numpy() > 0
        label = effect_label(self._spec.group(made.group), made.term)
        return boundary_map(self.areas, effects["mean"], has_rows, self.boundaries(), label=label, ax=ax, **options)

    def pointwise(self, *, leave_out: str | None = None) -> pd.DataFrame:
        """As for any fit, but with a note: the borders were chosen from these rows, which flatters their scores."""
        warn(
            "adapt chose its borders from the very rows that are left out here, so elpd_loo and cpo are too high. "
            "They can show which rows fit worst, but they cannot rank this model against another."
        )
        return super().pointwise(leave_out=leave_out)

    def _record(self) -> dict[str, Any]:
        # The priors were scaled under the original W, so the model is built on that, and then pruned.
        made = self._adaptation
        model = recipe_of(self._spec.on(made.group, self.areas.with_weights(made.original)))
        return {"model": model, "info": self.info, "adaptation": vars(made), "pruned": self.areas.network.weights}


def adaptation_of(fit: AdaptiveFit) -> Adaptation:
    return fit._adaptation
