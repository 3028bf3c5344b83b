"""From the priors that were asked for, and the data's scale, to the priors of one model.

Wherever the model does not depend on the units or the origin of a column, neither do the default priors.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array
from spmlm_pymc.formulas import Source
from spmlm_pymc.priors import LKJ, Covariance, InverseWishart, LinearNormal, Priors
from spmlm_pymc.priors.choices import override
from spmlm_pymc.priors.covariance import Blocks
from spmlm_pymc.priors.parameters import both_given, sd_prior
from spmlm_pymc.spec.scales import TermScales, inverse_gram

_WIDTH = 2.5  # prior standard deviations, in units of the outcome's


def weak_normal(inverse: Array, n: int, scale: float, related: Array | bool) -> LinearNormal:
    """Each sd is 2.5 times the largest value that least squares could give an outcome of this scale.

    For a column unrelated to the others that is 2.5 on the standardised coefficient. It widens with collinearity,
    so that a polynomial or an uncentred interaction is not shrunk. The pairs of coefficients that `related` marks are
    correlated as their least-squares estimates are (Zellner 1986). A change of origin mixes such columns, and the prior
    then changes with them.
    """
    k, lengths = len(inverse), np.sqrt(np.diag(inverse))
    correlation = np.where(np.eye(k), 1, related * (inverse + inverse.T) / 2 / np.outer(lengths, lengths))
    return LinearNormal(np.eye(k), np.zeros(k), _WIDTH * scale * np.sqrt(n) * lengths, correlation)


def related_columns(sources: Sequence[Source]) -> Array:
    """(K, K): which columns are linked through the table's columns that they read, if one of those holds numbers."""
    names = list(set().union(*(source.columns for source in sources)))
    reads = np.array([[name in source.columns for name in names] for source in sources], dtype=float)
    _, part = connected_components(reads @ reads.T)
    return (part[:, None] == part) & np.isin(part, part[[bool(source.numbers) for source in sources]])


def coefficient_prior(priors: Priors, field: str, names: Sequence[str], weak: LinearNormal) -> LinearNormal:
    base = (0.0, np.sqrt(1000)) if priors.base == "conjugate" else None
    given = {i: override(priors, field, name) or base for i, name in enumerate(names)}
    return weak.with_independent({i: pair for i, pair in given.items() if pair})


def covariate_prior(priors: Priors, z: pd.DataFrame, scale: float, related: bool) -> tuple[LinearNormal, float]:
    """The prior of γ, and how far uncentred covariates may move the level of θ."""
    mean = z.to_numpy(float).mean(axis=0)
    centred = z.to_numpy(float) - mean
    weak = weak_normal(inverse_gram(centred.T @ centred, mean, len(z), list(z), "areas"), len(z), scale, related)
    return coefficient_prior(priors, "gamma", list(z), weak), 4 * float(np.linalg.norm(mean * weak.sd))


def about_centre(weak: LinearNormal, constant: Array, centre: Array, level: float, drift: float) -> LinearNormal:
    """Put the prior of the intercept, or of the coefficients that add up to one, at the columns' means.

    It lies around the outcome's level, less ρ times the mean lag, and is widened by the drift of θ. `centre` holds the
    means of [X, y, Wy].
    """
    return replace(
        weak,
        matrix=weak.matrix + np.outer(constant, centre[:-2]),
        mean=constant * level + 0.0,
        sd=np.hypot(weak.sd, constant * drift),
        shifts={"rho": -constant * centre[-1]} if centre[-1] else {},
    )


def effect_prior(
    priors: Priors, group: str, blocks: Blocks, scales: TermScales, scale: float, centred: bool
) -> Covariance:
    """The prior of a group's covariance. With `centred`, the default is stated for the effects of centred columns."""
    sigma, sigma2, lkj = (override(priors, field, group) for field in ("sigma", "sigma2", "lkj"))
    n_terms, unit = len(scales.spread), scale / 2 / scales.residual
    if sigma2 is not None and (sigma is not None or lkj is not None):
        raise both_given(repr(group))
    if np.size(sigma) not in (1, n_terms):
        raise InputError(f"Priors(sigma={sigma}) needs one scale, or one for each of the {n_terms} terms of {group!r}.")

    if sigma2 is not None or (priors.base == "conjugate" and sigma is None and lkj is None):
        # The papers' Wishart(I, P) gives each variance an InverseGamma(½, ½).
        papers = np.array([0.5 if len(block) > 1 else 0.01 for block in blocks for _ in block])
        shape, floor = (papers, papers) if sigma2 is None else np.outer(sigma2, np.ones(n_terms))
        # A slope whose variance the prior holds above the data's is independent of the intercept as written.
        return InverseWishart(blocks, np.where(floor < unit**2, scales.centring, np.eye(n_terms)), unit, shape, floor)

    # An intercept that is read at zero, however far off that is, also has the slopes' variance there.
    natural = scale / scales.residual if centred else scale / scales.spread
    far = scales.mean / scales.spread
    natural[0] *= np.sqrt(1 + np.sum(far[len(blocks[0]) * centred :] ** 2))
    given = natural if sigma is None else np.broadcast_to(np.array(sigma, dtype=object), n_terms)
    sds = tuple(sd_prior(one, "sigma") for one in given)
    return LKJ(blocks, scales.centring, unit, sds, lkj or 1.0, centred and sigma is None)
