"""Which differences across borders are too large for a smooth prior, at a stated false discovery rate."""

import numpy as np
from scipy import sparse, special, stats

from spmlm_pymc._types import Array

_MEDIAN = special.ndtri(0.75)  # of a standard normal's absolute value
# A median has 37% of the efficiency of a variance, and a border shares its areas with about ten others.
_FREEDOM_PER_BORDER = 0.17


def q_values(a: Array, b: Array, difference: Array, noise: Array, roughness: Array, uncut: Array) -> Array:
    """For each border between the areas a and b, the least false discovery rate at which it counts as a step.

    Without a step, a `difference` has the variance σ²r + v, where r is its `roughness` under the prior and v its
    `noise`. σ² is set from the `uncut` borders, and z is the difference over its standard deviation. Since σ² is
    estimated, z is held against a t distribution. With w = r/(σ²r + v), a border's variance changes by the share w
    for a unit of σ², so its degrees of freedom are proportional to Σw²/w² (Satterthwaite 1946).

    The p-values are weighted by `support` (Genovese, Roeder and Wasserman 2006), and adjusted by the rule of Benjamini
    and Hochberg (1995). A border with infinite noise is not tested, and gets 1.
    """
    q, tested = np.ones(len(a)), np.isfinite(noise)
    a, b, difference, noise, roughness, uncut = (x[tested] for x in (a, b, difference, noise, roughness, uncut))
    if not uncut.any():
        return q
    variance = smooth_variance(difference[uncut], noise[uncut], roughness[uncut]) * roughness + noise
    z, w = difference / np.sqrt(variance), roughness / variance
    p = 2 * special.stdtr(_FREEDOM_PER_BORDER * np.sum(w[uncut] ** 2) / w**2, -np.abs(z))
    q[tested] = stats.false_discovery_control(np.minimum(p / support(a, b, z), 1))
    return q


def smooth_variance(difference: Array, noise: Array, roughness: Array) -> float:
    """The σ² at which the median of |z| is a normal's. Steps hardly move a median.

    Each border counts by its w, so that those whose areas have few rows do not drown the others.
    """
    own = ((difference / _MEDIAN) ** 2 - noise) / roughness  # the σ² that would put each border at the median
    found = max(np.median(own), 0.0)
    for _ in range(10):
        weights = roughness / (found * roughness + noise)
        found = max(np.quantile(own, 0.5, weights=weights, method="inverted_cdf"), 0.0)
    return float(found)


def support(a: Array, b: Array, z: Array) -> Array:
    """A weight for each border, which is high if the borders alongside it step in the same direction.

    A boundary is a line. The border from c to d is alongside that from a to b if c adjoins a, d adjoins b, and the four
    areas differ, so that the weight rests on other rows than the p-value does. A border counts as stepping by
    F = expit(2(z − 2)), and the weight is the mean of F. Over both directions of all borders, the weights average 1.
    """
    start, end, size = np.append(a, b), np.append(b, a), max(a.max(), b.max()) + 1

    def matrix(values: Array) -> sparse.csr_array:
        return sparse.csr_array((values, (start, end)), shape=(size, size))

    links = matrix(np.ones(len(start)))

    def alongside(values: sparse.csr_array) -> Array:
        """(AFA)[a, b] sums F[c, d] over all neighbours. Those with c = b or d = a are taken out."""
        shared = values.sum(axis=1)[end] + values.sum(axis=0)[start] - values[end, start]
        return (links @ values @ links)[start, end] - shared

    stepping = matrix(special.expit(2 * (np.append(z, -z) - 2)))
    # One more border of the usual F, 0.1, keeps every weight above zero.
    weights = (alongside(stepping) + 0.1) / (alongside(links) + 1)
    return np.where(z > 0, *weights.reshape(2, -1)) / weights.mean()
