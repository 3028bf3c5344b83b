"""Values of the hyperparameters h, in the form that the latent field reads."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from spmlm_pymc._types import Array
from spmlm_pymc.linalg import small
from spmlm_pymc.spec import ModelSpec


class Hyper(NamedTuple):
    """A batch of hyperparameters."""

    size: int
    values: Mapping[str, Array]  # under their names in the posterior
    precisions: Mapping[str, small.Matrix]  # Γ, by group
    logdets: Mapping[str, Array]  # log|Γ|, by group


def from_values(spec: ModelSpec, values: Mapping[str, Array]) -> Hyper:
    """The hyperparameters in a batch of draws of the posterior's variables."""
    precisions, logdets = {}, {}
    for group in spec.groups:
        sd = np.sqrt(values[group.variable("sigma2")])
        covariance = values.get(group.variable("corr"), np.eye(len(group.terms))) * sd[:, :, None] * sd[:, None, :]
        factor = small.cholesky(list(covariance.transpose(1, 2, 0)), np)
        precisions[group.name], logdets[group.name] = small.inverse(factor), -2 * small.half_logdet(factor, np)
    return Hyper(max(map(len, values.values()), default=1), values, precisions, logdets)
