"""Rows that stand in for the areas that have none, so that the whole map gets estimates."""

import numpy as np
import pandas as pd
import xarray as xr

from spmlm_pymc._messages import examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.estimates.atlas import Atlas
from spmlm_pymc.analysis.estimates.domains import Domains
from spmlm_pymc.analysis.prediction.measures import predictor_columns, without_outcome
from spmlm_pymc.analysis.prediction.scenarios import Scenarios, spills
from spmlm_pymc.mappers.levels import distinct
from spmlm_pymc.spec import ModelSpec, RowDependence

_MOST_ROWS = 2**18  # that stand in for all empty areas together, unless that leaves each fewer than `_FEWEST_ROWS`
_FEWEST_ROWS = 256


def rows_for_empty_areas(
    spec: ModelSpec, atlas: Atlas, rows: pd.DataFrame, units: Array, posterior: xr.Dataset | None
) -> tuple[pd.DataFrame, Array]:
    """Rows for each area that is not in `rows`, and their weights within that area.

    A predictor is the area's own if the areas' table has it. For the others the area gets every combination that
    occurs in `rows`, in proportion to its exposure or trials.
    """
    ids, codes = atlas.areas.ids, atlas.locate(rows)
    if not len(empty := np.setdiff1d(np.arange(len(ids)), codes)):
        return rows.iloc[:0], np.empty(0)
    if spills(spec):
        warn(
            f"{len(empty):,} areas ({examples(ids[empty])}) have no rows, and so no neighbours in the lag. They get no "
            "estimate. Pass a table with rows for every area, and its weights as lag=."
        )
        return rows.iloc[:0], np.empty(0)
    needed, of_areas = [name for name in predictor_columns(spec.encoder) if name != atlas.name], atlas.table
    own = [name for name in needed if name in of_areas and _describes(of_areas[name], rows[name], codes, empty)]
    borrowed = [name for name in needed if name not in own]

    def placed(typical: pd.DataFrame, places: Array) -> pd.DataFrame:
        return typical.assign(**{name: of_areas[name].to_numpy()[places] for name in own} | {atlas.name: ids[places]})

    kinds = Domains.crossed([distinct(rows[name]) for name in borrowed], len(rows))
    weights, members = kinds.sum(units), np.unique(kinds.codes, return_index=True)[1]
    weights, typical = weights[weights > 0] / weights.sum(), rows.iloc[members[weights > 0]]
    most, merged = max(_FEWEST_ROWS, _MOST_ROWS // len(empty)), ""
    if len(typical) > most:
        eta = _mean_eta(spec, placed(typical, empty[:1].repeat(len(typical))), posterior)
        chosen, weights = _merged(eta, weights, most)
        typical, merged = typical.iloc[chosen], f", merged into {len(chosen):,} sets of similar rows"
    if borrowed:
        warn(
            f"{len(empty):,} areas ({examples(ids[empty])}) have no rows, so their estimates are for the mix of "
            f"{examples(borrowed)} in all fitted rows{merged}. Pass a table with their own values to use those."
        )
    repeated = typical.iloc[np.tile(np.arange(len(typical)), len(empty))]
    return placed(repeated, empty.repeat(len(typical))), np.tile(weights, len(empty))


def _mean_eta(spec: ModelSpec, rows: pd.DataFrame, posterior: xr.Dataset | None) -> Array:
    if posterior is None:
        return np.zeros(len(rows))
    encoder = spec.encoder.using(se=None)
    scenarios = Scenarios.of(spec, encoder, posterior, without_outcome(encoder, rows), RowDependence(), 0)
    means = scenarios.parameters.mean()
    return np.concatenate([scenarios.linear(some)(means)[:, 0] for some in scenarios.slabs(np.arange(len(rows)))])


def _merged(eta: Array, weights: Array, most: int) -> tuple[Array, Array]:
    """Cut the rows into sets that are narrow both in η and in weight. Give each set's middle row, and its weight."""
    order = np.argsort(eta, kind="stable")
    eta, weights = eta[order], weights[order]
    running = np.cumsum(weights)
    progress = (running - weights) / 2 + (eta - eta[0]) / (2 * np.ptp(eta) or 1)
    sets = np.unique((progress * most).astype(int), return_inverse=True)[1]
    totals = np.bincount(sets, weights)
    return order[np.searchsorted(running, np.cumsum(totals) - totals / 2).clip(max=len(eta) - 1)], totals


def _describes(of_areas: pd.Series, of_rows: pd.Series, codes: Array, empty: Array) -> bool:
    """Whether the areas' column is known where needed, and is the rows' column and not another of its name."""
    if of_areas.iloc[empty].isna().any():
        return False
    if of_areas.dtype.kind in "biuf" and of_rows.dtype.kind in "biuf":
        return np.allclose(of_areas.to_numpy(float)[codes], of_rows.to_numpy(float), rtol=1e-6, atol=0)
    return bool(np.all(of_areas.to_numpy(str)[codes] == of_rows.to_numpy(str)))
