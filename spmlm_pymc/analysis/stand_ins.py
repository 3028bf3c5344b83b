"""Rows that stand in for the areas that have none, so that the whole map gets estimates."""

import numpy as np
import pandas as pd

from spmlm_pymc._messages import examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.atlas import Atlas
from spmlm_pymc.analysis.measures import unit_columns, units
from spmlm_pymc.spec import ModelSpec

_TYPICAL = 100  # rows that stand for all the fitted ones


def stand_ins(spec: ModelSpec, atlas: Atlas, beta: Array) -> pd.DataFrame:
    """Rows like `spec.source`, for each area that is not in it.

    A predictor is the area's own if the areas' table has it. The others are those of typical fitted rows: evenly spaced
    in Xβ, and in proportion to their exposure or trials.
    """
    assert spec.source is not None
    encoder, source, ids = spec.encoder, spec.source, atlas.areas.ids
    codes = atlas.locate(source)
    if not len(empty := np.setdiff1d(np.arange(len(ids)), codes)):
        return source.iloc[:0]
    if spec.lag or encoder.design.n_lagged:
        warn(
            f"{len(empty):,} areas ({examples(ids[empty])}) have no rows, and so no neighbours in the lag. They get no "
            "estimate. Pass a table with rows for every area, and its weights as lag=."
        )
        return source.iloc[:0]
    terms = {name for factor in encoder.formula.factors for name in factor.columns} | set(encoder.formula.labels)
    needed = [name for name in source if name in terms or name == encoder.roles.get("offset")]
    needed = [name for name in needed if name != atlas.name and (name in terms or name not in unit_columns(encoder))]
    of_areas = atlas.table
    own = [name for name in needed if name in of_areas and _describes(of_areas[name], source[name], codes, empty)]

    typical = np.zeros(1, dtype=int)
    if borrowed := [name for name in needed if name not in own]:
        warn(
            f"{len(empty):,} areas ({examples(ids[empty])}) have no rows, so their estimates are for the mix of "
            f"{examples(borrowed)} in all fitted rows. Pass a table with their own values to use those."
        )
        order = np.argsort(spec.rows.X @ beta, kind="stable")
        running = np.cumsum(units(encoder, spec.rows)[order])
        typical = order[np.searchsorted(running, (np.arange(_TYPICAL) + 0.5) / _TYPICAL * running[-1])]
    places = np.repeat(empty, len(typical))
    columns = {name: of_areas[name].to_numpy()[places] for name in own} | {atlas.name: ids[places]}
    return spec.table.iloc[np.tile(typical, len(empty))].assign(**columns)


def _describes(of_areas: pd.Series, of_rows: pd.Series, codes: Array, empty: Array) -> bool:
    """Whether the areas' column is known where needed, and is the rows' column and not another of its name."""
    if of_areas.iloc[empty].isna().any():
        return False
    if of_areas.dtype.kind in "biuf" and of_rows.dtype.kind in "biuf":
        return np.allclose(of_areas.to_numpy(float)[codes], of_rows.to_numpy(float), rtol=1e-6, atol=0)
    return bool(np.all(of_areas.to_numpy(str)[codes] == of_rows.to_numpy(str)))
