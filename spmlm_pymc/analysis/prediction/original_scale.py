"""From a transformed outcome, such as log(price), back to the outcome itself."""

import ast
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy import special

from spmlm_pymc._types import Array
from spmlm_pymc.formulas import Formula
from spmlm_pymc.linalg.vectorised import exp


@dataclass(frozen=True)
class Transform:
    """The model's outcome is z = f(v + shift), where v is the outcome on its original scale."""

    inverse_mean: Callable[[Array, Array], Array]  # E[f⁻¹(z)] from the mean and the variance of a normal z
    growth: float | None = None  # b, if f⁻¹(z) = exp(bz)
    shift: float = 0.0
    argument: str | None = None  # v, as the formula writes it

    def mean(self, eta: Array, variance: Array) -> Array:
        """E[v], where z is normal."""
        found = self.inverse_mean(eta, variance)
        return found - self.shift if self.shift else found

    def undo(self, z: Array) -> Array:
        return self.mean(z, np.zeros(1))

    @property
    def gives_share(self) -> bool:
        return self.inverse_mean is _logit_normal


@dataclass(frozen=True)
class _Lognormal:
    growth: float

    def __call__(self, eta: Array, variance: Array) -> Array:
        return exp(self.growth * eta + self.growth**2 * variance / 2)


def _logarithm(base: float) -> Transform:
    return Transform(_Lognormal(np.log(base)), np.log(base))


def _square(eta: Array, variance: Array) -> Array:
    return eta**2 + variance


def _logit_normal(eta: Array, variance: Array) -> Array:
    nodes, weights = hermegauss(1 if not np.any(variance) else int(np.clip(8 + 6 * np.max(variance), 8, 100)))
    shares = weights / weights.sum()
    each = (share * special.expit(eta + node * np.sqrt(variance)) for node, share in zip(nodes, shares, strict=True))
    return sum(each, np.zeros(1))


TRANSFORMS = {
    "log": _logarithm(np.e),
    "log2": _logarithm(2),
    "log10": _logarithm(10),
    "log1p": replace(_logarithm(np.e), shift=1.0),
    "sqrt": Transform(_square),
    "logit": Transform(_logit_normal),
}


def transform_of(formula: Formula) -> Transform | None:
    """The transform on the formula's left side. A column called logit is that of `direct_estimates`."""
    match _without_brackets(formula.response.tree):
        case ast.Name("logit"):
            return TRANSFORMS["logit"]
        case ast.Call(ast.Name(function), [argument], []):
            found = TRANSFORMS.get({"qlogis": "logit"}.get(function, function.removeprefix("np.")))
        case ast.Call(ast.Name("log"), [argument, ast.Constant(int(base) | float(base))], []):
            found = _logarithm(base)
        case ast.Call(ast.Name("log"), [argument], [ast.keyword("base", ast.Constant(int(base) | float(base)))]):
            found = _logarithm(base)
        case _:
            return None
    if found is None:
        return None
    argument, shift = _shifted(argument)
    return replace(found, shift=found.shift + shift, argument=ast.unparse(argument))


def _shifted(node: ast.expr) -> tuple[ast.expr, float]:
    """The expression without a constant that is added to it, and that constant."""
    match node := _without_brackets(node):
        case ast.BinOp(rest, ast.Add(), ast.Constant(int(shift) | float(shift))):
            return rest, shift
        case ast.BinOp(ast.Constant(int(shift) | float(shift)), ast.Add(), rest):
            return rest, shift
        case ast.BinOp(rest, ast.Sub(), ast.Constant(int(shift) | float(shift))):
            return rest, -shift
    return node, 0.0


def _without_brackets(node: ast.expr) -> ast.expr:
    match node:
        case ast.Call(ast.Name("I"), [inner], []):
            return _without_brackets(inner)
    return node
