"""The priors that a user asks for."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np

from spmlm_pymc._messages import InputError, unknown
from spmlm_pymc.priors.base import Prior
from spmlm_pymc.priors.complexity import PC

Pair = Sequence[float]
Deviations = float | PC | Sequence[float | PC]

# What each field takes: its wording, the shapes allowed, and which elements must be positive.
_NORMAL = "(mean, sd), with a positive sd", [(2,)], slice(1, None)
_INVERSE_GAMMA = "(shape, scale), both positive", [(2,)], slice(None)
_DEPENDENCE = "a number to fix it at, or a Beta's positive (a, b)", [(), (2,)], slice(None)
_FORMS: dict[str, tuple[str, Sequence[tuple[int, ...]] | None, slice]] = {
    "beta": _NORMAL,
    "gamma": _NORMAL,
    "sigma_e": ("a positive scale", [()], slice(None)),
    "sigma2_e": _INVERSE_GAMMA,
    "sigma": ("a positive scale, or one for each term", None, slice(None)),
    "sigma2": _INVERSE_GAMMA,
    "lkj": ("a positive number", [()], slice(None)),
    "lam": _DEPENDENCE,
    "phi": _DEPENDENCE,
    "range": ("PC(u, p), or a positive number to fix it at", [()], slice(None)),
    "rho": _DEPENDENCE,
    "rho_e": _DEPENDENCE,
    "alpha": _INVERSE_GAMMA,
    "nu": ("a gamma's (shape, rate), both positive", [(2,)], slice(None)),
    "zero_share": ("a Beta's positive (a, b)", [(2,)], slice(None)),
    "cutpoints": _NORMAL,
}
_TAKE_PC = ("sigma", "sigma_e", "lam", "range")
_OF_ONE_NUMBER = (*_TAKE_PC, "sigma2_e", "phi", "rho", "rho_e", "alpha", "nu", "zero_share")
_BY_NAME = ("beta", "gamma", "sigma", "sigma2", "lkj", "lam", "phi", "range")


@dataclass(frozen=True)
class Priors:
    """Changes to a set of priors. Whatever is left out keeps the base's prior.

    `beta` and `gamma` also take a dict by coefficient. `sigma`, `sigma2`, `lkj`, `lam`, `phi` and `range` take one by
    group.

    Parameters
    ----------
    base
        "default" is weakly informative and follows the data's scale. "conjugate" is the papers' choice.
    beta, gamma
        (mean, sd) of a normal prior, on the columns as written.
    sigma_e, sigma
        The scale of a half-t prior (3 degrees of freedom) on the residual or the effects' standard deviation.
        `PC(u, p)` gives the exponential prior with P(σ > u) = p instead. `sigma` may list one for each term.
    sigma2_e, sigma2
        Instead, (shape, scale) of an inverse gamma prior on the variance. Correlated terms get the inverse Wishart
        under which each variance has this prior.
    lkj
        η of the LKJ prior on correlations, which goes with the half-t.
    lam, phi, rho, rho_e
        A number fixes λ, φ or ρ. A pair (a, b) gives a Beta prior, stretched over the parameter's range. BYM2's λ
        also takes `PC(u, p)`, for P(λ < u) = p.
    range
        Of a field, in its coordinates' units: `PC(u, p)` for P(range < u) = p, or a number that fixes it.
    alpha
        (shape, scale) of the inverse gamma prior on the negative binomial's α.
    nu
        (shape, rate) of the gamma prior on the degrees of freedom of `student_t`.
    zero_share
        (a, b) of the Beta prior on the share of extra zeros.
    cutpoints
        (mean, sd) of the normal prior on each cutpoint of an ordinal outcome, for the columns as written.

    Examples
    --------
    >>> priors = Priors(beta={"income": (0, 0.5)}, sigma=0.3, lam=0.9)
    """

    base: str = "default"
    _: KW_ONLY
    beta: Pair | Mapping[str, Pair] | None = None
    gamma: Pair | Mapping[str, Pair] | None = None
    sigma_e: float | PC | None = None
    sigma2_e: Pair | None = None
    sigma: Deviations | Mapping[str, Deviations] | None = None
    sigma2: Pair | Mapping[str, Pair] | None = None
    lkj: float | Mapping[str, float] | None = None
    lam: float | Pair | PC | Mapping[str, float | Pair | PC] | None = None
    phi: float | Pair | Mapping[str, float | Pair] | None = None
    range: float | PC | Mapping[str, float | PC] | None = None
    rho: float | Pair | None = None
    rho_e: float | Pair | None = None
    alpha: Pair | None = None
    nu: Pair | None = None
    zero_share: Pair | None = None
    cutpoints: Pair | None = None

    def __post_init__(self) -> None:
        if self.base not in ("default", "conjugate"):
            raise unknown("set of priors", self.base, ["default", "conjugate"])
        for name, given in overrides(self).items():
            if isinstance(given, Mapping) and name in _BY_NAME:
                object.__setattr__(self, name, {key: _checked(name, value) for key, value in given.items()})
            else:
                object.__setattr__(self, name, _checked(name, given))


def overrides(priors: Priors) -> dict[str, Any]:
    """The fields that were given, as plain numbers, lists, dicts and PCs."""
    return {f.name: getattr(priors, f.name) for f in fields(priors)[1:] if getattr(priors, f.name) is not None}


def override(priors: Priors, name: str, key: str | None) -> Any:
    """What the field `name` says about one coefficient or group, or None."""
    given = getattr(priors, name, None)
    return given.get(key) if isinstance(given, Mapping) else given


def check_use(priors: Priors, users: Mapping[str, Collection[str]]) -> None:
    """Refuse an override that the model would ignore. `users` lists what each field can apply to."""
    for name, given in overrides(priors).items():
        if not users.get(name):
            raise InputError(f"Priors sets {name}, and this model has no such parameter. Leave it out.")
        for key in given if isinstance(given, Mapping) else ():
            if key not in users[name]:
                raise unknown(f"{name} for", key, users[name])


def _checked(name: str, given: Any) -> Any:
    if isinstance(given, Prior) and name in _OF_ONE_NUMBER:
        return given
    if isinstance(given, PC):
        if name not in _TAKE_PC:
            remedy = f"Pass it as {name.replace('2', '')}=." if "sigma2" in name else f"It takes {_FORMS[name][0]}."
            raise InputError(
                f"Priors({name}=...) takes no PC prior, which is for a standard deviation, BYM2's lam or a field's "
                f"range. {remedy}"
            )
        return given
    if name == "sigma" and isinstance(given, list | tuple) and any(isinstance(one, PC) for one in given):
        return [_checked("sigma_e", one) for one in given]
    wording, shapes, positive = _FORMS[name]
    try:
        value = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        value = np.array(np.nan)
    fixed = name in ("lam", "phi", "rho", "rho_e") and value.ndim == 0
    shaped = value.ndim <= 1 if shapes is None else value.shape in shapes
    if not (shaped and np.isfinite(value).all() and (fixed or (value.ravel()[positive] > 0).all())):
        raise InputError(f"Priors({name}=...) takes {wording}, not {given!r}.")
    return value.tolist()
