"""What an estimate measures: a mean, a rate, a share, or a mean on the scale from before a transform."""

import ast
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self, TypeAlias

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy import special

from spmlm_pymc._messages import InputError, unknown
from spmlm_pymc._types import Array
from spmlm_pymc.spec import Encoder, ModelSpec, Own, Rows

# E[f⁻¹(η + ε)] from η and the variance of the normal ε.
Undo: TypeAlias = Callable[[Array, Array], Array]

_ONE = np.ones((1, 1))
_NEAR_ONE = 2.0  # counts within this factor of their exposure in all are taken for relative risks


def _lognormal(base: float, eta: Array, variance: Array) -> Array:
    return np.exp(np.log(base) * eta + np.log(base) ** 2 * variance / 2)


def _logit_normal(eta: Array, variance: Array) -> Array:
    nodes, weights = hermegauss(1 if not np.any(variance) else int(np.clip(8 + 6 * np.max(variance), 8, 100)))
    shares = weights / weights.sum()
    each = (share * special.expit(eta + node * np.sqrt(variance)) for node, share in zip(nodes, shares, strict=True))
    return sum(each, np.zeros(1))


_UNDO: dict[str, Undo] = {
    "log": partial(_lognormal, np.e),
    "log2": partial(_lognormal, 2.0),
    "log10": partial(_lognormal, 10.0),
    "log1p": lambda eta, variance: np.expm1(eta + variance / 2),
    "sqrt": lambda eta, variance: eta**2 + variance,
    "logit": _logit_normal,
}


@dataclass(frozen=True, eq=False)
class Measure:
    """The expected outcome for one unit: one person, one trial or one unit of exposure."""

    spec: ModelSpec
    undo: Undo | None = None

    @classmethod
    def of(cls, spec: ModelSpec, original_scale: bool | str) -> Self:
        if not original_scale:
            return cls(spec)
        if spec.family.discrete:
            raise InputError(
                f"The estimates of a {spec.family.name} outcome are on its own scale already. Leave out "
                f"original_scale=."
            )
        if not spec.family.conjugate:
            raise InputError(
                f"The tails of a {spec.family.name} outcome are too heavy for a mean on the original scale: under a "
                'log it is infinite. Fit family="gaussian", or leave out original_scale=.'
            )
        if isinstance(original_scale, str) and original_scale not in _UNDO:
            raise unknown("scale called", original_scale, _UNDO)
        if (undo := _UNDO[original_scale] if isinstance(original_scale, str) else transform_of(spec)) is None:
            raise InputError(
                f"The outcome {spec.encoder.formula.outcome!r} shows no transform to undo. If the column is on another "
                f'scale, name that, as in original_scale="log". The scales are {", ".join(_UNDO)}.'
            )
        return cls(spec, undo)

    @property
    def categories(self) -> tuple[object, ...]:
        """Those that each get a share, for an ordinal outcome."""
        return self.spec.family.labels if self.spec.family.has_cutpoints else ()

    def __call__(self, eta: Array, own: Own, inflation: Array | float = 1.0) -> Array:
        """(categories or 1, rows, S). `inflation` is each row's residual variance over σe².

        Known errors are those of a measurement, and add nothing to the quantity that is measured.
        """
        family = self.spec.family
        if self.undo is not None:
            return self.undo(eta, own.get("sigma2_e", np.zeros(1)) * inflation)[None]
        if self.categories:
            return family.probabilities(eta, own)
        return family.mean(eta, _ONE, own)[None]

    def observed(self, y: Array) -> Array:
        """(categories or 1, rows): the data on the same scale."""
        if self.categories:
            return 1.0 * (y == np.arange(len(self.categories))[:, None])
        return (y if self.undo is None else self.undo(y, np.zeros(1)))[None]

    @property
    def centre(self) -> float | None:
        """1 for relative risks: where the exposure looks like expected counts, and not like people at risk."""
        spec = self.spec
        if not (has_exposure(spec.encoder) and unit_columns(spec.encoder)):
            return None
        overall = spec.family.filled(spec.rows.y).sum() / np.exp(spec.rows.offset).sum()
        return 1.0 if 1 / _NEAR_ONE < overall < _NEAR_ONE else None

    def chosen(self, category: object) -> tuple[int, str]:
        """The place of a category, by default the highest, and the name of its estimates."""
        if not self.categories:
            if category is not None:
                raise InputError(
                    f"category= is for an ordinal outcome, not a {self.spec.family.name} one. Leave it out."
                )
            return 0, self._label
        names = [str(one) for one in self.categories]
        if (name := names[-1] if category is None else str(category)) not in names:
            raise unknown("category", category, names)
        return names.index(name), f"{self._label} = {name}"

    @property
    def _label(self) -> str:
        encoder, family = self.spec.encoder, self.spec.family
        formula = encoder.formula
        if self.undo is _logit_normal:
            return "Share"
        if self.undo is not None:
            return f"Mean of {formula.outcome}, on the original scale"
        if self.centre:
            return f"Relative risk of {formula.outcome}"
        if has_exposure(encoder) and unit_columns(encoder):
            return f"Rate of {formula.outcome}"
        if family.link == "logit":
            return f"Share of {formula.outcome}" + f" ({family.legend})" * bool(family.legend and not self.categories)
        return f"Mean of {formula.outcome}"


def transform_of(spec: ModelSpec) -> Undo | None:
    """How to undo the formula's left side. A column called logit is that of `direct_estimates`."""
    match spec.encoder.formula.response.tree:
        case ast.Name("logit"):
            return _logit_normal
        case ast.Call(ast.Name(function), [_], []):
            return _UNDO.get({"qlogis": "logit"}.get(function, function.removeprefix("np.")))
        case ast.Call(ast.Name("log"), [_, ast.Constant(int(base) | float(base))], []):
            return partial(_lognormal, base)
        case ast.Call(ast.Name("log"), [_], [ast.keyword("base", ast.Constant(int(base) | float(base)))]):
            return partial(_lognormal, base)
    return None


def has_exposure(encoder: Encoder) -> bool:
    """Whether the offset is the logarithm of an exposure."""
    return "exposure" in encoder.family.takes


def unit_columns(encoder: Encoder) -> list[str]:
    """The columns that give a row's exposure or trials."""
    formula, roles = encoder.formula, ["trials", *["exposure", "offset"] * has_exposure(encoder)]
    factors = [formula.trials] if formula.trials else formula.offsets * has_exposure(encoder)
    names = [encoder.roles[role] for role in roles if role in encoder.roles]
    return list(dict.fromkeys([*names, *(name for factor in factors for name in factor.columns)]))


def units(encoder: Encoder, rows: Rows) -> Array:
    """Each row's exposure or trials, or else 1."""
    if has_exposure(encoder):
        return np.exp(rows.offset)
    return rows.trials if "trials" in encoder.family.takes else np.ones(len(rows))
