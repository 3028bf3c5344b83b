"""The two rules that say, from a fit, which of the original borders to cut."""

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array
from spmlm_pymc.adaptive.boundaries import borders
from spmlm_pymc.adaptive.significance import q_values
from spmlm_pymc.adaptive.unsmoothed import mean_parameters, unsmoothed
from spmlm_pymc.analysis.inference import Inference
from spmlm_pymc.analysis.posterior import effect_draws, flat
from spmlm_pymc.linalg import BatchedCholesky, Entries, pair_products
from spmlm_pymc.samplers import Moments, centred_moments
from spmlm_pymc.structures import Spatial, Values


class Rule:
    """It concerns one term of one group, whose `structure` has the original W."""

    starts_independent: bool  # whether the first fit has no links, or all
    q_values: Array | None = None  # those behind the W of the last fit, if the rule has any

    def __init__(self, structure: Spatial, group: str, term: str, level: float) -> None:
        self.structure, self.group, self.term, self.level = structure, group, term, level
        self.a, self.b = borders(structure.links)

    def draws(self, conjugate: bool) -> int:
        """How many a round needs, over all chains."""
        raise NotImplementedError

    def __call__(self, fit: Inference, before: Array) -> tuple[Array, Array]:
        """From the fit that lacked the borders `before`: which to cut next, and the effects about their mean."""
        raise NotImplementedError


class Intervals(Rule):
    """Cut where two areas' intervals, of probability `level`, are disjoint (Dong et al. 2019)."""

    starts_independent = True

    def draws(self, conjugate: bool) -> int:
        return 512 if conjugate else 4000  # Rao-Blackwellised intervals need few.

    def __call__(self, fit: Inference, before: Array) -> tuple[Array, Array]:
        effects = centred_moments(fit.spec, fit.posterior, fit.spec.group(self.group), self.term, fit.info["threads"])
        return disjoint(effects, self.a, self.b, self.level, before), effects.mean


class Steps(Rule):
    """Cut where the difference is too large for the smooth prior, at the false discovery rate `level`.

    A border keeps the least q-value that it has had. So a cut stays, and Monte Carlo noise cannot keep the loop going.
    """

    starts_independent = False
    _least: Array | float = 1.0

    def draws(self, conjugate: bool) -> int:
        return 512 if conjugate else 1000  # Only posterior means are used.

    def __call__(self, fit: Inference, before: Array) -> tuple[Array, Array]:
        spec, posterior, a, b = fit.spec, fit.posterior, self.a, self.b
        group = spec.group(self.group)
        term = group.terms.index(self.term)
        estimate, variance = unsmoothed(spec, posterior, group, term)
        if np.isinf(variance[a] + variance[b]).all():
            raise InputError(
                f"None of the {len(a):,} borders has rows on both sides that bear on {self.term!r}, so none can be "
                "tested for a step. Use larger areas, or spmlm.fit."
            )
        h = mean_parameters(posterior, group)
        if term == 0 and (gamma := group.variable("gamma")) in spec.variables:  # the prior expects what they explain
            estimate = estimate - self.structure.response(h) @ flat(posterior, gamma).mean(axis=0)
        evidence = estimate[a] - estimate[b], variance[a] + variance[b], roughness(self.structure, h, a, b)

        q, cut = np.broadcast_to(self._least, len(a)), before
        while True:  # Each cut lowers the median of the rest, and that needs no new fit.
            q = np.minimum(q, q_values(a, b, *evidence, ~cut))
            if np.array_equal(cut, q <= self.level):
                break
            cut = q <= self.level
        self.q_values = q if np.array_equal(cut, before) else np.broadcast_to(self._least, len(a)).copy()
        self._least = q
        means = effect_draws(spec, posterior, group, self.term).mean(axis=0)
        return cut, means - means.mean()


RULES: dict[str, type[Rule]] = {"intervals": Intervals, "steps": Steps}


def disjoint(effects: Moments, a: Array, b: Array, prob: float, before: Array) -> Array:
    """A border changes only if its gap is clear of the Monte Carlo error, so noise cannot flip it to and fro."""
    gap = np.abs(effects.mean[a] - effects.mean[b]) - ndtri((1 + prob) / 2) * (effects.sd[a] + effects.sd[b])
    return np.where(np.abs(gap) > 2 * np.hypot(effects.error[a], effects.error[b]), gap > 0, before)


def roughness(structure: Spatial, h: Values, a: Array, b: Array) -> Array:
    """The prior variance of θ[a] − θ[b] at σ² = 1. With θ = Lu and c = L[a] − L[b], it is cK(λ)⁻¹cᵀ."""
    size = structure.size
    loading = sparse.csr_array(sparse.eye_array(size) if structure.loading is None else structure.loading)
    (rows, columns), products = pair_products(loading[a] - loading[b])
    # Entries of zero make the factorisation keep the covariances that are wanted.
    wanted = Entries(rows, columns, np.zeros(len(rows)), np.zeros(len(rows), dtype=int))
    entries = Entries.join([Entries.of([structure.precision(h)[:size, :size]]), wanted])
    cholesky = BatchedCholesky(entries, size, constraints=structure.constraints[:, :size])
    covariances, _ = cholesky.covariances(np.ones((1, 1)), rows, columns)
    return covariances[0] * np.where(rows == columns, 1, 2) @ products
