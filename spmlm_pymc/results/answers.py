"""A fit's answers about its covariates: contrasts, slopes and curves."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from spmlm_pymc.analysis.estimates import contrasts, slopes
from spmlm_pymc.analysis.estimates.domains import By
from spmlm_pymc.analysis.estimates.route import Route
from spmlm_pymc.analysis.inference import Inference
from spmlm_pymc.geography import Weights
from spmlm_pymc.results.curves import draw_curve
from spmlm_pymc.results.seeds import Seed, as_seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Answers:
    _inference: Inference

    def contrast(
        self,
        new: Mapping[str, Any] | None,
        reference: Mapping[str, Any] | None = None,
        data: Any = None,
        *,
        by: By | None = (),
        size: str | None = None,
        scale: str = "difference",
        standard: Any = None,
        per: float = 1,
        original_scale: bool | str = False,
        prob: float = 0.95,
        lag: Weights | None = None,
        error: Weights | None = None,
        draws: int | None = None,
        random_seed: Seed = 0,
    ) -> pd.DataFrame:
        """How the mean outcome differs between two settings of some columns, such as exposed against unexposed.

        Both means are taken over the same rows, as `aggregate` takes them, and compared draw by draw. Under a lag they
        include what comes back through the neighbours. `probability` is that of a difference above 0, or a ratio
        above 1.

        Parameters
        ----------
        new, reference
            Each sets columns in every row, to a value or to a function of the table. None leaves the rows as they are.
        by
            A contrast for each value of these columns, as the rows had them before any was set. By default, one.
        scale
            "difference", "ratio" or "odds_ratio". A ratio is always of means on the outcome's original scale.
        data, size, standard, per, original_scale, prob, lag, error, draws, random_seed
            As in `aggregate`. `per` multiplies only a difference.

        Examples
        --------
        >>> import spmlm_pymc as spmlm
        >>> us = spmlm.datasets.us_income()
        >>> model = spmlm.mlcar("log(income) ~ decade + (1 | state)", us.data, us.areas)
        >>> fit = spmlm.fit(model, random_seed=1, progressbar=False)
        >>> later = fit.contrast({"decade": lambda rows: rows["decade"] + 1}, scale="ratio", original_scale=True)
        >>> later["median"].round(1).item()
        1.9
        """
        route = Route.of(
            self._inference, data, by, size, standard, per, original_scale, lag, error, draws, as_seed(random_seed)
        )
        return contrasts.contrast(route, new, reference, scale, prob)

    def slopes(
        self,
        columns: str | Sequence[str] | None = None,
        data: Any = None,
        *,
        by: By | None = (),
        size: str | None = None,
        standard: Any = None,
        per: float = 1,
        original_scale: bool | str = False,
        prob: float = 0.95,
        lag: Weights | None = None,
        error: Weights | None = None,
        draws: int | None = None,
        random_seed: Seed = 0,
    ) -> pd.DataFrame:
        """The mean derivative of the expected outcome in a column of the table, through every term that reads it.

        A category gives its differences from the first level, each labelled as in `kind[T.flat]`. The index starts
        with `column`. Under a lag its next level is `kind`: "direct" where only the row's own value changes, "total"
        where that of every row does, and "indirect" for the gap. `probability` is that of a slope above 0.

        Parameters
        ----------
        columns
            One name or several. By default, every covariate.
        by, data, size, standard, per, original_scale, prob, lag, error, draws, random_seed
            As in `contrast`. With `original_scale`, the slope of a model of log(price) is in money.
        """
        route = Route.of(
            self._inference, data, by, size, standard, per, original_scale, lag, error, draws, as_seed(random_seed)
        )
        return slopes.slopes(route, columns, prob)

    def curve(
        self,
        column: str,
        data: Any = None,
        *,
        at: Any = None,
        by: By | None = (),
        reference: Any = None,
        scale: str = "difference",
        size: str | None = None,
        standard: Any = None,
        per: float = 1,
        original_scale: bool | str = False,
        prob: float = 0.95,
        lag: Weights | None = None,
        error: Weights | None = None,
        draws: int | None = None,
        random_seed: Seed = 0,
    ) -> pd.DataFrame:
        """The mean outcome with a column set to each of some values in every row, indexed by `by` and then the value.

        A price index is ``curve("quarter", by="area", reference=first, scale="ratio", original_scale=True)``.

        Parameters
        ----------
        at
            The values. By default a category's levels, or up to 50 numbers that span the rows' own. `s(x)` gets more.
        reference
            A value of the column. Each mean is then contrasted with the mean at this value.
        scale, by, data, size, standard, per, original_scale, prob, lag, error, draws, random_seed
            As in `contrast`.
        """
        route = Route.of(
            self._inference, data, by, size, standard, per, original_scale, lag, error, draws, as_seed(random_seed)
        )
        return contrasts.curve(route, column, at, reference, scale, prob)

    def plot_curve(
        self,
        column: str,
        data: Any = None,
        *,
        at: Any = None,
        by: By | None = (),
        reference: Any = None,
        scale: str = "difference",
        size: str | None = None,
        standard: Any = None,
        per: float = 1,
        original_scale: bool | str = False,
        prob: float = 0.95,
        lag: Weights | None = None,
        error: Weights | None = None,
        draws: int | None = None,
        random_seed: Seed = 0,
        category: object = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the medians and intervals of `curve`, whose arguments it takes, over marks for the rows' own values.

        Each value of `by` gets a line, and with more than six the intervals are left out. An ordinal outcome gets a
        line for each category, or with `by` for one `category`, by default the highest.
        """
        route = Route.of(
            self._inference, data, by, size, standard, per, original_scale, lag, error, draws, as_seed(random_seed)
        )
        return draw_curve(route, column, at, reference, scale, prob, category, ax)
