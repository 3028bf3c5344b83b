"""Weights that cover both the fitted rows and new ones."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.geography import Areas, Weights
from spmlm_pymc.geography.ids import locate, same_ids
from spmlm_pymc.geography.matrices import checked
from spmlm_pymc.geography.panel import area_positions
from spmlm_pymc.geography.rows import Subject, join, keyed
from spmlm_pymc.spec import ModelSpec

_BOTH = "Build the weights from pd.concat([fitted, new]), where every row has a label of its own"
_SUBJECT = Subject("weights", _BOTH, "a matrix with the fitted rows first")


def joint_weights(spec: ModelSpec, option: str, weights: Weights, new: pd.DataFrame, keep: Array) -> sparse.csr_array:
    """The weights among the fitted rows and then the kept new rows, checked and not yet standardised."""
    matrix, keys = keyed(weights)
    size, n = matrix.shape[0], len(spec.rows)
    if size < n + keep.sum() or (keys is None and size != n + len(new)):
        raise InputError(
            f'With given="fitted" the weights cover the {n:,} fitted rows and the {len(new):,} new ones, but they have '
            f"{size:,} rows. {_BOTH}, or pass {_SUBJECT.in_order}. `data` holds only the new rows."
        )
    if keys is None:
        old, added = np.arange(n), n + np.flatnonzero(keep)
    else:
        old = join(keys, spec.table, np.ones(n, dtype=bool), _SUBJECT, None)
        added = join(keys, new, keep, _SUBJECT, None)
    if (both := np.isin(added, old)).any():
        raise InputError(
            f"{both.sum():,} of the {len(added):,} new rows ({examples(new.index[keep][both])}) have the place of a "
            f"fitted row in the weights. Pass only rows that were not fitted. {_BOTH}."
        )
    if (spare := size - n - len(new)) > 0:
        warn(f"{spare:,} of the weights' {size:,} rows are neither fitted nor new, and their links were left out.")
    positions = np.append(old, added)
    labels = spec.rows.index.to_flat_index().append(new.index[keep].to_flat_index())
    matrix = checked(matrix[positions][:, positions], labels)
    _require_same_rows(option, spec.dependence.among(spec.dependence.observed).options[option].matrix, matrix[:n, :n])
    return matrix


def own_gaps(spec: ModelSpec, new: pd.DataFrame) -> Array | None:
    """The new rows' positions among the model's rows without an outcome, if they are all such rows.

    They must have the same labels, and the same values in the columns that are read.
    """
    assert spec.source is not None
    gaps = spec.source.iloc[spec.dependence.missing]
    if not (len(gaps) and gaps.index.is_unique and new.index.nlevels == gaps.index.nlevels):
        return np.arange(len(gaps)) if len(gaps) and _agree(gaps, new) and gaps.index.equals(new.index) else None
    places = gaps.index.get_indexer(new.index)
    return places if (places >= 0).all() and _agree(gaps.iloc[places], new) else None


def _agree(ours: pd.DataFrame, theirs: pd.DataFrame) -> bool:
    def same(a: pd.Series, b: pd.Series) -> bool:
        if a.dtype.kind in "biuf" and b.dtype.kind in "biuf":
            return np.allclose(a.to_numpy(float), b.to_numpy(float), rtol=1e-9, atol=0)
        return same_ids(a.tolist(), b.tolist())

    return len(ours) == len(theirs) and all(same(ours[name], theirs[name]) for name in theirs if name in ours)


def joint_panel(spec: ModelSpec, areas: Mapping[str, Areas], new: pd.DataFrame) -> pd.DataFrame:
    """The areas and periods of a panel's fitted rows and then of the new ones, each under one spelling."""
    within, fitted = spec.encoder.roles["within"], spec.table
    known, added = (pd.Index(table[within].tolist()) for table in (fitted, new))
    periods, (codes, asked) = known.unique(), pd.factorize(added)
    if isinstance(periods, pd.DatetimeIndex) != isinstance(asked, pd.DatetimeIndex):
        raise InputError(f"{within!r} holds dates in only one of the fitted and the new rows. Give both one type.")
    places = locate(asked, periods).positions
    spelt = np.where(places >= 0, periods.astype(object)[places], asked.astype(object))
    both = {within: np.append(known.astype(object), spelt[codes])}
    for one in areas.values():
        name = one.ids.name
        if name not in fitted:
            raise InputError(
                f"The fitted rows have no column {name!r}. Name the weights' ids as the model's are named."
            )
        both[name] = one.ids[np.append(area_positions(one, fitted[name]), area_positions(one, new[name]))]
    table, n = pd.DataFrame(both), len(fitted)
    repeated = table.duplicated().to_numpy()
    if repeated[n:].any() and not repeated[:n].any():
        raise InputError(
            f"{repeated.sum():,} of the {len(new):,} new rows ({examples(new.index[repeated[n:]])}) have the area and "
            "the period of a fitted row, or of another new row. Pass only rows that were not fitted."
        )
    return table


def _require_same_rows(option: str, before: sparse.csr_array, now: sparse.csr_array) -> None:
    """New rows may displace nearest neighbours and a kernel may widen, but one set of links holds most of the other."""
    common, fewer = ((before > 0) * (now > 0)).sum(), min(before.nnz, now.nnz)
    if common < fewer / 2:
        raise InputError(
            f"The weights link the fitted rows differently from the model's {option}=: of {now.nnz:,} and "
            f"{before.nnz:,} links, only {common:,} are in both. Check that they were built in the same way. "
            "In a matrix the fitted rows come first, in their order, and then the new rows."
        )
