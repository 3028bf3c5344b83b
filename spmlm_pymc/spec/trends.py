"""Straight lines over time that the data cannot tell apart, as those of age, period and cohort."""

import numpy as np

from spmlm_pymc._messages import warn
from spmlm_pymc._types import Array
from spmlm_pymc.spec.model import ModelSpec
from spmlm_pymc.structures import AR1, RW2, Temporal

_UNEXPLAINED = 0.01  # a line is aliased if others leave less of its variance: bands of cohorts leave a little
_SHARE = 0.05  # the least standardised weight of a line that takes part


def note_aliased_trends(spec: ModelSpec) -> None:
    """Warn where the line over one group's periods is a sum of other groups' lines and of fixed columns."""
    over_time = {
        group.name: group.structure
        for group in spec.groups
        if isinstance(group.structure, Temporal) and group.terms[0] == "Intercept"
        if not isinstance(group.structure, RW2) or group.structure.trend
    }
    if not over_time:
        return
    rows, formula = spec.rows, spec.encoder.formula
    lines = [rows.projectors[name] @ structure.timeline.times for name, structure in over_time.items()]
    names, correlations = [*over_time, *spec.coefficients], _correlations(np.column_stack(lines), rows.X)
    in_formula = {column for factor in formula.factors for column in factor.columns}
    for i, (name, structure) in enumerate(over_time.items()):
        others = np.delete(np.arange(len(names)), i)
        weights = np.linalg.lstsq(correlations[np.ix_(others, others)], correlations[others, i], rcond=1e-10)[0]
        if 1 - weights @ correlations[others, i] > _UNEXPLAINED:
            continue
        aliases = others[np.abs(weights) > _SHARE]
        groups = [structure, *(over_time[names[j]] for j in aliases if j < len(over_time))]
        # A fixed trend beside a path over the same periods is usual, and so is AR1 within a walk over longer periods.
        own_trend = len(groups) == 1 and (len(aliases) == 1 or name in in_formula) and structure.design.empty
        if own_trend or (len(aliases) == 1 and any(isinstance(one, AR1) for one in groups)):
            continue
        listed = [repr(one) for one in (name, *(names[j] for j in aliases))]
        warn(
            f"The data cannot tell apart the linear trends of {', '.join(listed[:-1])} and {listed[-1]}, since one "
            "follows from the rest, as cohort does from period and age. The priors alone share the trend among them, "
            "so read only the bends of these effects, and the fitted values. To say where the trend lies, give one of "
            "them RW2(trend=False), or remove one."
        )
        return


def _correlations(lines: Array, X: Array) -> Array:
    """Among the columns of both, over the rows. A constant column has none."""
    columns = np.hstack([lines, X])
    columns -= columns.mean(axis=0)
    products = columns.T @ columns
    sizes = np.sqrt(np.diag(products)).clip(1e-300)
    return products / sizes / sizes[:, None]
