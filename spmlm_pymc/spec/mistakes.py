"""Notes on input that gives a model, but probably not the one that was meant."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from spmlm_pymc._messages import examples, warn
from spmlm_pymc._types import Array

_NEWTON_STEPS = 30


def note_unlogged_offset(y: Array, offset: Array, name: str) -> None:
    """Counts that follow the offset itself far better than its exponential."""
    if offset.min() < 0 or not offset.any() or not y.any():
        return

    def deviance(log_exposure: Array) -> float:
        return special.rel_entr(y, y.sum() * np.maximum(special.softmax(log_exposure), 1e-300)).sum()

    with np.errstate(divide="ignore"):
        if deviance(offset) > 2 * deviance(np.log(offset)) + 10:
            warn(
                f"The offset {name!r} looks like expected counts or people, and not like their logarithm. "
                "An offset is added on the log scale. For such a column, pass exposure= in place of the offset."
            )


def note_separation(X: Array, extremes: Array, names: Sequence[str], outcome: str) -> None:
    """A direction of the coefficients along which the likelihood never falls (Albert and Anderson 1984)."""
    if (direction := _separating(X, extremes)) is None:
        return
    reach = np.abs(direction) * X.std(axis=0)
    if columns := [name for name, one in zip(names, reach, strict=True) if one > 0.05 * reach.max()]:
        along = np.abs(X @ direction)
        warn(
            f"There is separation: {examples(columns)} can predict {outcome!r} without error in "
            f"{np.sum(along > 1e-6 * along.max()):,} of the {len(X):,} rows. Only the prior keeps those coefficients "
            "finite, so their size reflects it. Merge or drop such categories, or choose it with Priors(beta=...)."
        )


def _separating(X: Array, signs: Array) -> Array | None:
    """A d with xᵢᵀd = 0 where the sign is 0, and signᵢ·xᵢᵀd ≥ 0 elsewhere. None if there is none.

    Newton's method minimises Σ softplus(−signᵢ·xᵢᵀd). If there is such a direction its steps turn to it, and else
    they vanish.
    """
    lengths = np.sqrt(np.einsum("ij,ij->j", X, X))
    inner = X[signs == 0] / lengths
    values, vectors = np.linalg.eigh(inner.T @ inner)
    basis = vectors[:, values < 1e-12] / lengths[:, None]
    if not basis.size:
        return None
    signed = (X @ basis * signs[:, None])[signs != 0]
    margins = np.zeros(len(signed))
    for _ in range(_NEWTON_STEPS):
        wrong = special.expit(-margins)
        step = np.linalg.lstsq((signed.T * (wrong * (1 - wrong))) @ signed, wrong @ signed, rcond=1e-14)[0]
        moves = signed @ step
        if np.abs(moves).max() < 0.02:
            break
        if moves.min() > -1e-7 * moves.max():
            return basis @ step
        margins += moves
    return None
