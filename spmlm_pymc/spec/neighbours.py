"""The door's part for weights among rows: they meet the table, and rows without a neighbour are treated."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, examples, unknown, warn
from spmlm_pymc._types import Array
from spmlm_pymc.formulas import Formula
from spmlm_pymc.geography import Areas, Weights, row_standardise, row_weights
from spmlm_pymc.geography.rows import id_column_of
from spmlm_pymc.linalg import Resolvent
from spmlm_pymc.spec.encoding import Encoder
from spmlm_pymc.spec.links import PARAMETERS
from spmlm_pymc.structures import resolvent_of


def weights_among(options: Mapping[str, Any]) -> dict[str, Weights]:
    """Those of lag= and error= that were given."""
    return {option: options[option] for option in PARAMETERS if options.get(option) is not None}


def check_links(formula: Formula, options: Mapping[str, Any]) -> None:
    given, isolates = weights_among(options), options.get("isolates", "zero")
    if isolates not in ("zero", "intercept"):
        raise unknown("treatment of isolates", isolates, ["zero", "intercept"])
    if formula.lagged and not given:
        raise InputError(
            "lag() in the formula averages a term over each row's neighbours, so it needs a Gaussian outcome and the "
            "weights among rows. Pass lag=W for the Durbin model or error=W for the Durbin error model. For lagged "
            "covariates alone, pass lag=W with priors=Priors(rho=0)."
        )
    if isolates != "zero" and not ("lag" in given or formula.lagged):
        raise InputError("isolates= concerns rows without a neighbour in lag=, and there is no lag. Leave it out.")


def resolvents_of(given: Mapping[str, Weights], whole: pd.DataFrame, keep: Array) -> dict[str, Resolvent]:
    """By option, the row-standardised weights among the kept rows. Weights that serve both are read once."""
    read: dict[int, Resolvent] = {}
    for option, weights in given.items():
        if id(weights) not in read:
            read[id(weights)] = _resolvent(option, weights, whole, keep)
    return {option: read[id(weights)] for option, weights in given.items()}


def _resolvent(option: str, weights: Weights, whole: pd.DataFrame, keep: Array) -> Resolvent:
    matrix = row_standardise(row_weights(weights, whole, keep))
    if not matrix.nnz:
        raise InputError(
            f"No row has a neighbour in {option}=. Widen the kernel's threshold, or leave the {option} out."
        )
    if isinstance(weights, Areas) and len(weights.ids) == matrix.shape[0]:
        shared = resolvent_of(weights)
        if not (shared.matrix != matrix).nnz:
            return shared  # which may already have its log-determinants
    return Resolvent(matrix)


def with_ids(table: pd.DataFrame, given: Mapping[str, Weights], whole: pd.DataFrame, keep: Array) -> pd.DataFrame:
    """The cleaned table with any column by which it met the weights, so that later weights can find its rows too."""
    for weights in given.values():
        if (ids := id_column_of(weights, whole)) is not None and ids.name not in [*table, *table.index.names]:
            table = table.copy(deep=False)
            table[ids.name] = ids[keep]
    return table


def treat_isolates(encoder: Encoder, resolvents: Mapping[str, Resolvent], index: pd.Index) -> Encoder:
    """Spatial errors alone need no treatment: a row without a neighbour has an independent error."""
    if not ("lag" in resolvents or encoder.formula.lagged):
        return encoder
    isolated = index[np.diff(next(iter(resolvents.values())).matrix.indptr) == 0]
    if not len(isolated):
        return encoder.using(isolates="zero")
    if encoder.isolates == "zero":
        harm = "rho depend on the origin of the outcome" if "lag" in resolvents else "lag(x) depend on the origin of x"
        warn(
            f"{len(isolated):,} of the {len(index):,} rows ({examples(isolated)}) have no neighbour. Their lag is 0, "
            f'which makes {harm}. isolates="intercept" removes that dependence.'
        )
    return encoder
