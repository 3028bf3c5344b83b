"""From the priors that were asked for, and the data's scale, to the priors of one model."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array
from spmlm_pymc.spec.densities import Covariance, Dependence, HalfT, InverseWishart, LinearNormal
from spmlm_pymc.spec.priors import Pair, Priors, override
from spmlm_pymc.spec.scales import inverse_gram

Blocks = tuple[tuple[int, ...], ...]
_LONE: Blocks = ((0,),)
_WIDTH = 2.5  # prior standard deviations, in units of the outcome's


def weak_normal(inverse: Array, n: int, scale: float) -> LinearNormal:
    """Each sd is 2.5 times the largest value that least squares could give an outcome of this scale.

    For a column unrelated to the others that is 2.5 on the standardised coefficient. It widens with collinearity,
    so that a polynomial or an uncentred interaction is not shrunk.
    """
    k = len(inverse)
    return LinearNormal(np.eye(k), np.zeros(k), np.zeros(k), _WIDTH * scale * np.sqrt(n * np.diag(inverse)))


def coefficient_prior(priors: Priors, field: str, names: Sequence[str], weak: LinearNormal) -> LinearNormal:
    matrix, mean, lag_slope, sd = weak.matrix.copy(), weak.mean.copy(), weak.lag_slope.copy(), weak.sd.copy()
    base = (0.0, np.sqrt(1000)) if priors.base == "conjugate" else None
    for i, name in enumerate(names):
        if given := override(priors, field, name) or base:
            matrix[i], lag_slope[i], (mean[i], sd[i]) = np.arange(len(names)) == i, 0, given
    return LinearNormal(matrix, mean, lag_slope, sd)


def covariate_prior(priors: Priors, z: pd.DataFrame, scale: float) -> tuple[LinearNormal, float]:
    """The prior of γ, and how far uncentred covariates may move the level of θ."""
    mean = z.to_numpy(float).mean(axis=0)
    centred = z.to_numpy(float) - mean
    weak = weak_normal(inverse_gram(centred.T @ centred, mean, len(z), list(z), "areas"), len(z), scale)
    return coefficient_prior(priors, "gamma", list(z), weak), 4 * float(np.linalg.norm(mean * weak.sd))


def about_centre(weak: LinearNormal, means: Array, level: float, lagged_mean: float, drift: float) -> LinearNormal:
    """Put the intercept's prior at the columns' means, around the outcome's level, widened by the drift of θ."""
    first = np.arange(len(means)) == 0
    return replace(
        weak,
        matrix=weak.matrix + np.outer(first, means),
        mean=np.where(first, level, 0.0),
        lag_slope=weak.lag_slope + first * lagged_mean,
        sd=np.hypot(weak.sd, first * drift),
    )


def residual_prior(priors: Priors, scale: float) -> Covariance:
    return _covariance(priors.base, _LONE, np.array([scale]), priors.sigma_e, priors.sigma2_e, None, "the residuals")


def inverse_gamma(shape: float, scale: float) -> Covariance:
    return InverseWishart(_LONE, np.array([scale]), np.array([shape]))


def effect_prior(priors: Priors, group: str, blocks: Blocks, mean: Array, spread: Array, scale: float) -> Covariance:
    """`mean` and `spread` are those of the columns that the effects multiply."""
    natural = scale / spread
    natural[0] *= np.sqrt(1 + np.sum((mean / spread) ** 2))  # the intercept is read at zero, however far off that is
    given = (override(priors, field, group) for field in ("sigma", "sigma2", "lkj"))
    return _covariance(priors.base, blocks, natural, *given, repr(group))  # type: ignore[call-arg]


def _covariance(
    base: str,
    blocks: Blocks,
    natural: Array,
    sigma: Pair | float | None,
    sigma2: Pair | None,
    lkj: float | None,
    of: str,
) -> Covariance:
    if sigma2 is not None and (sigma is not None or lkj is not None):
        raise InputError(f"Priors gives {of} both an inverse gamma and a half-t or LKJ prior. Keep one of them.")
    if np.size(sigma) not in (1, len(natural)):  # type: ignore[arg-type]
        raise InputError(f"Priors(sigma={sigma}) needs one scale, or one for each of the {len(natural)} terms of {of}.")
    if sigma2 is None and (base == "default" or sigma is not None or lkj is not None):
        return HalfT(blocks, natural if sigma is None else np.broadcast_to(sigma, natural.shape), lkj or 1.0)
    # The papers' Wishart(I, P) gives each variance an InverseGamma(½, ½).
    papers = np.where(Covariance(blocks, natural).widths > 1, 0.5, 0.01)
    shape, scale = (papers, papers) if sigma2 is None else np.outer(sigma2, np.ones(len(natural)))
    return InverseWishart(blocks, scale, shape)


def dependence_prior(
    given: float | Pair | None, bounds: tuple[float, float], admits: Callable[[float], bool], name: str
) -> Dependence:
    if given is None:
        return Dependence(bounds)
    if isinstance(given, Sequence):
        return Dependence(bounds, (given[0], given[1]))
    if not admits(given):
        raise InputError(
            f"Priors fixes {name} at {given:g}, and it must lie between {bounds[0]:g} and {bounds[1]:g}. "
            "For the limits themselves, use IID or ICAR, or over time RW1."
        )
    return Dependence(bounds, fixed=given)
