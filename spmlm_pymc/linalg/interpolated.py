"""A triangular map from standard normals z to x, which stands in for a factorisation. It is applied in eight lanes."""

from typing import Any, NamedTuple

from numba import uintp

from spmlm_pymc._types import Array
from spmlm_pymc.linalg.compiling import compiled
from spmlm_pymc.linalg.elementary import exp
from spmlm_pymc.linalg.lanes import load, splat, store
from spmlm_pymc.linalg.shears import Shears, apply, apply_transposed


class Form(NamedTuple):
    """A symmetric matrix by rows. Each entry is its value times one of some weights."""

    starts: Array
    columns: Array
    terms: Array  # the number of each entry's weight
    values: Array


class InterpolatedFactor(NamedTuple):
    """x = mean + shears(scale·z). The mean, the log of the scale and the shears' entries are linear in some shares.

    The functions take the weights of the form's matrices, followed by those shares.
    """

    shears: Shears
    means: Array  # (n, shares)
    log_scales: Array  # (n, shares)
    free: Array  # (n,) 1 where z has an effect on x, and else 0
    slots: Array  # where the shears leave auxiliary variables, whose precisions are the squares of their scales
    form: Form  # −B, where x has the log density −½ xᵀBx apart from those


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
    factor: InterpolatedFactor, weights: Array, mean: Array, scale: Array, z: Array, x: Array, gradient: Array,
    work: Array,
) -> Any:  # fmt: skip
    """Fill in x, and the gradient of its log density. Returns that log density plus ½ zᵀz.

    `work` has single precision, and a row for each element and for each share.
    """
    free, twice, (starts, columns, terms, values) = factor.free, splat(0.0), factor.form
    for j in range(uintp(len(x))):
        active = free[j] * load(z, j)
        twice += active * active
        store(work, j, active * load(scale, j))
    apply(factor.shears, _shares(weights, work, len(x)), work)
    for j in range(len(x)):
        store(x, j, load(work, j) + load(mean, j))
    for j in range(uintp(len(x))):
        total = splat(0.0)
        for p in range(uintp(starts[j]), uintp(starts[j + uintp(1)])):
            total += values[p] * load(weights, terms[p]) * load(x, columns[p])
        store(gradient, j, total)
        twice += total * load(x, j)
    for j in factor.slots:
        standardised = load(scale, j) * load(x, j)
        store(gradient, j, -load(scale, j) * standardised)
        twice -= standardised * standardised
    return twice / 2


@compiled
def pull_back(factor: InterpolatedFactor, weights: Array, scale: Array, z: Array, gradient: Array, work: Array) -> None:
    """Overwrite a gradient in x with that in z, and add that of ½ zᵀz."""
    free = factor.free
    for j in range(len(z)):
        store(work, j, load(gradient, j))
    apply_transposed(factor.shears, _shares(weights, work, len(z)), work)
    for j in range(uintp(len(z))):
        store(gradient, j, free[j] * (load(work, j) * load(scale, j) + load(z, j)))


@compiled
def _shares(weights: Array, work: Array, n: int) -> Array:
    """The last of the weights, in the rows of `work` from n on."""
    for k in range(n, len(work)):
        store(work, k, load(weights, len(weights) - len(work) + k))
    return work[n:]
