"""Which of the rows without an outcome an estimate can count."""

import warnings

import numpy as np
import pandas as pd

from spmlm_pymc._messages import DataWarning, InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.prediction.scenarios import spills
from spmlm_pymc.mappers.levels import distinct
from spmlm_pymc.spec import ModelSpec


def unobserved_rows(spec: ModelSpec, needed: list[str]) -> pd.DataFrame | None:
    """The rows that lacked only their outcome, if the model can predict them and they have the needed columns."""
    if (rows := spec.unobserved) is None:
        return None
    usable, reason = np.zeros(len(rows), dtype=bool), "they are not among the neighbours of the lag"
    if lacking := [name for name in needed if name not in rows]:
        reason = f"the fit did not keep their {examples(lacking)}"
    elif not spills(spec):
        usable, reason = _predictable(spec, rows), "the model does not know their category or area, or a term fails"
    if not usable.all():
        warn(
            f"{(~usable).sum():,} rows without an outcome ({examples(rows.index[~usable])}) do not count in the "
            f"estimates, since {reason}. To choose the rows yourself, pass a table."
        )
    return rows[usable] if usable.any() else None


def _predictable(spec: ModelSpec, rows: pd.DataFrame) -> Array:
    """The encoder refuses a whole table, so the rows at fault are found by halving it."""
    assert spec.source is not None
    usable = np.ones(len(rows), dtype=bool)
    for factor in spec.encoder.design.plan.levels:
        if len(factor.columns) == 1:  # A new category is often in many rows, as a later year is.
            name = factor.columns[0]
            values, codes = distinct(rows[name])
            for new in np.flatnonzero(~values.isin(distinct(spec.table[name])[0])):
                usable[codes == new] &= _encodes(spec, rows[codes == new].iloc[:1])
    parts = [np.flatnonzero(usable)]
    while parts:
        if len(part := parts.pop()) and not _encodes(spec, rows.iloc[part]):
            usable[part] = len(part) > 1
            parts += np.array_split(part, 2) if len(part) > 1 else []
    return usable


def _encodes(spec: ModelSpec, rows: pd.DataFrame) -> bool:
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            spec.encoder.encode(rows)
    except InputError:
        return False
    return True
