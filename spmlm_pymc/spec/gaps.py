"""Linked rows that lack a value. One without its outcome stays a neighbour, and one without a covariate cannot."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from spmlm_pymc._messages import DataWarning, InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.formulas import Design
from spmlm_pymc.spec.dependence import RowDependence
from spmlm_pymc.spec.encoding import Encoder
from spmlm_pymc.spec.rows import Rows
from spmlm_pymc.tables import subtotals

MISSING = "y_missing"
_UNIDENTIFIED = 1e8  # a squared distance from the observed rows' design, in their standard deviations
HARM = (
    "Their neighbours' lags are then means over fewer rows. That pulls rho and the slopes of lag(x) towards 0, and "
    "more so the more rows are lost."
)


def lacks_outcome(encoder: Encoder, table: pd.DataFrame) -> Array:
    """Which rows of a cleaned table lack their outcome."""
    return table[list(encoder.formula.response.columns)].isna().any(axis=1).to_numpy()


def usable_rows(encoder: Encoder, whole: pd.DataFrame, table: pd.DataFrame, keep: Array) -> tuple[pd.DataFrame, Array]:
    """The cleaned table of linked rows, and which rows of the whole it holds. Notes say what becomes of the gaps."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        lost = 0 if keep.all() else np.sum(~keep & ~subtotals(whole))
    if lost:
        warn(f"The {lost:,} dropped rows are no longer anyone's neighbours. {HARM} Fill in their covariates.")
    if not (gaps := lacks_outcome(encoder, table)).any():
        return table, keep
    if gaps.all():
        raise InputError(f"All {len(table):,} values of {encoder.formula.outcome!r} are missing. Check the column.")
    if (alien := _unidentified(encoder, table, gaps)).any():
        warn(
            f"Dropped {alien.sum():,} rows without an outcome ({examples(table.index[alien])}), since no row with an "
            f"outcome tells their fixed effect. {HARM} To keep them, make that effect random, as in (1 | area)."
        )
        table, gaps, keep = table[~alien], gaps[~alien], keep.copy()
        keep[keep.copy()] = ~alien
    if gaps.any():
        warn(
            f"{gaps.sum():,} of the {len(table):,} rows ({examples(table.index[gaps])}) lack their outcome. They stay "
            "among the neighbours, and their outcomes are integrated out as missing at random. To estimate them, pass "
            'those rows to predict with given="fitted".'
        )
    return table, keep


def _unidentified(encoder: Encoder, table: pd.DataFrame, gaps: Array) -> Array:
    """The rows whose fixed columns, or those of sigma=, are no combination of those of the rows with an outcome."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        formulas = filter(None, [encoder.formula, encoder.spread_formula])
        X = np.hstack([Design.fit(formula, table)[1].fixed for formula in formulas])
    X = (X - X[~gaps].mean(axis=0)) / X.std(axis=0).clip(1e-300)
    values, vectors = np.linalg.eigh(X[~gaps].T @ X[~gaps] / np.sum(~gaps))
    return gaps & ((X @ vectors) ** 2 @ (1 / values.clip(1e-12)) > _UNIDENTIFIED)


def with_lag(rows: Rows, dependence: RowDependence) -> Rows:
    """The rows with Wy. A missing outcome is put at the mean, and the model holds its distance from there."""
    y, missing = rows.y, dependence.missing
    if len(missing):
        y = y.copy()
        y[missing] = np.nanmean(y - rows.offset) + rows.offset[missing]
    return replace(rows, y=y, lagged=dependence.lag.matrix @ y if dependence.lag else rows.lagged)
