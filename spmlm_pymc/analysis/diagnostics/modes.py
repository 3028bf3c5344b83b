"""Modes of the effects that the chains missed, under a Student t outcome.

Where a group's rows disagree, its effect can follow some of them and treat the others as outliers, or the reverse. No
sampler crosses the valley between such modes, and R-hat sees nothing if all chains start in one. The check has 3 steps:

1. Groups are screened for outliers that hold much of their information, and for effects far from their prior.
2. In each such group, reweighted least squares climbs to the modes from random subsets of the rows.
3. On the line through two modes, quadrature gives each draw the probability of the far side, given everything else.
   For draws from the posterior, the mean of that probability is the share of the draws that lie there.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.special import softmax

from spmlm_pymc._messages import examples
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.criteria.loo.outcomes import Outcome
from spmlm_pymc.analysis.criteria.loo.quadrature import Quadratic
from spmlm_pymc.analysis.diagnostics.convergence import LOWEST_ESS
from spmlm_pymc.analysis.linear import entries
from spmlm_pymc.spec import Group, ModelSpec
from spmlm_pymc.spec.families.student_t import StudentT

_OUTLYING_SHARE = 0.2  # of a group's leverage, from which its outliers could make a mode
_FAR_FROM_PRIOR = 2.5  # standard deviations, given the other effects
_MOST_SUSPECTS = 300  # of each grouping column, the likeliest first
_STARTS, _CLIMBS, _MOST_RIVALS = 48, 12, 4
_APART, _SETTLED = 3.0, 0.2  # standard deviations: between two modes, and of the last step of a climb that found one
_NEGLIGIBLE = 8.0  # the log of a ratio of masses
_ERRORS, _LEAST_GAP = 4.0, 0.03  # by which a share of the draws must be wrong: in standard errors, and in itself


class MissedMode(NamedTuple):
    group: str
    label: object
    drawn: float  # the share of the draws in the mode
    due: float  # its probability given the other parameters, averaged over the draws


def complaints(spec: ModelSpec, posterior: xr.Dataset) -> list[str]:
    """A message for each grouping column in which a mode was missed, naming the worst groups first."""
    found, messages = missed_modes(spec, posterior), []
    for name in dict.fromkeys(one.group for one in found):
        missed = sorted((one for one in found if one.group == name), key=lambda one: one.drawn - one.due)
        messages.append(
            f"The chains did not move between the modes of the effects in {len(missed):,} of the groups "
            f"({name} = {examples([one.label for one in missed])}). In the first, a mode with a probability of about "
            f"{missed[0].due:.0%} has {missed[0].drawn:.0%} of the draws. Student's t can treat either part of such a "
            "group's rows as outliers, so its estimates are wrong, whatever R-hat says. Check those rows for errors or "
            'a missing covariate, or use family="gaussian", which has one mode.'
        )
    return messages


def missed_modes(spec: ModelSpec, posterior: xr.Dataset) -> list[MissedMode]:
    """At most one for each group."""
    if not isinstance(spec.family, StudentT) or not spec.has_plain_rows or not spec.groups:
        return []
    step = max(1, posterior.sizes["chain"] * posterior.sizes["draw"] // LOWEST_ESS)
    search, found = _Search(Outcome(spec, posterior.isel(draw=slice(None, None, step)))), []
    for group in (one for one in spec.groups if one not in spec.curves):
        codes = spec.rows.projectors[group.name].codes
        leverages = _leverages(spec.rows.values[group.name], codes)
        for code in search.suspects(group, leverages):
            rows = np.flatnonzero(codes == code)
            if shares := search.missed(rows, leverages[rows]):
                found.append(MissedMode(group.name, group.labels[code], *shares))
    return found


def _leverages(values: Array, codes: Array) -> Array:
    """Each row's leverage in the regression of its own group on the (N, P) terms."""
    values = np.linalg.qr(values)[0]
    members = sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
    grams = np.stack([members @ (values * column[:, None]) for column in values.T], axis=1)
    return np.einsum("np,npq,nq->n", values, np.linalg.pinv(grams, 1e-10, hermitian=True)[codes], values)


class _Search:
    def __init__(self, outcome: Outcome) -> None:
        self.outcome, self.space, own = outcome, outcome.space, outcome.parameters.own
        self.prior = outcome.prior
        self.nu, self.width = own["nu"], own["nu"] * own["sigma2_e"]
        self.typical = int(np.argsort(self.width)[len(self.width) // 2])  # a draw

    def suspects(self, group: Group, leverages: Array) -> Array:
        """The codes of the groups that may have several modes. Two rows alone make two if 2σe√ν lies between them."""
        rows, codes = self.outcome.spec.rows, self.outcome.spec.rows.projectors[group.name].codes
        deleted = (rows.y - self.outcome.typical.eta) / np.where(leverages < 0.999, 1 - leverages, 1)
        scores = np.bincount(codes, leverages * (deleted**2 > 4 * np.median(self.width))) / _OUTLYING_SHARE
        by_row = self.space.by_row.tocoo()
        own = np.asarray(abs(self.outcome.spec.loading[group.span]).sum(axis=0) > 0)[by_row.col]
        np.maximum.at(scores, codes[by_row.row[own]], self._prior_distances()[by_row.col[own]] / _FAR_FROM_PRIOR)
        return np.argsort(-scores, kind="stable")[: min(np.sum(scores >= 1), _MOST_SUSPECTS)]

    def _prior_distances(self) -> Array:
        """How many standard deviations each effect's posterior mean lies from its prior mean, given the others."""
        space = self.space
        precision = self.prior.precision(self.prior.weights[:, self.typical])
        mean = space.values(np.arange(space.size), slice(None, None, 8)).mean(axis=1)
        return np.abs(precision @ mean)[: space.n_latent] / np.sqrt(precision.diagonal()[: space.n_latent])

    def missed(self, rows: Array, leverages: Array) -> tuple[float, float] | None:
        """The share of the draws and the probability of a mode of these rows' effects, if the two disagree."""
        space, y = self.space, self.outcome.spec.rows.y
        directions = space.directions(rows, wide=False)
        if not directions.size:
            return None
        near = np.union1d(rows, entries(space.by_element, directions.elements)[1])
        if directions.shared.any():
            near = np.union1d(near, np.flatnonzero(np.abs(space.spill(directions.shared)).max(axis=1) > 1e-9))
        moves = space.moves(directions, near)

        def given(draws: slice) -> _Conditional:
            residuals = y[near, None] - self.outcome.eta(self.outcome.parameters[draws], near)
            return _Conditional(
                self.prior.along(directions, draws), moves, residuals, self.nu[draws], self.width[draws]
            )

        modes = given(slice(self.typical, self.typical + 1)).modes(np.searchsorted(near, rows), leverages)
        for rival in modes[1:]:
            drawn, due = given(slice(None)).shares(modes, rival)
            middle = (drawn + due) / 2
            error = np.sqrt(middle * (1 - middle) / len(self.nu))
            if abs(drawn - due) > max(_ERRORS * error, _LEAST_GAP):
                return (drawn, due) if drawn < due else (1 - drawn, 1 - due)
        return None


class _Mode(NamedTuple):
    residuals: Array  # (rows,)
    weights: Array  # (rows,) the precision that each row has there
    place: Array  # (p,)
    precision: Array  # (p, p)


@dataclass(frozen=True, eq=False)
class _Conditional:
    """Under each of S draws, the log posterior of a step t: prior(t) − ½(ν + 1) Σ log(1 + (r − Zt)²/νσe²)."""

    prior: Quadratic
    moves: Array  # Z, as (rows, p)
    residuals: Array  # r, as (rows, S)
    nu: Array
    width: Array  # νσe²

    def modes(self, own: Array, leverages: Array) -> list[_Mode]:
        """The mode in which the first draw lies, and then the others that have some mass.

        A start gives weight to a subset of the `own` rows, drawn by their leverages. The first is the draw itself.
        """
        slope, curvature, z, r = self.prior.slope[:, 0], self.prior.curvature[:, :, 0], self.moves, self.residuals[:, 0]
        power, width = self.nu[0] + 1, self.width[0]
        weights = np.tile(power / (width + r**2), (_STARTS, 1))
        chances = np.linspace(0, 1.5, _STARTS - 1)[:, None] * leverages
        weights[1:, own] = power / width * (np.random.default_rng(0).random(chances.shape) < chances)
        t = np.zeros((_STARTS, len(slope)))
        for _ in range(_CLIMBS):
            precisions = curvature + (z.T * weights[:, None]) @ z
            before, t = t, np.linalg.solve(precisions, (slope + (weights * r) @ z)[:, :, None])[:, :, 0]
            left = r - t @ z.T
            weights = power / (width + left**2)
        masses = np.sum(t * (slope - t @ curvature / 2), axis=1) - power / 2 * np.log1p(left**2 / width).sum(axis=1)
        masses -= np.linalg.slogdet(precisions)[1] / 2

        last_steps = np.einsum("kp,kpq,kq->k", t - before, precisions, t - before)
        modes: list[_Mode] = []
        free, k = (masses > masses[0] - _NEGLIGIBLE) & (last_steps < _SETTLED**2), 0
        while not modes or (free.any() and len(modes) <= _MOST_RIVALS):
            modes.append(_Mode(left[k], weights[k], t[k], precisions[k]))
            free &= np.einsum("kp,pq,kq->k", t - t[k], precisions[k], t - t[k]) > _APART**2
            k = int(np.where(free, masses, -np.inf).argmax())
        return modes

    def shares(self, modes: list[_Mode], there: _Mode) -> tuple[float, float]:
        """The share of the draws beyond the valley between the first mode and another, and that side's probability.

        A position on the line is 0 at the first mode and 1 at the other.
        """
        here = modes[0]
        step = there.place - here.place
        moves = self.moves @ step
        pulls = (here.weights + there.weights) * moves
        positions = pulls @ (here.residuals[:, None] - self.residuals) / (pulls @ moves)
        # The nodes are close where the line passes each mode, and reach from there to beyond the others.
        spans = []
        for mode in modes:
            precision = step @ mode.precision @ step
            middle, sd = (mode.place - here.place) @ mode.precision @ step / precision, precision**-0.5
            spans.append(middle + sd * np.sinh(np.linspace(-1, 1, 50) * np.arcsinh(8 + 2 / sd)))
        nodes = np.unique(spans)
        heights = np.array([self._height(step, moves, node - positions) for node in nodes])
        masses = softmax(heights + np.log(np.gradient(nodes))[:, None], axis=0).mean(axis=1)
        between = np.flatnonzero((nodes > 0) & (nodes < 1))
        valley = between[(masses / np.gradient(nodes))[between].argmin()]
        return float(np.mean(positions > nodes[valley])), float(masses[valley + 1 :].sum() + masses[valley] / 2)

    def _height(self, step: Array, moves: Array, lengths: Array) -> Array:
        """At t = step·length, with a length for each draw."""
        squares = (self.residuals - moves[:, None] * lengths) ** 2
        return self.prior.at(step[:, None] * lengths) - (self.nu + 1) / 2 * np.log1p(squares / self.width).sum(axis=0)
