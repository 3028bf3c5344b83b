"""Where the Cholesky factor is so dear that NUTS is faster than Gibbs.

The factor of a flat map stays sparse. That of areas over periods fills in as a three-dimensional grid does, so its cost
grows with the square of the effects. A NUTS trajectory has about n^¼ gradients (Beskos et al. 2013), each linear in n.
Interpolated factors move the limit far out, where they serve the model.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse

from spmlm_pymc._messages import InputError
from spmlm_pymc.latent import LatentField
from spmlm_pymc.linalg.pattern import factor_cost
from spmlm_pymc.samplers.gibbs import Gibbs
from spmlm_pymc.samplers.settings import Draws, Settings
from spmlm_pymc.samplers.standardised import NeedsExactFactors
from spmlm_pymc.spec import ModelSpec

# In the time of one multiplication of the factor, as measured on simulated panels of counts.
_NUTS = 5000  # a draw and its tuning step, over n^1.25
_COMPILING = 7e7  # for each of 4,000 draws
_MARGIN = 1.5  # NUTS gives fewer effective draws on awkward data
_GAIN = 30  # of interpolated factors over exact ones, where the factorisations take most of the time
_ROW = 0.2  # the cost of a row in a gradient, where an effect's is 1


def beyond_gibbs(spec: ModelSpec) -> str | None:
    """Why the Gibbs sampler cannot fit this model, if it cannot."""
    if spec.has_plain_rows or spec.is_gaussian:
        return None
    option = next(iter(spec.dependence.options), "sigma")
    return f'the Gibbs sampler takes {option}= only with family="gaussian"'


def sample_interpolated(spec: ModelSpec, settings: Settings) -> Draws | None:
    """Gibbs for a dear factor. None if even a few factors are too dear or too large, or if they do not serve."""
    if not dear_factor(spec, _GAIN):
        with suppress(NeedsExactFactors, InputError):
            return Gibbs(exact=False).sample(spec, settings)
    return None


def dear_factor(spec: ModelSpec, gain: float = 1) -> str | None:
    """Why Gibbs would be slower than NUTS, if it would. `gain` is its speed relative to that with exact factors."""
    if not spec.in_memory or not any(group.panel for group in spec.groups):
        return None
    n = spec.loading.shape[1]
    limit = gain * _MARGIN * (_NUTS * n**0.25 * (n + _ROW * len(spec.rows)) + _COMPILING)
    if n**3 / 6 < limit or (cost := factor_cost(_links(spec))) < limit:
        return None
    return f"the Cholesky factor of its {n:,} effects takes {cost / 1e9:.1f} billion multiplications for each draw"


def _links(spec: ModelSpec) -> sparse.sparray:
    """Which effects meet in the posterior's precision: through their prior, or through a row."""
    (rows, columns, _, _), n = LatentField(spec).prior, spec.loading.shape[1]
    inside = (rows < n) & (columns < n)
    prior = sparse.csr_array((np.ones(inside.sum()), (rows[inside], columns[inside])), (n, n))
    loading = abs(spec.loading)
    return prior + prior.T + loading.T @ abs(spec.products.effects) @ loading
