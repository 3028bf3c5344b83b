"""Align the weights with the table's rows, and deal with rows that have no neighbour."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, examples, unknown, warn
from spmlm_pymc._types import Array
from spmlm_pymc.formulas import Formula
from spmlm_pymc.geography import Areas, Weights, row_standardise, row_weights
from spmlm_pymc.geography.panel import note_misordered_panel, panel_areas
from spmlm_pymc.geography.rows import id_column_of
from spmlm_pymc.linalg import Resolvent
from spmlm_pymc.priors import Priors
from spmlm_pymc.spec.dependence import PARAMETERS
from spmlm_pymc.spec.encoding import Encoder
from spmlm_pymc.spec.gaps import lacks_outcome, usable_rows
from spmlm_pymc.spec.panels import panel_resolvent
from spmlm_pymc.structures import resolvent_of

T = TypeVar("T")


def weights_among(options: Mapping[str, Any]) -> dict[str, Weights]:
    """The weights that the user gave, by option."""
    return {option: options[option] for option in PARAMETERS if options.get(option) is not None}


def check_links(formula: Formula, options: Mapping[str, Any]) -> None:
    given, isolates = weights_among(options), options.get("isolates", "zero")
    if isolates not in ("zero", "intercept"):
        raise unknown("treatment of isolates", isolates, ["zero", "intercept"])
    if formula.lagged and not given:
        raise InputError(
            "lag() in the formula averages a term over each row's neighbours, so it needs a continuous outcome and "
            "weights among rows. Pass lag=W for the Durbin model or error=W for the Durbin error model. For lagged "
            f"covariates alone (SLX), pass lag=W and add - lag({formula.outcome}) to the formula."
        )
    if not formula.lags.of_outcome and not ("lag" in given and formula.lagged):
        raise InputError(
            f"- lag({formula.outcome}) takes the outcome's lag out of a Durbin model, which leaves the lagged "
            "covariates alone (SLX). So it needs lag=W, and a term such as lag(x)."
        )
    if options.get("within") is not None and not given:
        raise InputError("within= says in which rows the weights of lag= or error= apply. Pass one of those too.")
    if isolates != "zero" and not ("lag" in given or formula.lagged):
        raise InputError("isolates= concerns rows without a neighbour in lag=, and there is no lag. Leave it out.")


def without_outcome_lag(priors: Priors) -> Priors:
    """The priors of an SLX model, in which ρ is 0."""
    if priors.rho not in (None, 0):
        raise InputError("The formula takes away the outcome's lag, and Priors gives rho a prior. Keep one of them.")
    return replace(priors, rho=0)


def id_names(given: Mapping[str, Weights], encoder: Encoder) -> list[str]:
    """The columns of a panel's file whose text is to stay as written, as far as they are known before it is read."""
    if "within" not in encoder.roles:
        return []
    names = [one.ids.name for one in given.values() if isinstance(one, Areas) and one.ids.name is not None]
    return list(encoder.formula.in_panel(names, encoder.roles["within"]).panel)


def areas_of(given: Mapping[str, Weights], whole: pd.DataFrame, within: str, formula: Formula) -> dict[str, Areas]:
    """By option, the weights among a panel's areas. Their ids are named after the table's column of areas."""
    return _once_each(given, lambda weights: panel_areas(weights, whole, within, formula.labels))


def panel_resolvents(areas: Mapping[str, Areas], table: pd.DataFrame, within: str) -> dict[str, Resolvent]:
    """By option, the row-standardised weights among the rows of a panel's cleaned table."""
    return _once_each(areas, lambda one: panel_resolvent(one, table[one.ids.name], table[within]))


def cleaned_with_weights(
    encoder: Encoder, given: Mapping[str, Weights], whole: pd.DataFrame
) -> tuple[Encoder, pd.DataFrame, Array, dict[str, Resolvent]]:
    """The cleaned table, which rows of the whole it holds, and by option the row-standardised weights among them.

    The encoder learns by which columns a panel's rows find their neighbours, and whether there are isolates.
    """
    if not given:
        return encoder, *encoder.clean(whole), {}
    if within := encoder.roles.get("within"):
        areas = areas_of(given, whole, within, encoder.formula)
        encoder = replace(encoder, formula=encoder.formula.in_panel((one.ids.name for one in areas.values()), within))
    table, keep = usable_rows(encoder, whole, *encoder.clean(whole))
    if within:
        resolvents = panel_resolvents(areas, table, within)
    else:
        resolvents = _once_each(given, lambda weights: _resolvent(weights, whole, keep))
    for option, weights in resolvents.items():
        if not weights.matrix.nnz:
            raise InputError(
                f"No row has a neighbour in {option}=. Widen the kernel's threshold, or leave the {option} out."
            )
    return _treat_isolates(encoder, resolvents, table), table, keep, resolvents


def _once_each(given: Mapping[str, Any], read: Callable[[Any], T]) -> dict[str, T]:
    """What `read` makes of each option's weights. Weights that serve both options are read once."""
    found = {key: read(weights) for key, weights in {id(one): one for one in given.values()}.items()}
    return {option: found[id(weights)] for option, weights in given.items()}


def _resolvent(weights: Weights, whole: pd.DataFrame, keep: Array) -> Resolvent:
    matrix = row_standardise(row_weights(weights, whole, keep))
    note_misordered_panel(weights, whole)
    if isinstance(weights, Areas) and len(weights.ids) == matrix.shape[0]:
        shared = resolvent_of(weights)
        if not (shared.matrix != matrix).nnz:
            return shared  # which may already have its log-determinants
    return Resolvent(matrix)


def with_ids(table: pd.DataFrame, given: Mapping[str, Weights], whole: pd.DataFrame, keep: Array) -> pd.DataFrame:
    """The cleaned table, with any column that holds the weights' ids. Later weights then find its rows too."""
    for weights in given.values():
        if (ids := id_column_of(weights, whole)) is not None and ids.name not in [*table, *table.index.names]:
            table = table.copy(deep=False)
            table[ids.name] = ids[keep]
    return table


def _treat_isolates(encoder: Encoder, resolvents: Mapping[str, Resolvent], table: pd.DataFrame) -> Encoder:
    """Spatial errors alone need no treatment: a row without a neighbour has an independent error."""
    if not ("lag" in resolvents or encoder.formula.lagged):
        return encoder
    index, alone = table.index, np.diff(next(iter(resolvents.values())).matrix.indptr) == 0
    isolated = index[alone & ~lacks_outcome(encoder, table)]
    if not len(isolated):
        return encoder.using(isolates="zero")
    if encoder.isolates == "zero":
        harm = "rho depend on the origin of the outcome" if "lag" in resolvents else "lag(x) depend on the origin of x"
        warn(
            f"{len(isolated):,} of the {len(index):,} rows ({examples(isolated)}) have no neighbour. Their lag is 0, "
            f'which makes {harm}. isolates="intercept" removes that dependence.'
        )
    return encoder
