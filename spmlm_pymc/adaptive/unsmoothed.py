"""What each area's own rows say about its effect, without the spatial prior."""

import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from spmlm_pymc._types import Array
from spmlm_pymc.analysis.linear import Linear, Parameters
from spmlm_pymc.analysis.posterior import dependence_draws, flat
from spmlm_pymc.analysis.precision import fitted_innovations
from spmlm_pymc.spec import Group, ModelSpec, own_at
from spmlm_pymc.structures import Values

_REACH = 20  # of the search for a maximum, in units of η
_GOLDEN = (np.sqrt(5) - 1) / 2


class Unsmoothed(NamedTuple):
    estimate: Array
    variance: Array  # infinite where the rows say nothing


class _Parabolas(NamedTuple):
    slope: Array  # s, for each area
    curvature: Array  # c, for each area
    information: sparse.csr_array  # C, the negative Hessian of the log-likelihood in the effects of all groups


def unsmoothed(spec: ModelSpec, posterior: xr.Dataset, group: Group, term: int) -> Unsmoothed:
    """If one effect moves by δ from its posterior mean θ, its rows' log-likelihood gains about sδ − cδ²/2.

    The estimate is then θ + sv. Its variance v is 1/c + e, where e is what the other effects on the same rows add.
    The mean of S effective draws gives s an error of variance c/S. That of θ cancels it in s/c, which leaves e²c/S.
    """
    means, own = Parameters.of(spec, posterior).mean(), _columns(group, term)
    if not spec.has_plain_rows:
        found = _of_innovations(spec, means, own)
    else:
        found = _of_products(spec, means, own) if spec.is_gaussian else _of_rows(spec, means, group, term)
    shared = _shared(spec, posterior, found.information, own)
    variance = _inverse(found.curvature) + shared
    estimate = np.hstack(means.thetas)[0, own] + found.slope * np.where(np.isfinite(variance), variance, 0)
    effective = posterior.sizes["chain"] * posterior.sizes["draw"] / 2  # what the samplers aim at
    return Unsmoothed(estimate, variance + shared**2 * np.abs(found.curvature) / effective)


def mean_parameters(posterior: xr.Dataset, group: Group) -> Values:
    """The posterior means of the structure's parameters."""
    return {name: float(draws.mean()) for name, draws in dependence_draws(posterior, group).items()}


def _columns(group: Group, term: int) -> slice:
    """One term's columns of Δ."""
    return slice(group.span.start + term, group.span.stop, len(group.terms))


def _inverse(values: Array) -> Array:
    return np.divide(1, values, out=np.full(len(values), np.inf), where=values > 0)


def _shared(spec: ModelSpec, posterior: xr.Dataset, information: sparse.csr_array, own: slice) -> Array:
    """The variance that comes from not knowing the other effects, such as the area's slope or those of its schools.

    The effects k of one term have no row in common. If τₖ is the prior variance of one given the rest, then integrating
    them out lowers Cⱼⱼ by Σₖ Cⱼₖ²/(Cₖₖ + 1/τₖ). The rises in 1/Cⱼⱼ are summed over the terms, which is exact for one.
    """
    diagonal, ours = information.diagonal(), information[own]
    told, added = diagonal[own] > 0, np.zeros(ours.shape[0])
    for group in spec.groups:
        structure = group.structure
        unit = 1 / structure.precision(mean_parameters(posterior, group)).diagonal()[: structure.size]
        unit = unit if structure.loading is None else structure.loading.power(2) @ unit
        for term, sigma2 in enumerate(flat(posterior, group.variable("sigma2")).mean(axis=0)):
            if (other := _columns(group, term)) != own:
                left = diagonal[own] - ours[:, other].power(2) @ (1 / (diagonal[other] + 1 / (sigma2 * unit)))
                added[told] += _inverse(left[told]) - 1 / diagonal[own][told]
    return added


def _of_products(spec: ModelSpec, means: Parameters, own: slice) -> _Parabolas:
    """Where each row has the precision p, s = pΔᵀ(y − Xβ − Δθ) and C = pΔᵀΔ exactly. No row is read."""
    weights, one = np.r_[-means.beta[0], 1, 0], np.ones((1, 1))
    effects, mixed = spec.weighted_products.effects, spec.weighted_products.mixed
    precision = -spec.family.derivatives(one, one, one, means.own)[1].item()
    # The products are of centred columns. Columns are centred only if some add up to a constant.
    sums = mixed @ weights + mixed[:, :-2] @ spec.encoder.constant * (spec.products.centre @ weights)
    slope = sums - effects @ np.hstack(means.thetas)[0]
    return _Parabolas(precision * slope[own], precision * effects.diagonal()[own], precision * effects)


def _of_innovations(spec: ModelSpec, means: Parameters, own: slice) -> _Parabolas:
    """For rows that are dependent or differ in their spread, s = (BΔ)ᵀΩε and C = (BΔ)ᵀΩBΔ.

    C leaves out the rows without an outcome, which say little of their own effects.
    """
    rows, dependence, errors = spec.linked, spec.dependence, fitted_innovations(spec)(means)
    first, second = spec.family.derivatives(errors, 0 * errors, rows.trials[:, None], own_at(means.own, rows.Z))
    second[dependence.missing] = 0
    moves = dependence.B @ rows.indicators(spec.sizes)
    weights = moves.monomials(means.rho[0], means.rho_e[0])
    delta = sparse.csr_array(sum(map(operator.mul, moves.terms.values(), weights)))
    information = sparse.csr_array(delta.T @ (delta * np.maximum(-second, 0)))
    return _Parabolas((delta.T @ first)[own, 0], information.diagonal()[own], information)


def _of_rows(spec: ModelSpec, means: Parameters, group: Group, term: int) -> _Parabolas:
    """The parabola has the log-likelihood's slope s, and its greatest gain G = s²/2c.

    A test then behaves as a likelihood ratio does, and holds for an area with few events or none. With the curvature
    at θ instead, two events where 0.1 are expected would count as 6 standard deviations, and not as 2.9.
    """
    rows, family, size = spec.rows, spec.family, len(group.ids)
    codes, values = rows.projectors[group.name].codes, rows.values[group.name][:, term]
    y, n, eta = rows.y[:, None], rows.trials[:, None], Linear.of(rows, spec.sizes)(means)

    def height(shift: Array) -> Array:
        moved = eta + (shift[codes] * values)[:, None]
        return np.bincount(codes, family.log_density(y, moved, n, means.own)[:, 0], size)

    first, second = (one[:, 0] for one in family.derivatives(y, eta, n, means.own))
    slope, curvature = np.bincount(codes, first * values, size), np.bincount(codes, -second * values**2, size)
    largest = np.zeros(size)
    np.maximum.at(largest, codes, np.abs(values))
    furthest = _REACH * spec.scale * np.sign(slope) / np.where(largest > 0, largest, 1)
    gain = _maximum(height, np.zeros(size), furthest) - height(np.zeros(size))
    np.divide(slope**2, 2 * gain, out=curvature, where=gain > 1e-3)  # at the maximum itself, that is 0/0
    delta = rows.indicators(spec.sizes)
    return _Parabolas(slope, curvature, sparse.csr_array(delta.T @ (delta * np.maximum(-second, 0)[:, None])))


def _maximum(height: Callable[[Array], Array], near: Array, far: Array) -> Array:
    """Each area's greatest height between two ends, by golden sections."""
    inner = far - _GOLDEN * (far - near)
    best = height(inner)
    for _ in range(24):
        trial = near + _GOLDEN * (far - near)
        found = height(trial)
        better = found > best
        near, far = np.where(better, inner, trial), np.where(better, far, near)
        inner, best = np.where(better, trial, inner), np.fmax(found, best)
    return best
