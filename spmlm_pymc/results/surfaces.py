"""The figure of a field over points."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.inference import Inference
from spmlm_pymc.analysis.posterior import thinned
from spmlm_pymc.analysis.prediction import surfaces
from spmlm_pymc.display import Surface, surface
from spmlm_pymc.geography import Weights
from spmlm_pymc.mappers import Sites
from spmlm_pymc.results.seeds import Seed, as_seed
from spmlm_pymc.tables import read_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DRAWS = 1000  # are enough for colours


class Surfaces:
    """The figure of a `Fit` that has a term gp(east, north)."""

    _inference: Inference
    if TYPE_CHECKING:
        predict: Callable[..., pd.DataFrame]

    def plot_surface(
        self,
        data: Any = None,
        *,
        term: str | None = None,
        group: str | None = None,
        total: bool = False,
        original_scale: bool | str = False,
        lag: Weights | None = None,
        error: Weights | None = None,
        draws: int | None = DRAWS,
        random_seed: Seed = 0,
        cmap: str | None = None,
        axes: "Sequence[Axes] | None" = None,
    ) -> "list[Axes]":
        """Map a field, or the prediction for a table of points, beside its standard deviation.

        Parameters
        ----------
        data
            Rows to predict, as in `predict`. A regular grid is drawn as an image, and other points as dots. Without
            rows, the field alone is drawn around the fitted sites, on the scale of the linear predictor.
        term, group
            Which field to draw, and with `by=` which of its terms. By default, the first.
        total
            Whether to add the term's fixed coefficient to the field, so that a varying slope is shown whole.
        original_scale, lag, error, draws, random_seed
            As in `predict`.
        cmap
            The name of a Matplotlib colour map for the mean.
        axes
            Two axes to draw on. By default, those of a new pyplot figure.

        Examples
        --------
        >>> import spmlm_pymc as spmlm
        >>> east, north, noise = np.random.default_rng(0).normal(size=(3, 30))
        >>> rows = pd.DataFrame({"east": east, "north": north, "y": np.sin(east) + noise / 4})
        >>> fit = spmlm.fit(spmlm.multilevel("y ~ gp(east, north)", rows), random_seed=1, progressbar=False)
        >>> mean, sd = fit.plot_surface(draws=100)
        """
        spec = self._inference.spec
        if axes is not None and np.size(np.array(axes, dtype=object)) != 2:
            raise InputError("axes= needs two axes: one for the mean, and one for the standard deviation.")
        if data is None:
            if original_scale or lag is not None or error is not None:
                raise InputError("original_scale=, lag= and error= are for a prediction. Pass its rows as data too.")
            found = field_surface(self._inference, term, group, total, draws, as_seed(random_seed))
        else:
            sites = surfaces.find_field(spec, None, group)[1]
            if term is not None or total:
                raise InputError("term= and total= are for the field alone, and a prediction holds every term.")
            if spec.cutpoints:
                raise InputError("An ordinal outcome has no mean to draw. Leave out the rows, to draw the field alone.")
            table = read_table(data, labels=spec.encoder.formula.labels)
            options = {"lag": lag, "error": error, "draws": draws, "random_seed": random_seed}
            predictions = self.predict(table, original_scale=original_scale, **options)
            formula = spec.encoder.formula
            label = f"Predicted {', '.join(formula.response.columns) if original_scale else formula.outcome}"
            found = _surface(sites, *surfaces.by_point(spec, sites.coordinates, table, predictions), label, None)
        if axes is None:
            from matplotlib import pyplot

            width, height = found.size(4)
            axes = pyplot.figure(figsize=(2 * width, height), layout="constrained").subplots(1, 2)
        panels = np.ravel(np.array(axes, dtype=object))
        return [surface(found, show, cmap, ax=ax) for show, ax in zip(("mean", "sd"), panels, strict=True)]


def field_surface(
    inference: Inference,
    term: str | None,
    group: str | None,
    total: bool = False,
    draws: int | None = DRAWS,
    seed: int = 0,
) -> Surface:
    """One term of a field, on a grid around its sites."""
    spec, posterior = inference.spec, thinned(inference.posterior, draws)
    field, sites, term = surfaces.find_field(spec, term, group)
    grid = surfaces.grid_over(sites)
    values = surfaces.field_at(spec, posterior, field, term, grid, total, seed)
    label = field.name if term == "Intercept" else f"{field.name}: {term}"
    return _surface(sites, grid, values, label + ", in total" * total, None if total else 0.0)


def _surface(sites: Sites, points: Array, values: pd.DataFrame, label: str, centre: float | None) -> Surface:
    coordinates = sites.coordinates
    points, places = np.split(surfaces.drawn(coordinates, np.vstack([points, sites.places])), [len(points)])
    names = coordinates.axes[:: -1 if coordinates.longitude else 1]
    mean, sd = values["mean"].to_numpy(), values["sd"].to_numpy()
    return Surface(points, mean, sd, label, centre, places, names, surfaces.stretch(coordinates, points))
