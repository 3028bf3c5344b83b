"""Whether a curve has too few basis functions: the residuals then still follow its column.

The rows are sorted along the curve and cut into several bins for each basis function. If nothing is left to fit, the
sum of a bin's residuals is about normal, and the squares of the standardised sums add up to at most a χ².
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from spmlm_pymc._types import Array
from spmlm_pymc.analysis.diagnostics.residuals import residuals
from spmlm_pymc.mappers import Splines
from spmlm_pymc.spec import ModelSpec

_BINS = 2, 8  # for each basis function. Coarse bins see a faint pattern, and fine ones see a fast one.
_LEVEL = 1e-4


def small_bases(spec: ModelSpec, posterior: xr.Dataset) -> Iterator[str]:
    """A note for each curve that could follow the rows better with a higher k."""
    if not spec.curves:
        return
    left = residuals(spec, posterior, pearson=True).to_numpy()
    for group in spec.curves:
        splines = group.mapper
        assert isinstance(splines, Splines)
        if splines.n_distinct <= splines.size:
            continue
        positions, size = splines.positions(spec.table), splines.term.k or splines.k
        terms = spec.rows.values[group.name].T
        tests = [_p_value(positions[by != 0], (left * by)[by != 0], n * size) for by in terms for n in _BINS]
        if min(tests) < _LEVEL / len(terms):
            name = splines.term.arguments[0].name
            yield (
                f"The residuals still follow {name!r}, so k={size} may be too small for {group.name}. Fit again "
                f"with k={2 * size}, and see whether the curve changes. If it does not, rows with nearly the same "
                f"{name!r} have something else in common, which the model lacks."
            )


def _p_value(positions: Array, values: Array, n_bins: int) -> float:
    """A bin's variance is its own sum of squares, or the usual one for so many rows if that is greater."""
    edges = np.unique(np.quantile(positions, np.linspace(0, 1, n_bins + 1)[:-1], method="lower"))
    bins = np.searchsorted(edges, positions, side="right") - 1
    sums, squares, counts = (np.bincount(bins, weights) for weights in (values, values**2, None))
    variances = np.maximum(squares, counts * np.mean(values**2)).clip(1e-300)
    return chdtrc(len(edges), np.sum(sums**2 / variances))
