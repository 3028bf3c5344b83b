"""The general model, and each paper's model as a case of it."""

from collections.abc import Mapping
from typing import Any, Unpack

from spmlm_pymc._frames import folded
from spmlm_pymc._keywords import checks_keywords
from spmlm_pymc._messages import InputError, examples
from spmlm_pymc._options import LagOptions, Options
from spmlm_pymc.backend.model import Model, model_of
from spmlm_pymc.formulas import Formula
from spmlm_pymc.geography import Areas, Weights
from spmlm_pymc.priors import Priors
from spmlm_pymc.spec import build_spec, within_limits
from spmlm_pymc.structures import ICAR, IID, SAR, Leroux, Structure
from spmlm_pymc.tables import Table


@checks_keywords
def multilevel(
    formula: str,
    data: Table,
    *,
    effects: Mapping[str, Structure] | None = None,
    lag: Weights | None = None,
    error: Weights | None = None,
    within: str | None = None,
    isolates: str = "zero",
    family: str = "gaussian",
    trials: str | None = None,
    offset: str | None = None,
    exposure: str | None = None,
    se: str | None = None,
    sigma: str | None = None,
    suppressed: tuple[int, int] | None = None,
    priors: Priors | str | None = None,
    missing: str = "drop",
    event: object = None,
) -> Model:
    """g(E[y]) = ρWy + Xβ + Σ Δθ, with one structure for the effects θ of each group.

    Parameters
    ----------
    formula
        As in lme4, such as ``"y ~ x + (1 + x | area)"``.
    data
        A table of pandas, Polars or Arrow, or the path of a file or a Parquet folder. A Gaussian model without a lag
        also takes a Dask DataFrame.
    effects
        The structure of each grouping column. One that is left out is ``IID()``.
    lag
        W among the rows: a libpysal `Graph` or `W` keyed by ``data.index``, or a matrix in row order.
        It is row-standardised. In the formula, ``lag(x)`` is W times the term's columns, ``lag(.)`` lags every
        other fixed term, and ``- lag(y)`` takes away the lag of the outcome y, which leaves the SLX model.
    error
        The same for spatial errors: the residuals are u = ρₑWu + ε.
    within
        The column of a panel's periods. `lag` and `error` are then weights among areas, with their ids, and a row's
        neighbours are the rows of the neighbouring areas in its own period.
    isolates
        For rows without a neighbour in `lag`. "zero" gives them a lag of 0 and warns, as ρ then depends on the
        outcome's origin. "intercept" gives them a coefficient `isolate`, which removes that dependence.
    family
        "gaussian", "student_t", "bernoulli", "binomial", "ordinal", "poisson", "negative_binomial" or
        "zero_inflated_poisson".
    trials, offset, exposure
        The names of columns. The offset is added to the linear predictor. The exposure holds the expected counts or
        the people at risk, and its logarithm is added.
    se
        The column of a Gaussian outcome's known standard errors, which take the place of `sigma2_e`. A row without
        one is left out, and its area keeps an effect.
    sigma
        Terms in which the logarithm of the residuals' standard deviation is linear, such as ``"age + kind"``. Their
        coefficients are `beta_sigma`, which takes the place of `sigma2_e`.
    suppressed
        The least and the greatest count that the source withholds. A missing count is then known to lie in this
        range, and its row is kept.
    priors
        "default", "conjugate", or a `Priors`.
    missing
        "drop" leaves incomplete rows out with a warning, and "raise" refuses them. Under `lag` or `error`, "drop" keeps
        a row that lacks only its outcome, and integrates that outcome out.
    event
        Which of a Bernoulli outcome's two labels is the event. By default, the later in sorted order.

    Returns
    -------
    pymc.Model

    Examples
    --------
    >>> import spmlm_pymc as spmlm
    >>> us = spmlm.datasets.us_income()
    >>> effects = {"state": spmlm.BYM2(us.areas), "year": spmlm.AR1()}
    >>> model = multilevel("log(income) ~ decade + (1 | state) + (1 | year)", us.data, effects=effects)
    """
    return model_of(within_limits(build_spec(**locals())))


def mlm(formula: str, data: Table, areas: Areas | None = None, **options: Unpack[Options]) -> Model:
    """The plain multilevel model, with independent effects. `areas` serves maps and Moran's I.

    Further keywords go to `multilevel`, here and in the other factories.
    """
    return multilevel(formula, data, **options) if areas is None else _on_areas(IID(areas), formula, data, options)


def sar(formula: str, data: Table, *, lag: Weights, **options: Unpack[LagOptions]) -> Model:
    """The single-level spatial lag model: y = ρWy + Xβ + ε."""
    return multilevel(formula, data, lag=lag, **options)


def hsar(formula: str, data: Table, areas: Areas, *, lag: Weights, **options: Unpack[LagOptions]) -> Model:
    """Hierarchical SAR: y = ρWy + Xβ + Δθ + ε, with θ = λMθ + u (Dong et al. 2015)."""
    return _on_areas(SAR(areas), formula, data, {"lag": lag, **options})


def mlcar(formula: str, data: Table, areas: Areas, **options: Unpack[Options]) -> Model:
    """Random intercepts and slopes under a multivariate Leroux CAR prior (Dong et al. 2016).

    Examples
    --------
    >>> import spmlm_pymc as spmlm
    >>> us = spmlm.datasets.us_income()
    >>> model = mlcar("log_relative ~ decade + (1 + decade | state)", us.data, us.areas)
    """
    return _on_areas(Leroux(areas), formula, data, options)


def micar(formula: str, data: Table, areas: Areas, **options: Unpack[Options]) -> Model:
    """Random intercepts and slopes under a multivariate intrinsic CAR prior (Dong et al. 2016)."""
    return _on_areas(ICAR(areas), formula, data, options)


def area_lag(
    formula: str,
    data: Table,
    areas: Areas,
    *,
    covariates: str | None = None,
    durbin: bool = False,
    **options: Unpack[Options],
) -> Model:
    """y = Xβ + Δθ + ε, with θ = λMθ + Zγ + ζ (Dong et al. 2019). `covariates` and `durbin` are those of `SAR`."""
    return _on_areas(SAR(areas, covariates=covariates, durbin=durbin), formula, data, options)


def spatial_logit(formula: str, data: Table, areas: Areas, **options: Unpack[Options]) -> Model:
    """Logistic regression with Leroux CAR effects. With `trials`, the outcome counts successes."""
    family = "binomial" if options.get("trials") or Formula.parse(formula).has_trials else "bernoulli"
    return _on_areas(Leroux(areas), formula, data, {"family": family, **options})


def _on_areas(structure: Structure, formula: str, data: Table, options: Mapping[str, Any]) -> Model:
    """The structure goes to the formula's only group, or else to the group named like the areas' ids."""
    assert structure.areas is not None
    others, named = dict(options.get("effects") or {}), structure.areas.ids.name
    parsed = Formula.parse(formula)
    groups = [group for group in parsed.groups if group not in others]
    alike = [name for name in groups if folded(parsed.group_columns[name][-1]) == folded(named)]
    chosen = [named] if named in groups else alike or groups
    if not groups:
        raise InputError(f"The formula has no group for the areas. Add a term such as (1 | {named or 'area'}).")
    if len(chosen) > 1:
        raise InputError(
            f"The formula has the groups {examples(groups)}, and none is named like the areas' ids ({named!r}). "
            "Rename one, or say which it is with multilevel(..., effects={group: structure})."
        )
    return multilevel(formula, data, **{**options, "effects": {chosen[0]: structure, **others}})
