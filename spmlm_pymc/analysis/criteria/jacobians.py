"""One scale for models of differently transformed outcomes, such as log(price) and price.

A model of z = f(v) gives v the density p(f(v))·|f′(v)|. So log|f′(v)| is added to each row's log-density.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spmlm_pymc._messages import InputError, examples
from spmlm_pymc._types import Array
from spmlm_pymc.spec import ModelSpec

_STEP = 1e-6  # relative


def common_scale(specs: Mapping[Any, ModelSpec], orders: Mapping[Any, Array]) -> tuple[str | None, dict[Any, Array]]:
    """The column on whose scale the models are compared, and each one's log Jacobians in the first model's order.

    If all have the same outcome, there is no such column and the logarithms are 0.
    """
    (first_name, first), *_ = specs.items()
    y = np.nan_to_num(first.rows.y, nan=-1)
    differences = {name: _differs(y, np.nan_to_num(spec.rows.y, nan=-1)[orders[name]]) for name, spec in specs.items()}
    if not (others := [name for name, differs in differences.items() if differs.any()]):
        return None, dict.fromkeys(specs, np.zeros(len(y)))
    for column in () if first.family.discrete else first.encoder.formula.response.columns:
        if all(_reads(spec, column, first, orders[name]) for name, spec in specs.items()):
            return column, {name: _log_jacobian(name, spec, column)[orders[name]] for name, spec in specs.items()}
    name, differs = others[0], differences[others[0]]
    raise InputError(
        f"{first_name!r} and {name!r} have different outcomes ({first.encoder.formula.outcome!r} and "
        f"{specs[name].encoder.formula.outcome!r}) in {differs.sum():,} of the {len(y):,} rows "
        f"({examples(first.rows.index[differs])}). Fit the same outcome to rows under the same index. To compare two "
        "scales of it, write each transform in the formula, as in log(price) ~ ... and price ~ ...."
    )


def _differs(values: Array, others: Array) -> Array:
    return np.abs(values - others) > 1e-6 * values.std()


def _reads(spec: ModelSpec, column: str, first: ModelSpec, order: Array) -> bool:
    """Whether the outcome is made of this column, with the values that the first model has, and no term reads it."""
    formula = spec.encoder.formula
    if column not in formula.response.columns or column in formula.predictors:
        return False
    ours, theirs = first.table[column], spec.table[column]
    if ours.dtype.kind not in "iuf" or theirs.dtype.kind not in "iuf":
        return False
    return not _differs(ours.to_numpy(float), theirs.to_numpy(float)[order]).any()


def _log_jacobian(name: object, spec: ModelSpec, column: str) -> Array:
    v = spec.table[column].to_numpy(float)
    step = _STEP * np.where(v == 0, np.abs(v[v != 0]).min(), np.abs(v))
    try:
        above, below = (spec.encoder.design.encode(spec.table.assign(**{column: v + one})) for one in (step, -step))
        slopes = (np.asarray(above.outcome, np.float64) - np.asarray(below.outcome, np.float64)) / (2 * step)
    except InputError:
        slopes = np.zeros(len(v))
    if not ((slopes > 0).all() or (slopes < 0).all()):
        raise InputError(
            f"The outcome of {name!r}, {spec.encoder.formula.outcome}, does not rise or fall smoothly with "
            f"{column!r} in every row, so it gives that no density. Compare it only with models of the same outcome."
        )
    return np.log(np.abs(slopes))
