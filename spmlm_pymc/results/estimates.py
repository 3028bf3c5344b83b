"""A fit's estimates for areas, regions and subgroups."""

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spmlm_pymc import display
from spmlm_pymc._messages import InputError, unknown
from spmlm_pymc.analysis.aggregation import Aggregation
from spmlm_pymc.analysis.domains import By
from spmlm_pymc.analysis.inference import Inference
from spmlm_pymc.analysis.linked import Neighbours
from spmlm_pymc.geography import Weights
from spmlm_pymc.results.seeds import Seed, as_seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = ("mean", "sd", "lower", "upper", "probability")


class Estimates:
    _inference: Inference

    def aggregate(
        self,
        data: Any = None,
        *,
        by: By | None = None,
        size: str | None = None,
        above: float | None = None,
        original_scale: bool | str = False,
        prob: float = 0.95,
        lag: Weights | None = None,
        error: Weights | None = None,
        draws: int | None = None,
        random_seed: Seed = 0,
    ) -> pd.DataFrame:
        """The mean outcome, rate, relative risk or share of each area: `mean`, `sd`, `lower`, `upper` and `size`.

        The rows' expected outcomes are averaged draw by draw, so an interval holds the uncertainty that rows share.
        Counts are summed and divided by the summed exposure or trials, which is `size`. An ordinal outcome gives each
        category's share, with `category` as the index's last level.

        Parameters
        ----------
        data
            A DataFrame or a file's path, such as a census table, with every predictor in every row. By default the
            fitted rows, and then an area without rows gets an estimate too.
        by
            A column of the table or of the areas, or a list of them. An empty list gives one total. By default the
            group that has a map.
        size
            The column that counts the people a row stands for. With it the table needs no exposure or trials.
        above
            Adds `probability`, that of exceeding this value.
        original_scale
            True undoes a log, sqrt or logit on the formula's left side, residual variance included. For a column that
            was transformed beforehand, name its scale, as in ``original_scale="log"``.
        lag, error, draws, random_seed
            As in `predict`.

        Examples
        --------
        >>> import spmlm_pymc as spmlm
        >>> us = spmlm.datasets.us_income()
        >>> model = spmlm.mlcar("log(income) ~ decade + (1 | state)", us.data, us.areas)
        >>> fit = spmlm.fit(model, random_seed=1, progressbar=False)
        >>> fit.aggregate(us.data.query("year == 2009"), original_scale=True).shape
        (48, 5)
        """
        found = Aggregation.of(
            self._inference, data, by, size, original_scale, Neighbours(lag, error), draws, as_seed(random_seed)
        )
        return found.summary(prob, above)

    def aggregate_draws(
        self,
        data: Any = None,
        *,
        by: By | None = None,
        size: str | None = None,
        original_scale: bool | str = False,
        lag: Weights | None = None,
        error: Weights | None = None,
        draws: int | None = None,
        random_seed: Seed = 0,
    ) -> pd.DataFrame:
        """The draws behind `aggregate`, with a row for each draw and a column for each estimate.

        They give intervals for ranks, as ``draws.rank(axis=1)``, and for differences, as ``draws["a"] - draws["b"]``.
        """
        return Aggregation.of(
            self._inference, data, by, size, original_scale, Neighbours(lag, error), draws, as_seed(random_seed)
        ).draws()

    def plot_estimates(
        self,
        data: Any = None,
        *,
        by: By | None = None,
        size: str | None = None,
        above: float | None = None,
        original_scale: bool | str = False,
        prob: float = 0.95,
        lag: Weights | None = None,
        error: Weights | None = None,
        draws: int | None = None,
        random_seed: Seed = 0,
        show: str | None = None,
        category: object = None,
        centre: float | str | None = "auto",
        scheme: str = "quantiles",
        classes: int | Sequence[float] = 6,
        cmap: str | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Map the estimates of `aggregate`, whose arguments it takes. An area without fitted rows is hatched.

        Parameters
        ----------
        by
            The areas, or larger regions that are made of whole areas.
        show
            "mean", which is the default; "sd"; "lower" or "upper"; or "probability", of exceeding `above`.
        above
            It implies ``show="probability"``. For relative risks it is 1 by default.
        category
            Of an ordinal outcome. By default the highest.
        centre
            The value about which the colours diverge, or None for light to dark. By default relative risks diverge
            about 1. Counts are taken for those if they sum to between half and twice their exposure.
        scheme, classes, cmap
            As in `plot_map`. Maps that are given the same list of breaks as `classes` share their colours.

        Examples
        --------
        >>> import spmlm_pymc as spmlm
        >>> us = spmlm.datasets.us_income()
        >>> fit = spmlm.fit(spmlm.mlcar(us.formula, us.data, us.areas), random_seed=1, progressbar=False)
        >>> ax = fit.plot_estimates(us.data.query("year == 2009"), classes=[-0.2, -0.1, 0, 0.1, 0.2], centre=0)
        """
        show = show or ("mean" if above is None else "probability")
        if show not in _SHOWN:
            raise unknown("kind of map called", show, _SHOWN)
        if above is not None and show != "probability":
            raise InputError(f'above= goes with show="probability", not with {show!r}.')
        if not (centre is None or centre == "auto" or isinstance(centre, Real)):
            raise InputError(f"centre= takes a number or None, not {centre!r}.")
        found = Aggregation.of(
            self._inference, data, by, size, original_scale, Neighbours(lag, error), draws, as_seed(random_seed)
        )
        middle = found.measure.centre if isinstance(centre, str) else centre
        if show == "probability" and (above := middle if above is None else above) is None:
            raise InputError('show="probability" needs the value to exceed. Pass it as above=.')
        place, label = found.measure.chosen(category)
        areas, domain_of, has_rows = found.population.on_map()

        column = found.summary(prob, above)[show].to_numpy().reshape(len(found.population.domains.labels), -1)[:, place]
        values = pd.Series(np.where(domain_of < 0, np.nan, column[domain_of]), areas.ids)
        if show == "probability":
            label = f"{label}: probability above {above:g}"
            return display.probability_map(areas, values, has_rows, label=label, cmap=cmap, ax=ax)
        if show == "sd":
            values, middle, label = values.map(display.two_digits), None, f"{label}: standard deviation"
        elif show != "mean":
            label = f"{label}: {show} end of the {100 * prob:g}% interval"
        options: dict[str, Any] = {"scheme": scheme, "classes": classes, "cmap": cmap, "ax": ax}
        return display.effect_map(areas, values, has_rows, label=label, centre=middle, **options)
