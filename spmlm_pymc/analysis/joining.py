"""Weights that cover both the fitted rows and new ones."""

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.geography import Weights
from spmlm_pymc.geography.matrices import checked
from spmlm_pymc.geography.rows import Subject, join, keyed
from spmlm_pymc.spec import Link, ModelSpec

_BOTH = "Build the weights from pd.concat([fitted, new]), where every row has a label of its own"
_SUBJECT = Subject("weights", _BOTH, "a matrix with the fitted rows first")


def joint_weights(spec: ModelSpec, link: Link, weights: Weights, new: pd.DataFrame, keep: Array) -> sparse.csr_array:
    """Those among the fitted rows and then the kept new rows, checked and not yet standardised."""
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
    _require_same_rows(link, matrix[:n, :n])
    return matrix


def _require_same_rows(link: Link, now: sparse.csr_array) -> None:
    """New rows may displace nearest neighbours and a kernel may widen, but one set of links holds most of the other."""
    before = link.resolvent.matrix
    common, fewer = ((before > 0) * (now > 0)).sum(), min(before.nnz, now.nnz)
    if common < fewer / 2:
        raise InputError(
            f"The weights link the fitted rows differently from the model's {link.option}=: of {now.nnz:,} and "
            f"{before.nnz:,} links, only {common:,} are in both. Check that they were built in the same way. "
            "In a matrix the fitted rows come first, in their order, and then the new rows."
        )
