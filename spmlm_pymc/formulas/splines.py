"""The basis of a natural cubic spline."""

import numpy as np
from scipy.interpolate import BSpline

from spmlm_pymc._types import Array


def natural_basis(x: Array, knots: Array, intercept: bool = False) -> Array:
    """The cubic splines on `knots` that do not bend at the outer two, and that are straight beyond those.

    The columns are those of R's `ns`: the B-splines times the null space of their second derivatives at both ends, as a
    QR decomposition gives it.

    Examples
    --------
    >>> natural_basis(np.array([0.0, 1, 2]), np.array([0.0, 1, 2])).round(3) + 0
    array([[ 0.   ,  0.   ],
           [ 0.566, -0.211],
           [ 0.344,  0.771]])
    """
    padded = np.pad(knots, 3, mode="edge")
    chosen = np.eye(len(knots) + 2)[:, 1 - intercept :]
    bends = BSpline(padded, chosen, 3)(knots[[0, -1]], nu=2)
    splines = BSpline(padded, chosen @ np.linalg.qr(bends.T, mode="complete")[0][:, 2:], 3)
    inside = np.clip(x, knots[0], knots[-1])
    basis, beyond = splines(inside), x != inside
    basis[beyond] += (x - inside)[beyond, None] * splines(inside[beyond], nu=1)
    return basis
