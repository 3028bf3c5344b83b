"""sigma=: the logarithm of the residuals' standard deviation is linear in some terms, whose columns are Z."""

import numpy as np

from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array
from spmlm_pymc.formulas import Covariates, Formula
from spmlm_pymc.formulas.formula import columns_of
from spmlm_pymc.formulas.terms import Term, factors_of
from spmlm_pymc.priors import Hyperprior, Prior
from spmlm_pymc.priors.spread import LogSpread
from spmlm_pymc.spec.families import Own
from spmlm_pymc.spec.scales import inverse_gram

SPREAD = "beta_sigma"


def spread_terms(text: object, formula: Formula) -> tuple[Term, ...]:
    """The terms of sigma=, led by the intercept."""
    if not isinstance(text, str):
        raise InputError(
            f'sigma= takes the terms on which the residuals\' spread depends, as in sigma="age + kind", not a '
            f"{type(text).__name__}. For known standard errors use se=, and for a prior use Priors(sigma_e=...)."
        )
    written = text.strip().removeprefix("sigma ~").removeprefix("sigma~")
    try:
        terms = ((),) if written.strip("~ ") == "1" else Covariates.parse(written).terms
    except InputError as error:
        raise InputError(f"sigma= takes fixed terms alone. {error}") from None
    if set(columns_of(factors_of(terms))) & (set(formula.response.columns) - set(formula.predictors)):
        raise InputError(f"sigma= reads the outcome {formula.outcome!r}, which a new row would lack. Leave it out.")
    return terms


def spread_prior(variance: Hyperprior, Z: Array, names: tuple[str, ...]) -> LogSpread:
    """From the prior that σe² would have without sigma=."""
    if not isinstance(variance, Prior):
        raise InputError("Priors fixes sigma2_e, and sigma= lets it vary. Keep one of them.")
    centre = np.append(0, Z[:, 1:].mean(axis=0))
    try:
        inverse = inverse_gram((Z - centre).T @ (Z - centre), centre, len(Z), names)
    except InputError as error:
        raise InputError(f"In sigma=: {error}") from None
    return LogSpread(variance, names, centre[1:], np.linalg.cholesky(len(Z) * inverse[1:, 1:]))


def own_at(own: Own, Z: Array) -> Own:
    """The family's own parameters for the rows of Z. Under sigma=, `sigma2_e` is then (rows, S)."""
    return {**own, "sigma2_e": np.exp(Z @ (2 * own[SPREAD].T))} if SPREAD in own else own


def spread_classes(Z: Array) -> tuple[Array, Array | None]:
    """The distinct rows of Z, and each row's number among them. Without sigma= there are no numbers."""
    if not Z.shape[1]:
        return Z[:1], None
    distinct, numbers = np.unique(Z, axis=0, return_inverse=True)
    return distinct, numbers.ravel()
