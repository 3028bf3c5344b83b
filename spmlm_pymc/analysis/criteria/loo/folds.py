"""Scoring folds: single rows, or all the rows of one area."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spmlm_pymc._types import Array
from spmlm_pymc.analysis.criteria.exponentials import moments
from spmlm_pymc.analysis.criteria.loo.outcomes import Outcome
from spmlm_pymc.analysis.criteria.psis import highest_k, leave_one_out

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
    _integrate(outcome, density, rows, swaying, wide=False)
    scores = Scores(*leave_one_out(density))
    _improve(outcome, density, rows, scores, ~swaying & (scores.k > _INFINITE_VARIANCE), wide=False)
    _improve(outcome, density, rows, scores, scores.k > highest_k(density.shape[1]), wide=True)
    return scores


def score_folds(outcome: Outcome, folds: Sequence[Array], *, integrate: bool) -> tuple[Array, Array, Scores]:
    """The folds' (folds, S) densities, the log of the mean of their plain ones, and their scores."""
    plain, density = np.empty((2, len(folds), len(outcome.parameters)))
    left = np.ones(len(folds), dtype=bool)
    for i, before, after in outcome.in_batches(folds) if integrate else ():
        plain[i], density[i], left[i] = before, after, False
    for i in np.flatnonzero(left).tolist():
        found, plain[i] = outcome.integrated(folds[i], wide=False) if integrate else None, outcome.plain(folds[i])
        density[i] = plain[i] if found is None else found
    scores = Scores(*leave_one_out(density))
    _improve(outcome, density, folds, scores, integrate & (scores.k > highest_k(density.shape[1])), wide=True)
    return density, moments(plain)[0], scores


def _improve(
    outcome: Outcome, density: Array, folds: Sequence[Array] | Array, scores: Scores, which: Array, *, wide: bool
) -> None:
    """Integrate more out of some folds, and overwrite their densities and scores."""
    if done := _integrate(outcome, density, folds, which, wide=wide):
        for column, new in zip(scores, leave_one_out(density[done]), strict=True):
            column[done] = new


def _integrate(
    outcome: Outcome, density: Array, folds: Sequence[Array] | Array, which: Array, *, wide: bool
) -> list[int]:
    """Overwrite the densities of some folds with their integrals. Returns the folds that had one."""
    chosen, done = np.flatnonzero(which).tolist(), set()
    for i, _, integrated in () if wide else outcome.in_batches([folds[i] for i in chosen]):
        density[chosen[i]] = integrated
        done.add(chosen[i])
    for i in chosen:
        if i not in done and (found := outcome.integrated(folds[i], wide)) is not None:
            density[i] = found
            done.add(i)
    return sorted(done)
