"""Every function that a formula may call."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import transforms
from formulaic.transforms import contrasts
from scipy import special

from spmlm_pymc._limits import require_memory
from spmlm_pymc._messages import InputError, examples
from spmlm_pymc._types import Array
from spmlm_pymc.formulas.splines import natural_basis

_WIDEST = 200


@dataclass(frozen=True)
class Category:
    """Values to be coded as categories, with the contrasts and levels that the formula asked for."""

    values: Any
    contrasts: Any = None
    levels: list[Any] | None = None
    ordered: bool = False


def _category(values: Any, contrasts: Any = None, levels: list[Any] | None = None, ordered: bool = False) -> Category:
    if isinstance(values, Category):
        return Category(values.values, contrasts, levels or values.levels, ordered or values.ordered)
    return Category(values, contrasts, levels, ordered)


def _treatment(reference: object = None) -> contrasts.Contrasts:
    return contrasts.TreatmentContrasts() if reference is None else contrasts.TreatmentContrasts(label(reference))


def label(value: object) -> str:
    """A category's name, which is the same for 3, 3.0 and "3"."""
    return str(int(value) if isinstance(value, float | np.floating) and value.is_integer() else value)


def _log(x: Array, base: float | None = None) -> Array:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _width(x: Array, count: float) -> int:
    if count != int(count) or not 0 <= count <= _WIDEST:
        raise ValueError(f"degrees must be whole numbers of at most {_WIDEST}")
    require_memory(24 * len(x) * count, f"A basis of {count:g} columns", "Ask for fewer.")
    return int(count)


def _poly(x: Array, degree: float = 1, raw: bool = False, *, _state: dict[str, Any]) -> Array:
    if not raw and not _state and len(pd.unique(x)) <= degree:
        raise ValueError("the degree must be less than the number of distinct values")
    return np.asarray(transforms.poly(x, _width(x, degree), raw, _state=_state))


def _bs(x: Array, df: float | None = None, *, degree: float = 3, _state: dict[str, Any], **options: Any) -> Array:
    if "knots" in _state and options.get("extrapolation", "raise") == "raise":
        _require_within(x, _state["lower_bound"], _state["upper_bound"])
    size = None if df is None else _width(x, df)
    basis = transforms.basis_spline(x, size, degree=_width(x, degree), _state=_state, **options)
    return np.column_stack(list(basis.values()))


def _ns(
    x: Array,
    df: float | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
    *,
    _state: dict[str, Any],
) -> Array:
    """R's `splines::ns`. The inner knots are quantiles, and the curve is straight beyond the outer ones."""
    if not np.isfinite(x).all():
        return np.where(np.isfinite(x), 0, np.nan)  # for the caller's check to name the rows
    if not _state:
        low, high = (x.min(), x.max()) if Boundary_knots is None else sorted(Boundary_knots)
        if knots is None:
            n_inner = _width(x, 1 + intercept if df is None else df) - 1 - intercept
            knots = np.quantile(x[(x >= low) & (x <= high)], np.linspace(0, 1, max(n_inner, 0) + 2)[1:-1])
        every = np.r_[low, np.sort(np.atleast_1d(knots)), high].astype(float)
        if not every[0] < every[1] <= every[-1] > every[-2] or (every[3:] == every[:-3]).any():
            raise ValueError(
                f"its knots ({examples(every, 8)}) must differ from both ends, which many equal values prevent. "
                "Lower df, give knots=, or use s()"
            )
        _state["knots"] = every
    return natural_basis(x, _state["knots"], intercept)


def _require_within(x: Array, low: float, high: float) -> None:
    if len(beyond := x[(x < low) | (x > high)]):
        raise InputError(
            f"{len(beyond):,} of the {len(x):,} values given to bs() lie outside {low:g} to {high:g}, where the spline "
            f"was fitted ({examples(beyond, 3)}). Leave out those rows, or hold "
            f"them at its ends with .clip({float(low)!r}, {float(high)!r}) on the values. Or fit again with "
            'extrapolation="clip" in bs(), which does the same, or extrapolation="extend", which continues the curve.'
        )


def _statistic(function: Callable[[Array], Any]) -> Callable[..., float]:
    def learn(x: Array, *, _state: dict[str, Any]) -> float:
        return _state["value"] if _state else _state.setdefault("value", function(x))

    return learn


def _positional(function: Callable[..., Array], count: int) -> Callable[..., Array]:
    """NumPy takes a further argument as the array to overwrite."""

    def call(*arguments: Array) -> Array:
        if len(arguments) != count:
            raise TypeError(f"it takes {count} arguments, not {len(arguments)}")
        return function(*arguments)

    return call


_UNARY = "log2 log10 log1p exp exp2 expm1 sqrt cbrt square abs sign floor ceil sin cos tan tanh arctan arcsinh"
_NUMPY: dict[str, Callable[..., Any]] = {
    **{name: _positional(getattr(np, name), 1) for name in _UNARY.split()},
    **{name: _positional(getattr(np, name), 2) for name in ("minimum", "maximum", "power")},
    **{name: _positional(getattr(np, name), 3) for name in ("clip", "where")},
    "log": _log,
}
_R_NAMES = {"pmin": "minimum", "pmax": "maximum", "ifelse": "where", "asinh": "arcsinh", "ceiling": "ceil"}

# Functions of numbers that treat each row alone.
ELEMENTWISE = {
    **_NUMPY,
    **{f"np.{name}": function for name, function in _NUMPY.items()},
    **{alias: _NUMPY[name] for alias, name in _R_NAMES.items()},
    "as.numeric": _positional(np.positive, 1),
    "as.integer": _positional(np.trunc, 1),
    "logit": _positional(special.logit, 1),
}

# Functions of numbers that learn from the fitted rows. They keep what they learn in `_state`, for new rows.
STATEFUL: dict[str, Callable[..., Any]] = {
    "center": transforms.center,
    "scale": transforms.scale,
    "standardize": transforms.TRANSFORMS["standardize"],
    "poly": _poly,
    "bs": _bs,
    "ns": _ns,
    "mean": _statistic(np.mean),
    "median": _statistic(np.median),
    "sd": _statistic(lambda x: np.std(x, ddof=1)),
}

CATEGORIES: dict[str, Callable[..., Category]] = {
    "C": lambda values, contrasts=None, levels=None: _category(values, contrasts, levels),
    "factor": lambda values, levels=None, *, ordered=False: _category(values, None, levels, ordered),
    "as.factor": lambda values: _category(values),
    "ordered": lambda values, levels=None: _category(values, None, levels, True),
    "as.ordered": lambda values: _category(values, ordered=True),
    "relevel": lambda values, ref: _category(values, _treatment(ref)),
}

CONTRASTS: dict[str, Callable[..., contrasts.Contrasts]] = {
    "Treatment": _treatment,
    "contr.treatment": lambda: _treatment(),
    "Sum": contrasts.SumContrasts,
    "contr.sum": contrasts.SumContrasts,
    "Helmert": contrasts.HelmertContrasts,
    "contr.helmert": contrasts.HelmertContrasts,
}

TRANSFORMS: dict[str, Callable[..., Any]] = {
    "I": lambda value: value,
    "c": lambda *values: [item for value in values for item in (value if isinstance(value, list) else [value])],
    **CATEGORIES,
    **STATEFUL,
    **ELEMENTWISE,
    **CONTRASTS,
}
