"""A fit's estimates for areas, regions and subgroups."""

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spmlm_pymc import display
from spmlm_pymc._messages import InputError, unknown
from spmlm_pymc.analysis.estimates import aggregation
from spmlm_pymc.analysis.estimates.domains import By
from spmlm_pymc.analysis.estimates.keys import centre_of, chosen_category, key_of
from spmlm_pymc.analysis.estimates.route import Route
from spmlm_pymc.analysis.inference import Inference
from spmlm_pymc.geography import Weights
from spmlm_pymc.results.seeds import Seed, as_seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = ("mean", "median", "sd", "lower", "upper", "probability")


class Estimates:
    _inference: Inference

    def aggregate(
        self,
        data: Any = None,
        *,
        by: By | None = None,
        size: str | None = None,
        standard: Any = None,
        per: float = 1,
        above: float | None = None,
        new: bool = False,
        original_scale: bool | str = False,
        prob: float = 0.95,
        lag: Weights | None = None,
        error: Weights | None = None,
        draws: int | None = None,
        random_seed: Seed = 0,
    ) -> pd.DataFrame:
        """The mean outcome, rate, relative risk or share of each area: its `mean`, interval, `size` and `median`.

        The rows' expected outcomes are averaged draw by draw, so an interval holds the uncertainty that rows share.
        Counts are summed and divided by the summed exposure or trials, which is `size`. An ordinal outcome gives each
        category's share, with `category` as the index's last level.

        Parameters
        ----------
        data
            A DataFrame or a file's path, such as a census table, with every predictor in every row. By default the
            model's own rows, those without an outcome included. Then an area without rows gets an estimate too.
        by
            A column of the table or of the areas, or a list of them. An empty list gives one total. By default the
            group that has a map.
        size
            The column that counts the people a row stands for. With it the table needs no exposure or trials.
        standard
            For direct standardisation: a table with the strata's columns, such as age, and one of weights.
        per
            Multiplies the estimates, as in ``per=100_000``, but not `size`.
        above
            Adds `probability`, that of exceeding this value, which is in the units of `per`.
        new
            Adds `new_sd`, `new_lower` and `new_upper`, which include the chance in the outcomes. They are for the
            value that will be observed. Times `size`, they are for a total.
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
        (48, 6)
        """
        route = Route.of(
            self._inference, data, by, size, standard, per, original_scale, lag, error, draws, as_seed(random_seed)
        )
        return aggregation.aggregate(route, prob, above, bool(new))

    def aggregate_draws(
        self,
        data: Any = None,
        *,
        by: By | None = None,
        size: str | None = None,
        standard: Any = None,
        per: float = 1,
        original_scale: bool | str = False,
        lag: Weights | None = None,
        error: Weights | None = None,
        draws: int | None = None,
        random_seed: Seed = 0,
    ) -> pd.DataFrame:
        """The draws behind `aggregate`, with a row for each draw and a column for each estimate.

        They give intervals for ranks, as ``draws.rank(axis=1)``, and for differences, as ``draws["a"] - draws["b"]``.
        """
        route = Route.of(
            self._inference, data, by, size, standard, per, original_scale, lag, error, draws, as_seed(random_seed)
        )
        return aggregation.aggregate_draws(route)

    def plot_estimates(
        self,
        data: Any = None,
        *,
        by: By | None = None,
        size: str | None = None,
        standard: Any = None,
        per: float = 1,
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
            "mean", which is the default; "median"; "sd"; "lower" or "upper"; or "probability", of exceeding `above`.
        above
            It implies ``show="probability"``. For relative risks it is 1 by default.
        category
            Of an ordinal outcome. By default the highest.
        centre
            The value about which the colours diverge, or None for light to dark. By default relative risks diverge
            about 1. The exposure is known to be expected counts if its name has "expected" in it, or if it sums to
            the observed cases.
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
        route = Route.of(
            self._inference, data, by, size, standard, per, original_scale, lag, error, draws, as_seed(random_seed)
        )
        middle = centre_of(route) if isinstance(centre, str) else centre
        if show == "probability" and (above := middle if above is None else above) is None:
            raise InputError('show="probability" needs the value to exceed. Pass it as above=.')
        label = key_of(route, place := chosen_category(route.measure, category))
        areas, domain_of, has_rows = route.population.on_map()

        column = aggregation.aggregate(route, prob, above)[show].to_numpy()[place :: route.measure.width]
        values = pd.Series(np.where(domain_of < 0, np.nan, column[domain_of]), areas.ids)
        if show == "probability":
            label = f"{label}: probability above {above:g}"
            return display.probability_map(areas, values, has_rows, label=label, cmap=cmap, ax=ax)
        if show == "sd":
            values, middle, label = values.map(display.two_digits), None, f"{label}: standard deviation"
        elif show == "median":
            label = f"{label}: posterior median"
        elif show != "mean":
            label = f"{label}: {show} end of the {100 * prob:g}% interval"
        options: dict[str, Any] = {"scheme": scheme, "classes": classes, "cmap": cmap, "ax": ax}
        return display.effect_map(areas, values, has_rows, label=label, centre=middle, **options)
