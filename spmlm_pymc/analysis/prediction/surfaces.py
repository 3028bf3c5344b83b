"""A field on a regular grid, and predictions at points, as the tables that a figure draws."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from spmlm_pymc._messages import DataWarning, InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.posterior import beta_draws, dependence_draws, effect_draws, flat
from spmlm_pymc.mappers import Coordinates, Sites
from spmlm_pymc.spec import Group, ModelSpec

_FEWEST_CELLS, _MOST_CELLS = 4000, 20_000
_MARGIN = 0.03  # of the sites' extent


def fields_of(spec: ModelSpec) -> list[Group]:
    return [group for group in spec.groups if isinstance(group.mapper, Sites)]


def find_field(spec: ModelSpec, term: str | None, group: str | None) -> tuple[Group, Sites, str]:
    """A field, its sites and one of its terms. By default, the first of each."""
    if not (fields := fields_of(spec)):
        raise InputError("This model has no field to draw. Add a term such as gp(east, north) to the formula.")
    named = [one for one in fields if group in (None, one.name)]
    if not named:
        raise InputError(f"{group!r} is not a field. The model has {examples(one.name for one in fields)}.")
    for one in named:
        if term in (None, *one.terms) and isinstance(one.mapper, Sites):
            return one, one.mapper, term or one.terms[0]
    raise InputError(f"No field has the term {term!r}. Choose among {examples(t for one in named for t in one.terms)}.")


def grid_over(sites: Sites) -> Array:
    """The (cells, 2) centres of square cells that cover the sites, with their axes in the table's order."""
    coordinates = sites.coordinates
    places = drawn(coordinates, sites.places.to_numpy())
    low, high, unit = places.min(axis=0), places.max(axis=0), np.array([stretch(coordinates, places), 1.0])
    sides = (high - low) / unit
    sides = np.maximum(sides, sides.max() / 10) + 2 * _MARGIN * sides.max()
    step = np.sqrt(sides.prod() / np.clip(2 * len(places), _FEWEST_CELLS, _MOST_CELLS))
    counts = np.ceil(sides / step).astype(int)
    grid = (low + high) / 2 + (np.indices(counts).reshape(2, -1).T - (counts - 1) / 2) * step * unit
    return coordinates.east_north(grid if coordinates.longitude is None else grid[np.abs(grid[:, 1]) <= 90])


def drawn(coordinates: Coordinates, points: Array) -> Array:
    """Points with east first, and in one piece if they lie across the 180th meridian."""
    points = coordinates.east_north(points)
    if coordinates.longitude is None or np.ptp(turned := points[:, 0] % 360) > 0.75 * np.ptp(points[:, 0]):
        return points
    return np.column_stack([turned, points[:, 1]])


def stretch(coordinates: Coordinates, points: Array) -> float:
    """How much longer a unit of north is than a unit of east, amid these `drawn` points."""
    middle = (points[:, 1].min() + points[:, 1].max()) / 2
    return 1.0 if coordinates.longitude is None else float(1 / max(0.1, np.cos(np.radians(middle))))


def field_at(
    spec: ModelSpec, posterior: xr.Dataset, group: Group, term: str, points: Array, total: bool, seed: int
) -> pd.DataFrame:
    """The `mean` and `sd` of one term of a field at (N, 2) points. `total` adds the term's fixed coefficient."""
    assert isinstance(group.mapper, Sites)
    codes, new, _ = group.mapper.locate(points)
    draws = effect_draws(spec, posterior, group, term)[:, :, None]
    sd = np.sqrt(flat(posterior, group.variable("sigma2"))[:, group.terms.index(term), None, None])
    h, rng = dependence_draws(posterior, group), np.random.default_rng(seed)
    draws = np.hstack([draws, group.structure.draw_new(new, draws, sd, h, rng)])[:, codes, 0]
    if total and term in spec.coefficients:
        draws += beta_draws(spec, posterior)[:, [spec.coefficients.index(term)]]
    return pd.DataFrame({"mean": draws.mean(axis=0), "sd": draws.std(axis=0)})


def by_point(
    spec: ModelSpec, coordinates: Coordinates, table: pd.DataFrame, predictions: pd.DataFrame
) -> tuple[Array, pd.DataFrame]:
    """The distinct points of a table's rows, and the `mean` and `sd` of the predictions there."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # The prediction has given those notes.
        rows, placed = spec.encoder.using(missing="drop").clean(table, coordinates.term.columns)
    values = predictions.loc[placed, ["mean", "sd"]].reset_index(drop=True)
    grouped = values.groupby(list(coordinates.read(rows).T))
    if mixed := int((grouped["mean"].nunique() > 1).sum()):
        warn(
            f"{mixed:,} points have several rows with different predictions, and show the averages of their means and "
            "sds. To draw one period or subgroup, pass only its rows."
        )
    found = grouped.mean().dropna()
    return found.index.to_frame().to_numpy(), found
