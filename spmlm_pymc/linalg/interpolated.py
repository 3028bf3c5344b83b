"""A triangular map from standard normals z to x, which stands in for a factorisation. It is applied in eight lanes."""

from typing import Any, NamedTuple

import numpy as np
from numba import boolean, uintp

from spmlm_pymc._types import Array
from spmlm_pymc.linalg.compiling import compiled
from spmlm_pymc.linalg.elementary import exp
from spmlm_pymc.linalg.lanes import WIDTH, load, splat, store
from spmlm_pymc.linalg.shears import Shears, apply, apply_transposed


class InterpolatedFactor(NamedTuple):
    """x = mean + shears(scale·z). The mean, the log of the scale and the shears' entries are linear in some shares.

    The functions take the weights of the form's matrices, followed by those shares.
    """

    shears: Shears
    means: Array  # (n, shares)
    log_scales: Array  # (n, shares)
    free: Array  # (n,) 1 where z has an effect on x, and else 0
    slots: Array  # where the shears leave auxiliary variables, whose precisions are the squares of their scales
    form: Shears  # the rows of −B, where x has the log density −½ xᵀBx apart from those


@compiled
def interpolate(factor: InterpolatedFactor, shares: Array, mean: Array, scale: Array) -> Any:
    """Fill in the mean and the scale. Returns the log of the Jacobian, with the auxiliary variables' constants."""
    means, log_scales, total = factor.means, factor.log_scales, splat(0.0)
    for j in range(uintp(len(mean))):
        centre, log_scale = splat(0.0), splat(0.0)
        for k in range(uintp(len(shares))):
            centre += means[j, k] * load(shares, k)
            log_scale += log_scales[j, k] * load(shares, k)
        store(mean, j, centre)
        store(scale, j, exp(log_scale))
        total += log_scale
    return total


@compiled
def colour(
    factor: InterpolatedFactor, weights: Array, mean: Array, scale: Array, z: Array, x: Array, gradient: Array
) -> Any:
    """Fill in x, and the gradient of its log density. Returns that log density plus ½ zᵀz."""
    free, twice, inner = factor.free, splat(0.0), np.empty((1, WIDTH))
    for j in range(uintp(len(x))):
        active = free[j] * load(z, j)
        twice += active * active
        store(x, j, active * load(scale, j))
    apply(factor.shears, weights[len(weights) - factor.means.shape[1] :], x, x, boolean(True), inner)
    for j in range(len(x)):
        store(x, j, load(x, j) + load(mean, j))
    apply(factor.form, weights, x, gradient, boolean(False), inner)
    twice += load(inner, 0)
    for j in factor.slots:
        standardised = load(scale, j) * load(x, j)
        store(gradient, j, -load(scale, j) * standardised)
        twice -= standardised * standardised
    return twice / 2


@compiled
def pull_back(factor: InterpolatedFactor, weights: Array, scale: Array, z: Array, gradient: Array) -> None:
    """Overwrite a gradient in x with that in z, and add that of ½ zᵀz."""
    apply_transposed(factor.shears, weights[len(weights) - factor.means.shape[1] :], gradient)
    free = factor.free
    for j in range(uintp(len(gradient))):
        store(gradient, j, free[j] * (load(gradient, j) * load(scale, j) + load(z, j)))
