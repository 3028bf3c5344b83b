"""Spatial distributions for PyMC models written by hand.

Values follow the order of the areas or weights. `areas.positions(column)` finds each row's area.
"""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from spmlm_pymc._keywords import checks_keywords
from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Tensor
from spmlm_pymc.distributions._field import Field
from spmlm_pymc.distributions._lag import Lagged
from spmlm_pymc.geography import Areas, row_standardise, row_weights, to_matrix
from spmlm_pymc.linalg import Resolvent
from spmlm_pymc.structures import ICAR, Leroux, Structure, resolvent_of

__all__ = ["MICAR", "MLCAR", "SAR"]


class MLCAR(pm.Continuous):
    """The multivariate Leroux CAR (Dong et al. 2016): a (J, P) normal with covariance K⁻¹ ⊗ cov.

    K = λ(D − A) + (1 − λ)I, where A is the adjacency and D its row sums.

    Parameters
    ----------
    areas
        The J areas.
    lam
        λ, in [0, 1).
    cov
        The (P, P) covariance among an area's effects. A scalar is the variance for P = 1.

    Examples
    --------
    >>> areas = Areas([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    >>> pm.draw(MLCAR.dist(areas, lam=0.9, cov=np.eye(2))).shape
    (3, 2)
    """

    @classmethod
    @checks_keywords
    def dist(cls, areas: Areas, lam: Tensor, cov: Tensor, **kwargs: Any) -> Tensor:
        return _field(Leroux(areas), [lam], cov, kwargs)


class MICAR(pm.Continuous):
    """The multivariate intrinsic CAR: a (J, P) normal with precision (D − A) ⊗ cov⁻¹.

    Each column sums to zero within each connected part, and an island's row is an independent normal.
    The density is that on the subspace of such values.

    Parameters
    ----------
    areas
        The J areas.
    cov
        The (P, P) covariance among an area's effects. A scalar is the variance for P = 1.

    Examples
    --------
    >>> areas = Areas([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    >>> np.allclose(pm.draw(MICAR.dist(areas, cov=1.0)).sum(), 0)
    True
    """

    @classmethod
    @checks_keywords
    def dist(cls, areas: Areas, cov: Tensor, **kwargs: Any) -> Tensor:
        return _field(ICAR(areas), [], cov, kwargs)


class SAR(pm.Continuous):
    """The simultaneous autoregression (I − ρW)⁻¹(mu + ε), as a prior or, with `observed`, as a likelihood.

    Parameters
    ----------
    weights
        An `Areas`, a libpysal `Graph` or `W`, or a matrix. It is row-standardised. If `observed` is a Series
        whose index holds the weights' ids, the weights are put into its order.
    rho
        ρ, in (−1, 1).
    sigma
        The standard deviation of ε.
    mu
        A scalar, or one value for each unit.

    Examples
    --------
    >>> pm.draw(SAR.dist([[0, 1, 0], [1, 0, 1], [0, 1, 0]], rho=0.5, sigma=1.0)).shape
    (3,)
    """

    def __new__(cls, name: str, weights: Any, *args: Any, **kwargs: Any) -> Tensor:
        observed = kwargs.get("observed")
        if isinstance(observed, pd.Series):
            keys = weights.ids if isinstance(weights, Areas) else to_matrix(weights)[1]
            if keys is not None and keys.isin(observed.index).all():
                weights = row_weights(weights, observed.to_frame())
            elif keys is not None and not keys.equals(pd.RangeIndex(len(keys))):
                warn(
                    f"The index of observed= does not hold the weights' ids ({examples(keys, 3)}), so its values are "
                    "matched by position. Index it by those ids, or pass an array to confirm its order."
                )
        return super().__new__(cls, name, weights, *args, **kwargs)

    @classmethod
    @checks_keywords
    def dist(cls, weights: Any, rho: Tensor, sigma: Tensor, mu: Tensor = 0.0, **kwargs: Any) -> Tensor:
        shared = isinstance(weights, Areas)
        resolvent = resolvent_of(weights) if shared else Resolvent(row_standardise(row_weights(weights, None)))
        mu = pt.as_tensor(mu)
        if mu.ndim and mu.type.shape[-1] not in (None, 1, resolvent.size):
            raise InputError(
                f"mu has {mu.type.shape[-1]} values, and the weights {resolvent.size} rows. Give one each."
            )
        return Lagged(resolvent).dist(rho, sigma, mu + np.zeros(resolvent.size), **kwargs)


def _field(structure: Structure, parameters: list[Tensor], cov: Tensor, kwargs: dict[str, Any]) -> Tensor:
    cov = pt.as_tensor(cov)
    cov = cov[None, None] if cov.ndim == 0 else cov
    if cov.ndim == 1 or len(set(cov.type.shape[-2:]) - {None}) > 1:
        raise InputError(f"cov must be a square matrix or one variance, not of shape {cov.type.shape}. Try pt.diag.")
    try:
        n_terms = cov.type.shape[-1] or int(cov.shape[-1].eval(mode="FAST_COMPILE"))
    except Exception as error:
        raise InputError("The size of cov is not known. State it with pt.specify_shape(cov, (P, P)).") from error
    return Field(structure, n_terms).dist(*parameters, cov, **kwargs)
