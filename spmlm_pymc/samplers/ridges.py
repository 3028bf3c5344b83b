"""Coordinates for variances that the data can hardly tell apart.

With one row in each area, σe² and the independent part of the areas' effects add up to one variance. The data fix that
sum, to within 1% at 33,000 areas, and say little of its shares. In the logarithms of the variances the posterior is
then a thin curved ridge, which no proposal can follow. It is straight in these coordinates:

    the log of the total T = Σ vᵢ,    the log ratios vᵢ/vₖ,    and logit λᵢ + log(vᵢ/T) for each spatial parameter.

Here vᵢ = σᵢ²/Kⱼⱼ(λᵢ) is the variance of an effect given all the others, at the mean of K's diagonal. The data fix λᵢvᵢ
as well, since it sets the covariance of neighbours. The change of coordinates is scaled to have the Jacobian 1.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spmlm_pymc._types import Array
from spmlm_pymc.priors import Interval, Positive, Prior
from spmlm_pymc.spec import Group, ModelSpec

_ALIKE = 0.8  # of the pairs of levels, that two groupings must each tell apart
_ROW_VARIANCES = {"sigma2_e": 1, "alpha": -1}  # the power of a family's parameter that is a variance of each row's η


class Variance(NamedTuple):
    """log v = offset + power·t − log Kⱼⱼ, for the coordinate t at `place`."""

    place: int
    offset: float
    power: float
    group: Group | None = None
    spatial: tuple[int, ...] = ()  # the places of the logits of parameters whose 0 means independence

    def log_precision(self, coordinates: Array, spans: Mapping[str, slice]) -> Array | float:
        """log Kⱼⱼ."""
        if self.group is None:
            return 0.0
        priors = {self.group.variable(kind): prior for kind, prior in self.group.dependence.items()}
        values = {name: prior.decode(coordinates[spans[name]])[0] for name, prior in priors.items()}
        return np.log(self.group.structure.typical_precision(self.group.parameters_in(values)))


@dataclass(frozen=True, eq=False)
class Ridge:
    """The last variance's place holds the total, and the others' places their ratios. Both origins are the same point.

    Both maps change (dimension, batch) coordinates in place.
    """

    variances: tuple[Variance, ...]
    spans: Mapping[str, slice]  # the coordinates of each hyperparameter

    def to_plain(self, coordinates: Array) -> None:
        total, ratios = coordinates[self._places[-1]], coordinates[self._places[:-1]]
        logs = np.vstack([self._powers[:-1] * ratios, 0 * total])
        logs -= self._log_total(logs)  # of each share, over its value at the origin
        for variance, log_share in zip(self.variances, logs, strict=True):
            coordinates[list(variance.spatial)] -= log_share
        coordinates[self._places] = (logs + self._powers[-1] * total + self._log_precisions(coordinates)) / self._powers

    def to_straight(self, coordinates: Array) -> None:
        logs = self._powers * coordinates[self._places] - self._log_precisions(coordinates)
        total = self._log_total(logs)
        for variance, log_share in zip(self.variances, logs - total, strict=True):
            coordinates[list(variance.spatial)] += log_share
        coordinates[self._places] = np.vstack([logs[:-1] - logs[-1], total]) / self._powers

    def _log_total(self, logs: Array) -> Array:
        """log T from each log vᵢ. All are relative to the origin."""
        return np.logaddexp.reduce(logs + self._first_shares, axis=0)

    def _log_precisions(self, coordinates: Array) -> Array:
        """(variances, batch), relative to the origin."""
        zeros = np.zeros(coordinates.shape[1])
        return np.array([one.log_precision(coordinates, self.spans) + zeros for one in self.variances]) - self._first

    @cached_property
    def _first(self) -> Array:
        """Each log Kⱼⱼ at the origin."""
        origin = np.zeros((max(span.stop for span in self.spans.values()), 1))
        return np.vstack([one.log_precision(origin, self.spans) for one in self.variances])

    @cached_property
    def _first_shares(self) -> Array:
        logs = np.vstack([one.offset for one in self.variances]) - self._first
        return logs - np.logaddexp.reduce(logs, axis=0)

    @cached_property
    def _places(self) -> list[int]:
        return [one.place for one in self.variances]

    @cached_property
    def _powers(self) -> Array:
        return np.vstack([one.power for one in self.variances])


def find_ridges(spec: ModelSpec, spans: Mapping[str, slice]) -> list[Ridge]:
    """A ridge for each set of variances whose effects divide the rows in nearly the same way."""
    products, left = spec.products, [group for group in spec.groups if len(group.terms) == 1]
    levels = {group.name: np.count_nonzero(products.effects.diagonal()[group.span]) for group in left}
    of_rows = [group for group in left if levels[group.name] >= _ALIKE * products.n]
    sets = [[*row_variances(spec, spans), *(_of_group(spec, group, spans) for group in of_rows)]]
    left = [group for group in left if group not in of_rows]
    while left:
        first, rest = left[0], left[1:]
        pairs = {other.name: products.effects[first.span, other.span].count_nonzero() for other in rest}
        alike = [one for one in rest if min(levels[first.name], levels[one.name]) >= _ALIKE * pairs[one.name]]
        sets += [[_of_group(spec, group, spans) for group in (first, *alike)]] if alike else []
        left = [group for group in rest if group not in alike]
    return [Ridge(tuple(variances), spans) for variances in sets if len(variances) > 1]


def row_variances(spec: ModelSpec, spans: Mapping[str, slice]) -> Iterator[Variance]:
    """The family's parameters that act as a variance of each row's η."""
    for name, sign in _ROW_VARIANCES.items():
        prior = spec.family_priors.get(name)
        if isinstance(prior, Prior) and isinstance(support := prior.support, Positive):
            yield Variance(spans[name].start, sign * np.log(support.typical), sign * support.power)


def _of_group(spec: ModelSpec, group: Group, spans: Mapping[str, slice]) -> Variance:
    spatial = tuple(
        spans[group.variable(kind)].start
        for kind, prior in group.dependence.items()
        if isinstance(prior, Prior) and isinstance(prior.support, Interval) and prior.support.lower == 0
    )
    mean_square = spec.products.effects.diagonal()[group.span].sum() / spec.products.n
    offset = np.log(group.covariance.unit[0] ** 2 * mean_square)
    return Variance(spans[group.variable("sigma2")].start, offset, 2.0, group, spatial)
