"""Priors that the data contradict (Box 1980; Evans and Moshonov 2006).

Map a parameter to a scale on which its prior is a standard normal. If its posterior there has the mean m and the
variance v, then m/√(1 − v) is about a standard normal for data that come from the prior.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.special import ndtri

from spmlm_pymc._messages import examples
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.linear import Linear, Parameters
from spmlm_pymc.analysis.posterior import flat
from spmlm_pymc.priors import LinearNormal, Prior, Priors
from spmlm_pymc.priors.choices import override
from spmlm_pymc.spec import ModelSpec, own_at

_LIMIT = 3.3  # one in a thousand
_LEAST_LEARNT = 0.25  # a floor under 1 − v, which the draws cannot estimate where it is small
_GRID = np.linspace(-40, 40, 1601)
_MOST_ROWS = 20_000


def conflicts(spec: ModelSpec, posterior: xr.Dataset) -> str | None:
    """A note that names each contradicted prior, or None if there is none."""
    found = dict([*_of_coefficients(spec, posterior), *_of_hyperparameters(spec, posterior)])
    if not found:
        return None
    shown = "; ".join(f"{name} ~ {text}" for name, text in list(found.items())[:3])
    others = f", and also those of {examples(list(found)[3:])}" * (len(found) > 3)
    return (
        f"The data contradict the prior{'s' * (len(found) > 1)} {shown}{others}. Such a prior pulls the estimates away "
        "from the data, also those of other parameters. Check it against the units of the data, and widen it. In "
        "Priors, a pair for beta also applies to the intercept, and a dict names single coefficients."
    )


def _score(mean: Array | float, variance: Array | float) -> Array:
    return mean / np.sqrt(np.maximum(1 - variance, _LEAST_LEARNT))


def _of_hyperparameters(spec: ModelSpec, posterior: xr.Dataset) -> Iterator[tuple[str, str]]:
    for name, prior in spec.hyperpriors.items():
        if isinstance(prior, Prior) and _contradicted(prior, flat(posterior, name)):
            yield name, str(prior)
    for group in spec.groups:
        # A curve with many turns needs a σ far above its own height, which the default's heavy tail allows.
        if group in spec.curves and spec.priors.base == "default" and not _is_chosen(spec.priors, group.name):
            continue
        for kind, place, prior in group.covariance.margins():
            if _contradicted(prior, np.moveaxis(flat(posterior, group.variable(kind)), 0, -1)[place]):
                terms = ",".join(group.terms[p] for p in place)
                yield f"{group.variable(kind.removeprefix('centred_'))}[{terms}]", str(prior)
    if cuts := spec.cutpoints:
        shift = flat(posterior, "beta") @ cuts.centre[:, None] if cuts.centre.any() else 0
        # The outer ones of many ordered normals lie further out than one normal would.
        if np.abs((flat(posterior, "cutpoints") - shift).mean(axis=0) - cuts.mean).max() > (_LIMIT + 0.7) * cuts.sd:
            yield "cutpoints", str(cuts)


def _is_chosen(priors: Priors, group: str) -> bool:
    return any(override(priors, keyword, group) is not None for keyword in ("sigma", "sigma2"))


@np.errstate(all="ignore")
def _contradicted(prior: Prior, draws: Array) -> bool:
    """Whether the draws lie far out in a tail along which the density falls. A small value under a half-t does not."""
    values, log_density = prior.decode(_GRID[None])
    mass = np.nan_to_num(np.exp(log_density), posinf=0) * (_GRID[1] - _GRID[0])
    if (beyond := 1 - mass.sum()) > 0.01 and max(mass[0], mass[-1]) > 1e-9:  # a vague prior reaches beyond the grid
        mass[-1 if mass[-1] > mass[0] else 0] += beyond
    elif abs(beyond) > 0.01:  # a prior that is narrower than the grid's step
        ends = values[np.clip(np.nanargmax(log_density) + np.array([-3, 3]), 0, len(values) - 1)]
        values = np.linspace(ends[0], ends[1], len(_GRID))
        mass = np.nan_to_num(np.exp(prior.log_density(values))) * (values[1] - values[0])
    below, above = (np.cumsum(one) - one / 2 for one in (mass, mass[::-1]))
    normal = np.where(below < 0.5, ndtri(below.clip(1e-300, 1)), -ndtri(above[::-1].clip(1e-300, 1)))
    quantiles = np.sort(draws)[(np.array([0.16, 0.5, 0.84]) * len(draws)).astype(int)]
    lower, middle, upper = np.interp(quantiles, values, normal)
    score, (left, right) = _score(middle, (upper - lower) ** 2 / 4), prior.log_density(quantiles[::2])
    return bool(abs(score) > _LIMIT and score * (right - left) < 0)


def _of_coefficients(spec: ModelSpec, posterior: xr.Dataset) -> Iterator[tuple[str, str]]:
    for group in spec.groups:
        if (name := group.variable("gamma")) in spec.variables:
            for i in np.flatnonzero(np.abs(_scores(group.gamma, flat(posterior, name), posterior)) > _LIMIT).tolist():
                yield f"{name}[{group.structure.design.columns[i]}]", group.gamma.describe(i)
    if "beta" not in spec.variables:
        return
    prior = spec.beta.of(spec.reported)
    far = np.abs(_scores(prior, flat(posterior, "beta"), posterior)) > _LIMIT
    if spec.in_memory and (spec.priors.beta is not None or spec.priors.base == "conjugate"):
        far |= np.abs(_crude_scores(spec, Parameters.of(spec, posterior).mean()))[spec.reported] > _LIMIT
    for i in np.flatnonzero(far).tolist():
        yield f"beta[{spec.coefficients[spec.reported][i]}]", prior.describe(i)


def _scores(prior: LinearNormal, draws: Array, posterior: xr.Dataset) -> Array:
    mean = prior.mean + sum(np.outer(flat(posterior, name), slopes) for name, slopes in prior.shifts.items())
    standard = (draws @ prior.matrix.T - mean) / prior.sd
    return _score(standard.mean(axis=0), standard.var(axis=0))


@np.errstate(all="ignore")
def _crude_scores(spec: ModelSpec, means: Parameters) -> Array:
    """How far the prior lies from an estimate of β that no prior pulls.

    A tight prior can hold β, while the effects or the noise take up what the data say. So the part of the effects that
    the columns explain goes back to β, and Newton steps then free it. The rest of the effects widen the error, as if
    they might be confounded with each column.
    """
    rows, prior = spec.rows[:: -(-len(spec.rows) // _MOST_ROWS)], spec.beta
    lengths = np.linalg.norm(rows.X, axis=0).clip(1e-300)
    X, eta = rows.X / lengths, Linear.of(rows, spec.sizes)(means)[:, 0]
    beta = np.linalg.lstsq(X, eta - rows.offset)[0]
    rest, eta = np.mean((eta - rows.offset - X @ beta) ** 2), eta + means.rho * rows.lagged
    own = own_at(means.own, rows.Z)
    for _ in range(30):
        first, second = spec.family.derivatives(rows.y[:, None], eta[:, None], rows.trials[:, None], own)
        weights = np.abs(second[:, 0]) + 1e-3 * np.abs(second).mean()
        if not np.isfinite(weights).all():
            return np.zeros(len(beta))
        covariance = np.linalg.pinv((X.T * weights) @ X, hermitian=True)
        step = covariance @ (first[:, 0] @ X)
        reach = np.abs(X @ step).max() / spec.scale
        beta, eta = beta + step / max(1, reach / 2), eta + X @ step / max(1, reach / 2)
        if reach < 0.01:
            break
    matrix = prior.matrix / lengths
    variances = np.einsum("ij,jk,ik->i", matrix, covariance, matrix) * (1 + weights.sum() * rest / 4)
    mean = prior.mean + means.rho * prior.shifts.get("rho", 0.0)
    return (matrix @ beta - mean) / np.sqrt(prior.sd**2 + variances)
