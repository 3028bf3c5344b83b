"""Scoring folds: single rows, or all the rows of one area."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from spmlm_pymc._types import Array
from spmlm_pymc.analysis.leaving.outcomes import Outcome
from spmlm_pymc.analysis.psis import highest_k, leave_one_out

_HIGH_LEVERAGE = 0.25  # in a normal model, a row's leverage is the Pareto k of its plain weights
_INFINITE_VARIANCE = 0.5  # the k from which the weights have it


class Scores(NamedTuple):
    """One number for each fold."""

    elpd: Array
    k: Array
    log_cpo: Array


def score_rows(outcome: Outcome, density: Array, chunk: slice) -> Scores:
    """From a chunk's plain (rows, S) densities, which are overwritten in the rows that need an integral."""
    rows, typical = np.arange(len(density))[:, None] + chunk.start, outcome.typical
    swaying = typical.weight[chunk] * typical.variance[chunk] > _HIGH_LEVERAGE
    for i in np.flatnonzero(swaying):
        if (found := outcome.integrated(rows[i], wide=False)) is not None:
            density[i] = found
    scores = Scores(*leave_one_out(density))
    _improve(outcome, density, rows, scores, ~swaying & (scores.k > _INFINITE_VARIANCE), wide=False)
    _improve(outcome, density, rows, scores, scores.k > highest_k(density.shape[1]), wide=True)
    return scores


def score_folds(outcome: Outcome, folds: Sequence[Array], *, integrate: bool) -> tuple[Array, Array, Scores]:
    """The folds' (folds, S) densities, the log of the mean of their plain ones, and their scores."""
    density = np.array([outcome.plain(rows) for rows in folds])
    fitted = logsumexp(density, axis=1) - np.log(density.shape[1])
    for i, rows in enumerate(folds if integrate else []):
        if (found := outcome.integrated(rows, wide=False)) is not None:
            density[i] = found
    scores = Scores(*leave_one_out(density))
    _improve(outcome, density, folds, scores, integrate & (scores.k > highest_k(density.shape[1])), wide=True)
    return density, fitted, scores


def _improve(
    outcome: Outcome, density: Array, folds: Sequence[Array] | Array, scores: Scores, which: Array, *, wide: bool
) -> None:
    """Integrate more out of some folds, and overwrite their densities and scores."""
    done = []
    for i in np.flatnonzero(which).tolist():
        if (found := outcome.integrated(folds[i], wide)) is not None:
            density[i] = found
            done.append(i)
    if done:
        for column, new in zip(scores, leave_one_out(density[done]), strict=True):
            column[done] = new
