"""The rows of a summary that are functions of the parameters: shares of the variance, and rate or odds ratios."""

import ast
from collections import Counter
from collections.abc import Iterator
from itertools import product

import numpy as np
import xarray as xr

from spmlm_pymc._types import Array
from spmlm_pymc.analysis.estimates.columns import smoothed_columns
from spmlm_pymc.analysis.posterior import flat
from spmlm_pymc.formulas.coding import Plan
from spmlm_pymc.formulas.factors import Factor
from spmlm_pymc.spec import SPREAD, Group, ModelSpec
from spmlm_pymc.structures import IID

_HELD = 2**22  # effects × draws at a time


def variance_shares(spec: ModelSpec, posterior: xr.Dataset) -> Iterator[tuple[str, Array]]:
    """The variance partition coefficient of each group's intercept."""
    own = {name: posterior[name].to_numpy() for name in spec.family_priors}
    if SPREAD in own and spec.groups:  # The rows' share is then their mean variance.
        kinds, counts = np.unique(spec.rows.Z, axis=0, return_counts=True)
        means = [counts @ np.exp(kinds @ (2 * draw)) / counts.sum() for draw in flat(posterior, SPREAD)]
        own["sigma2_e"] = np.reshape(means, own[SPREAD].shape[:2])
    of_rows = spec.family.row_variance(own) if spec.groups else None
    if of_rows is None:
        return
    groups = [group for group in spec.groups if group.terms[0] == "Intercept" and group not in spec.curves]
    variances = [_variance(spec, posterior, group) for group in groups]
    for group, variance in zip(groups, variances, strict=True):
        yield group.variable("vpc"), variance / sum(variances, of_rows)


def _variance(spec: ModelSpec, posterior: xr.Dataset, group: Group) -> Array:
    """(chain, draw) the variance that a group's intercepts add to a row.

    That is σ² only for independent effects. Under other structures σ² is the variance of a step, or of an effect given
    its neighbours. There it is the variance of Δθ over the n rows: θᵀΔᵀΔθ/n − (1ᵀΔθ/n)², where Δ1 = 1.
    """
    # A fit from an earlier release keeps the σ² of Dong et al. (2015), except under a walk, where it means nothing.
    as_saved = spec.encoder.edition < 3 and (group.areas is not None or bool(group.dependence))
    if isinstance(group.structure, IID) or as_saved:
        return posterior[group.variable("sigma2")].to_numpy()[..., 0]
    theta = posterior[group.variable("theta")].to_numpy()[..., 0]
    own = slice(group.span.start, group.span.stop, len(group.terms))
    gram = spec.products.effects[own][:, own] / spec.products.n
    shares, variances = gram.sum(axis=0), np.empty(theta.shape[:2])
    for chain, out in zip(theta, variances, strict=True):
        for start in range(0, len(chain), step := max(1, _HELD // len(shares))):
            centred = chain[start : start + step].T - chain[start : start + step] @ shares
            out[start : start + step] = np.einsum("js,js->s", centred, gram @ centred)
    return variances


def ratio_coefficients(spec: ModelSpec) -> list[str]:
    """The coefficients whose exponential compares two rows that differ in that coefficient's column alone.

    Such a column has exactly one part that steps: a number, or a level against the reference. Any other part only
    selects rows, as the `kind[flat]` of `kind[flat]:x` does. A spline's columns, a cell's own level and the product of
    two steps are no ratios.
    """
    if not spec.family.ratio:
        return []
    plan, tied = spec.encoder.design.plan, _tied_factors(spec)
    found: list[str] = []
    for piece in filter(None, plan.fixed.pieces):
        steps = [factor for factor, full in piece if not full]
        if len(steps) == 1 and steps[0] not in tied:
            found += map(":".join, product(*(_part_names(plan, *part) for part in piece)))
    return [name for name in spec.coefficients if name in found]


def _part_names(plan: Plan, factor: Factor, full: bool) -> list[str]:
    """What a factor is called in a column's name, if it is one number, a treatment contrast or a choice of rows."""
    if full:
        return [f"{factor.name}[{level}]" for level in plan.levels.get(factor, (False, True))]
    return [f"{factor.name}[T.{level}]" for level in plan.levels[factor]] if factor in plan.levels else [factor.name]


def _tied_factors(spec: ModelSpec) -> set[Factor]:
    """The numbers that cannot change alone: another number or a curve reads each of their columns, as in x + I(x^2)."""
    formula, plan = spec.encoder.formula, spec.encoder.design.plan
    numbers = [factor for factor in formula.factors if factor not in plan.levels and not _is_condition(factor)]
    readers = Counter(name for factor in numbers for name in factor.columns)
    shared = smoothed_columns(spec) | {name for name, count in readers.items() if count > 1}
    return {factor for factor in numbers if shared.issuperset(factor.columns)}


def _is_condition(factor: Factor) -> bool:
    match factor.tree:
        case ast.Compare() | ast.BoolOp() | ast.Call(ast.Name("I"), [ast.Compare() | ast.BoolOp()]):
            return True
    return False
