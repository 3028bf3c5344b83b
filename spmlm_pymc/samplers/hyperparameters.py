"""The hyperparameters as points of an unbounded space, in which the posterior is roughly normal.

A point t holds the coordinates of each of `spec.hyperpriors` in turn, and the family's own parameters come first. The
origin is a guess from the data's scale. `decode` gives the values h(t), and log p(h(t)) + log|∂h/∂t|.
Those are the plain coordinates. Where variances lie on a ridge, a point holds its straight ones instead.
"""

from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np

from spmlm_pymc._types import Array
from spmlm_pymc.latent import Hyper
from spmlm_pymc.priors import Hyperprior
from spmlm_pymc.samplers.ridges import Ridge, find_ridges, row_variances
from spmlm_pymc.spec import ModelSpec

_RIDGES: WeakKeyDictionary[ModelSpec, list[Ridge]] = WeakKeyDictionary()


def dimension(spec: ModelSpec) -> int:
    """A model without hyperparameters gets one idle coordinate, and so needs no sampler of its own."""
    return max(1, sum(prior.size for prior in spec.hyperpriors.values()))


def own_dimension(spec: ModelSpec) -> int:
    """How many of a point's coordinates, which are the first, hold the family's own parameters."""
    return sum(prior.size for prior in spec.family_priors.values())


def spans(spec: ModelSpec) -> Iterator[tuple[str, Hyperprior, slice]]:
    """Each hyperparameter's name, its prior and its coordinates."""
    start = 0
    for name, prior in spec.hyperpriors.items():
        yield name, prior, slice(start, start + prior.size)
        start += prior.size


def starts(spec: ModelSpec) -> Array:
    """Where to look for modes, as (starts, dimension): at the origin, and wherever a prior may make one of its own."""
    found = [np.zeros(dimension(spec))]
    for _, prior, span in spans(spec):
        if (other := prior.second_start) is not None:
            found.append(np.zeros_like(found[0]))
            found[-1][span] = other
    return from_plain(spec, np.array(found))


def to_plain(spec: ModelSpec, points: Array) -> Array:
    """The priors' own coordinates of (batch, dimension) points. The Jacobian is 1."""
    coordinates = points.T.copy()
    for ridge in _ridges(spec):
        ridge.to_plain(coordinates)
    return coordinates.T


def from_plain(spec: ModelSpec, plain: Array) -> Array:
    coordinates = plain.T.copy()
    for ridge in _ridges(spec):
        ridge.to_straight(coordinates)
    return coordinates.T


def row_variance(spec: ModelSpec, points: Array) -> Array:
    """σe² or 1/α at each point, and 0 for a family without such a parameter."""
    found = np.zeros(len(points))
    for one in row_variances(spec, {name: span for name, _, span in spans(spec)}):
        found += np.exp(one.offset + one.power * to_plain(spec, points)[:, one.place])
    return found


def _ridges(spec: ModelSpec) -> list[Ridge]:
    if spec not in _RIDGES:
        _RIDGES[spec] = find_ridges(spec, {name: span for name, _, span in spans(spec)})
    return _RIDGES[spec]


def decode(spec: ModelSpec, points: Array) -> tuple[Hyper, Array]:
    """The hyperparameters at (batch, dimension) points, and the points' normalised log prior."""
    coordinates, used = to_plain(spec, points).T, 0
    values, precisions, logdets, log_prior = {}, {}, {}, np.zeros(len(points))
    for name, prior, span in spans(spec):
        values[name], log_density = prior.decode(coordinates[span])
        log_prior, used = log_prior + log_density, span.stop
    for group in spec.groups:
        kinds, precisions[group.name], logdets[group.name] = values.pop(group.variable("sigma2"))
        values |= {group.variable(kind): value for kind, value in kinds.items()}
    idle = (coordinates[used:] ** 2 + np.log(2 * np.pi)).sum(axis=0) / 2
    return Hyper(len(points), values, precisions, logdets), log_prior - idle
