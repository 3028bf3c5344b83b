"""Variances, correlations, λ and ρ, as points of an unbounded space in which the posterior is roughly normal.

A point t holds the family's own parameters, the dependence among rows, and then for each group its dependence
parameters, P log standard deviations and a partial correlation for each correlated pair of terms. The origin is a
guess from the data's scale. `decode` gives the values h(t), and log p(h(t)) + log|∂h/∂t| up to a constant.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, expit, gammaln, log_expit

from spmlm_pymc._types import Array
from spmlm_pymc.linalg import small
from spmlm_pymc.spec import Covariance, Cutpoints, Dependence, Gamma, Group, ModelSpec


class Hyper(NamedTuple):
    """A batch of hyperparameters."""

    size: int
    values: Mapping[str, Array]  # under their names in the posterior
    precisions: Mapping[str, small.Matrix]  # Γ, by group
    logdets: Mapping[str, Array]  # log|Γ|, by group

    @property
    def shift(self) -> Array | float:
        """What `LinearNormal.lag_slope` multiplies: ρ, or the mean of the cutpoints about their anchor."""
        return self.values["cutpoints"].mean(axis=1) if "cutpoints" in self.values else self.values.get("rho", 0.0)


class _Basis(NamedTuple):
    """The effects whose covariance a point describes: those of centred columns, in a unit that suits the data.

    For the columns as written, a slope of a calendar year would tie its variance, the intercept's and their correlation
    into a thin curved ridge.
    """

    prior: Covariance
    unit: Array
    shift: Array  # (P, P): the centred effects are (I + shift) times those as written

    @classmethod
    def of(cls, prior: Covariance, unit: Array, mean: Array) -> "_Basis":
        terms = np.arange(len(unit))
        # A slope whose variance the prior holds above the data's is independent of the intercept as written.
        centred = np.isin(terms, prior.blocks[0]) & (prior.floor < unit**2)
        return cls(prior, unit, np.outer(terms == 0, mean * centred))


def _parts(spec: ModelSpec) -> Iterator[tuple[str, Group | None, Dependence | Gamma | Cutpoints | _Basis]]:
    """The hyperparameters in the order of a point's coordinates, each with its name and its group."""
    for name, prior in spec.own.items():
        yield (
            name,
            None,
            _Basis.of(prior, np.sqrt([spec.noise]), np.zeros(1)) if isinstance(prior, Covariance) else prior,
        )
    for name, link in spec.links.items():
        yield name, None, link.rho
    for group in spec.groups:
        for kind, prior in group.dependence.items():
            yield group.variable(kind), group, prior
        yield group.variable("sigma2"), group, _Basis.of(group.covariance, spec.scale / 2 / group.spread, group.mean)


def starts(spec: ModelSpec) -> Array:
    """Where to look for modes, as (starts, dimension): at the data's scale, which is the origin, and at the priors'.

    An inverse gamma on a scale far from the data's can make a mode of its own.
    """
    found = [np.zeros(0)]
    for _, group, part in _parts(spec):
        at_floor = _at_floor(part) if isinstance(part, _Basis) else np.zeros(_size(part))
        far = group is not None and np.any(np.abs(at_floor) > 2)
        found = [np.append(one, 0 * at_floor) for one in found] + [np.append(found[0], at_floor)] * bool(far)
    # A model without hyperparameters gets one idle coordinate, and so needs no sampler of its own.
    return np.array(found) if len(found[0]) else np.zeros((1, 1))


def dimension(spec: ModelSpec) -> int:
    return starts(spec).shape[1]


def own_dimension(spec: ModelSpec) -> int:
    """How many of a point's coordinates, which are the first, hold the family's own parameters."""
    return sum(_size(part) for name, _, part in _parts(spec) if name in spec.own)


def _size(part: Dependence | Gamma | Cutpoints | _Basis) -> int:
    if isinstance(part, _Basis):
        return len(part.unit) + len(part.prior.pairs)
    if isinstance(part, Cutpoints):
        return len(part.names) - 1
    return 1 if isinstance(part, Gamma) else int(part.fixed is None)


def decode(spec: ModelSpec, points: Array) -> tuple[Hyper, Array]:
    """The hyperparameters at (batch, dimension) points, and the points' log prior."""
    n, free = len(points), iter(np.ascontiguousarray(points.T))
    values, precisions, logdets, log_prior = {}, {}, {}, np.zeros(n)
    for name, group, part in _parts(spec):
        if isinstance(part, Dependence):
            values[name] = _dependence(part, free, log_prior)
        elif isinstance(part, Gamma):
            values[name] = _positive(part, free, log_prior)
        elif isinstance(part, Cutpoints):
            values[name] = _cutpoints(part, free, log_prior)
        elif group is None:
            values[name] = _covariance(part, free, log_prior)[0][:, 0, 0]
        else:
            covariance, precisions[group.name], logdets[group.name] = _covariance(part, free, log_prior)
            variances = values[name] = np.einsum("npp->np", covariance)
            if part.prior.pairs:
                values[group.variable("corr")] = covariance / np.sqrt(variances[:, :, None] * variances[:, None, :])
    return Hyper(n, values, precisions, logdets), log_prior - sum(idle**2 for idle in free) / 2


def log_prior_constant(spec: ModelSpec) -> float:
    """What the log prior of `decode` leaves out."""
    parts, half = [part for *_, part in _parts(spec)], np.log(2 * np.pi) / 2
    total = 0.0 if sum(map(_size, parts)) else -half
    for part in parts:
        if isinstance(part, Dependence):
            total -= betaln(*part.shape) if part.fixed is None else 0
        elif isinstance(part, Gamma):
            total += part.shape * np.log(part.shape) - gammaln(part.shape)
        elif isinstance(part, Cutpoints):  # C! orders, and C normals less that of the intercept
            c = len(part.names)
            total += gammaln(c + 1) - (c - 1) * (half + np.log(part.sd)) - np.log(c) / 2
            total += np.log(np.diff(part.guess)).sum()
        else:
            total += part.prior.log_constant + len(part.unit) * np.log(2)  # a variance's Jacobian is 2s²
    return total


def from_values(spec: ModelSpec, values: Mapping[str, Array]) -> Hyper:
    """The same from draws of the posterior's variables."""
    precisions, logdets = {}, {}
    for group in spec.groups:
        sd = np.sqrt(values[group.variable("sigma2")])
        covariance = values.get(group.variable("corr"), np.eye(len(group.terms))) * sd[:, :, None] * sd[:, None, :]
        factor = small.cholesky(list(covariance.transpose(1, 2, 0)), np)
        precisions[group.name], logdets[group.name] = small.inverse(factor), -2 * small.half_logdet(factor, np)
    return Hyper(max(map(len, values.values()), default=1), values, precisions, logdets)


def _dependence(prior: Dependence, free: Iterator[Array], log_prior: Array) -> Array:
    """lower + (upper − lower)·s, where s = expit(t). Adds to `log_prior`.

    If s is Beta(a, b) then, as ds/dt = s(1 − s), the density of t is proportional to sᵃ(1 − s)ᵇ.
    """
    if prior.fixed is not None:
        return np.full(len(log_prior), prior.fixed)
    logit, (lower, upper) = next(free), prior.bounds
    log_prior += prior.shape[0] * log_expit(logit) + prior.shape[1] * log_expit(-logit)
    return lower + (upper - lower) * expit(logit)


def _positive(prior: Gamma, free: Iterator[Array], log_prior: Array) -> Array:
    """v = (shape/rate)·eᵗ, so that t has the density v^shape·exp(−rate·v). Adds to `log_prior`."""
    t = next(free)
    log_prior += prior.shape * (t - np.exp(t))
    return prior.shape / prior.rate * np.exp(t)


def _cutpoints(prior: Cutpoints, free: Iterator[Array], log_prior: Array) -> Array:
    """(batch, C) δ of `Cutpoints`, from the logarithms of its gaps over their guesses. Adds to `log_prior`."""
    cuts = [np.zeros(len(log_prior))]
    for guess, t in zip(np.diff(prior.guess), free, strict=False):
        cuts.append(cuts[-1] + guess * np.exp(t))
        log_prior += t
    log_prior -= len(cuts) * np.var(cuts, axis=0) / prior.sd**2 / 2
    return np.transpose(cuts - cuts[prior.anchor])


def _at_floor(basis: _Basis) -> Array:
    """The coordinates of independent effects at their prior's floor. The origin, if it has none.

    This inverts `_covariance` at Σ = diag(floor). F is the Cholesky factor of (I + S)Σ(I + S)ᵀ, so a standard deviation
    is the length of a row of F, and the partial correlation tanh t of the pair (p, q) has sinh t = F[p, q] / ‖F[p,
    q+1:]‖.
    """
    prior, unit, shift = basis
    if not prior.floor.all():
        return np.zeros(len(unit) + len(prior.pairs))
    factor = np.linalg.qr(((np.eye(len(unit)) + shift) * np.sqrt(prior.floor)).T)[1].T
    factor *= np.sign(np.diag(factor))
    partials = [np.arcsinh(factor[p, q] / np.linalg.norm(factor[p, q + 1 :])) for p, q in prior.pairs]
    return np.append(np.log(np.linalg.norm(factor, axis=1) / unit), partials)


def _covariance(basis: _Basis, free: Iterator[Array], log_prior: Array) -> tuple[Array, small.Matrix, Array]:
    """Σ as (batch, P, P), Γ = Σ⁻¹ and log|Γ|, from log standard deviations and partial correlations.

    The centred effects have the covariance FFᵀ, where F = diag(s)·L, s = unit·eᵗ and LLᵀ is their correlation matrix.
    The shift S has entries only in the rest of its first row, so (I + S)⁻¹ = I − S, with determinant 1:

        Σ = (I − S)FFᵀ(I − S)ᵀ,    Γ = (I + S)ᵀ(FFᵀ)⁻¹(I + S),    log|Γ| = −2 Σ log F[p, p]

    Adds to `log_prior` the density of Σ and the Jacobian. That is the correlations' own, times s^(w + 1) for each term
    in a block of w correlated terms.
    """
    prior, unit, shift = basis
    log_sds = [next(free) + np.log(one) for one in unit]
    correlation, log_jacobian = prior.correlation_factor([next(free) for _ in prior.pairs], np)
    factor = [[np.exp(log_sd) * entry for entry in row] for log_sd, row in zip(log_sds, correlation, strict=True)]
    logdets = 2 * np.log(np.stack([row[-1] for row in factor], axis=-1))

    forth, back = np.eye(len(unit)) - shift, np.eye(len(unit)) + shift
    covariance = np.einsum("ap,pqn,bq->nab", forth, np.array(small.outer(factor)), forth)
    precision = np.einsum("pa,pqn,qb->abn", back, np.array(small.inverse(factor)), back)

    log_prior += prior.log_density(np.einsum("npp->np", covariance), np.einsum("ppn->np", precision), logdets)
    log_prior += log_jacobian + (prior.widths + 1) @ np.array(log_sds)
    return covariance, list(precision), -logdets.sum(axis=-1)
