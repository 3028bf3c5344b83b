"""Where the Cholesky factor is so dear that NUTS is faster than Gibbs.

The factor of a flat map stays sparse. That of areas over periods fills in as a three-dimensional grid does, so its cost
grows with the square of the effects. A NUTS trajectory has about n^¼ gradients (Beskos et al. 2013), each linear in n.
"""

import numpy as np
from scipy import sparse

from spmlm_pymc.linalg.pattern import factor_cost
from spmlm_pymc.spec import ModelSpec

# In the time of one multiplication of the factor, as measured on simulated panels of counts.
_NUTS = 5000  # a draw and its tuning step, over n^1.25
_COMPILING = 7e7  # for each of 4,000 draws
_MARGIN = 1.5  # NUTS gives fewer effective draws on awkward data
_ROW = 0.2  # the cost of a row in a gradient, where an effect's is 1


def dear_factor(spec: ModelSpec) -> str | None:
    """Why Gibbs would be slower than NUTS, if it would."""
    if not spec.in_memory or not any(group.structure.panel for group in spec.groups):
        return None
    n = spec.loading.shape[1]
    limit = _MARGIN * (_NUTS * n**0.25 * (n + _ROW * len(spec.rows)) + _COMPILING)
    if n**3 / 6 < limit or (cost := factor_cost(_links(spec))) < limit:
        return None
    return f"the Cholesky factor of its {n:,} effects takes {cost / 1e9:.1f} billion multiplications for each draw"


def _links(spec: ModelSpec) -> sparse.sparray:
    """Which effects meet in the posterior's precision: through their prior, or through a row."""
    priors = []
    for group in spec.groups:
        size, n_terms = group.structure.size, len(group.terms)
        pattern = sparse.csr_array(sum(abs(matrix) for matrix in group.structure.matrices))[:size, :size]
        priors.append(sparse.kron(pattern, np.ones((n_terms, n_terms))))
    loading = abs(spec.loading)
    return sparse.block_diag(priors) + loading.T @ abs(spec.products.effects) @ loading
