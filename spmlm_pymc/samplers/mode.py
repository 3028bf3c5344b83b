"""The mode of a density and its curvature there, by Newton's method on batches of points."""

from collections.abc import Callable

import numpy as np

from spmlm_pymc._types import Array

_STEPS = 2.0 ** np.arange(1, -7, -1)
_WIDEST = 2.0  # the standard deviation given to a direction that is flat or curves the wrong way


def find_mode(log_density: Callable[[Array], Array], starts: Array) -> tuple[Array, Array, float]:
    """The mode nearest the best start, the covariance of the normal approximation there, and the log of its mass."""
    values = log_density(starts)
    if not np.isfinite(values).any():
        return starts[0], np.eye(starts.shape[1]), -np.inf
    point, here, d = starts[values.argmax()], values.max(), starts.shape[1]
    i, j = np.triu_indices(d, 1)
    directions = np.vstack([np.eye(d), np.eye(d)[i] + np.eye(d)[j]])
    axes = 0.1 * np.eye(d)  # differences are taken along the approximation's own axes, a quarter of an sd out
    for _ in range(100):
        offsets = directions @ axes.T / 4
        values = log_density(point + np.vstack([np.zeros(d), offsets, -offsets]))
        if not np.isfinite(values).all():
            axes = axes / 4
            continue
        here, (forth, back) = values[0], np.split(values[1:], 2)
        second = 16 * (2 * here - forth - back)
        curvature = np.diag(second[:d])
        curvature[i, j] = curvature[j, i] = (second[d:] - second[i] - second[j]) / 2
        inverse = np.linalg.inv(axes)
        gradient = inverse.T @ (2 * (forth - back)[:d])
        precisions, vectors = np.linalg.eigh(inverse.T @ curvature @ inverse)
        axes = vectors / np.sqrt(np.maximum(np.abs(precisions), _WIDEST**-2))

        step = axes @ axes.T @ gradient
        if step @ gradient < 0.01:
            break
        trials = point + np.outer(_STEPS, step / max(1, np.abs(step).max() / 2))
        values = log_density(trials)
        if values.max() <= here:
            break
        point = trials[values.argmax()]
    return point, axes @ axes.T, here + np.linalg.slogdet(axes)[1]
