"""The figures of effects that change over time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spmlm_pymc import display
from spmlm_pymc._messages import InputError, examples, unknown, warn
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.estimates import summaries
from spmlm_pymc.analysis.inference import Inference
from spmlm_pymc.analysis.posterior import find_term
from spmlm_pymc.mappers import Product
from spmlm_pymc.periods import periods_if_any
from spmlm_pymc.spec import Group, ModelSpec
from spmlm_pymc.structures import Temporal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PERIODS, _PATHS = 5, 4  # drawn by default


class Periods:
    _inference: Inference

    def plot_periods(
        self,
        term: str | None = None,
        *,
        group: str | None = None,
        periods: Sequence[Any] | None = None,
        total: bool = False,
        scheme: str = "quantiles",
        classes: int | Sequence[float] = 6,
        cmap: str | None = None,
        axes: "Sequence[Axes] | None" = None,
    ) -> "list[Axes]":
        """A row of maps of a `SpaceTime` term's effects, one for each period, on shared classes.

        Parameters
        ----------
        periods
            By default up to five, evenly spaced.
        axes
            One for each period. By default those of a new pyplot figure.
        term, group, total, scheme, classes, cmap
            As in `plot_map`.
        """
        spec = self._inference.spec
        found, term = find_term(spec, term, _over_time(spec, group, panel=True).name)
        table, panel = (
            summaries.effects(spec, self._inference.posterior, found, term, total, 0.95),
            found.panel,
        )
        assert panel is not None
        chosen = spaced(panel.periods, _PERIODS) if periods is None else chosen_among(panel.periods, periods)
        tables = {period: table.xs(period, level=1) for period in chosen}
        options: dict[str, Any] = {"scheme": scheme, "classes": classes, "cmap": cmap, "axes": axes}
        return display.map_row(panel.areas, tables, label=effect_label(found, term, total), **options)

    def plot_paths(
        self,
        areas: Sequence[Any] | None = None,
        term: str | None = None,
        *,
        group: str | None = None,
        total: bool = False,
        prob: float = 0.95,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Effects against time, with their intervals: of some areas under `SpaceTime`, or of `AR1`, `RW1` or `RW2`.

        By default the areas are those whose effect ends highest and lowest, and those that rose and fell most.
        `term`, `group` and `total` are as in `effects`.
        """
        spec = self._inference.spec
        found, term = find_term(spec, term, _over_time(spec, group, panel=areas is not None).name)
        table = summaries.effects(spec, self._inference.posterior, found, term, total, prob)
        tables, others = {"": table}, None
        if panel := found.panel:
            others = table["mean"].to_numpy().reshape(len(panel.places), -1)
            ends = [
                pick(one) for one in (others[:, -1], others[:, -1] - others[:, 0]) for pick in (np.argmax, np.argmin)
            ]
            chosen = panel.places[ends].unique() if areas is None else chosen_among(panel.places, areas)
            tables = {area: table.xs(area, level=0) for area in chosen}
        label = f"{effect_label(found, term, total)}, with {100 * prob:g}% interval"
        return display.paths(tables, others, _times(found), label=label, ax=ax)


def effect_label(group: Group, term: str, total: bool = False) -> str:
    if term == "Intercept":
        return f"Intercept in each {group.name}" if total else f"Effect of {group.name}"
    return f"Slope of {term}" if total else f"Effect of {group.name} on the slope of {term}"


def spaced(periods: pd.Index, most: int) -> pd.Index:
    return periods[np.unique(np.linspace(0, len(periods) - 1, most).round().astype(int))]


def chosen_among(labels: pd.Index, wanted: Any) -> pd.Index:
    """Labels may be given as themselves or as their text."""
    texts, places = [str(label) for label in labels], []
    for one in wanted if pd.api.types.is_list_like(wanted) else [wanted]:
        if str(one) not in texts and one not in labels:
            raise unknown(str(labels.name), one, texts)
        places.append(texts.index(str(one)) if str(one) in texts else labels.get_indexer([one])[0])
    if not places:
        raise InputError(f"Name at least one {labels.name}, such as {examples(labels, 2)}.")
    return labels[places].unique()


def _times(group: Group) -> Array:
    """Each period's time since the first. Under IID the periods may be numbers, or labels that show no time."""
    time = group.mapper.time if isinstance(group.mapper, Product) else group.mapper
    if time.timeline is not None:
        return time.timeline.times
    if codes := periods_if_any(time.ids.astype(str)):  # such as 202012
        return codes[0].times[codes[1]]
    if time.ids.dtype.kind in "fi":
        return (time.ids - time.ids[0]).to_numpy()
    if not isinstance(time.ids, pd.CategoricalIndex):
        warn(
            f"The periods of {time.ids.name!r} are drawn in the order {examples(time.ids)}. For another, say how they "
            'are written, as with IID(format="day-first"), or make an ordered categorical.'
        )
    return np.arange(len(time.ids))


def _over_time(spec: ModelSpec, name: str | None, *, panel: bool) -> Group:
    """The group of that name, or else the first that changes over time."""
    groups = spec.groups if name is None else [spec.group(name)]
    found = [one for one in groups if one.panel]
    found += [one for one in groups if isinstance(one.structure, Temporal) and not panel]
    if not found:
        needed = "SpaceTime" if panel else "SpaceTime, AR1, RW1 or RW2"
        raise InputError(f"This figure needs effects under {needed}. For others, use plot_map or plot_effects.")
    return found[0]
