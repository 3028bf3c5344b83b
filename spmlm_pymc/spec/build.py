"""The door: a formula, a table and options are checked once, on the way to a ModelSpec."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spmlm_pymc._limits import serial_blas
from spmlm_pymc._messages import InputError, examples, unknown, warn
from spmlm_pymc._types import Array
from spmlm_pymc.formulas import Formula
from spmlm_pymc.geography import Areas, row_standardise, row_weights
from spmlm_pymc.linalg import Resolvent
from spmlm_pymc.spec.assemble import assemble
from spmlm_pymc.spec.encoding import ISOLATE, Encoder
from spmlm_pymc.spec.families import FAMILIES, never_varies
from spmlm_pymc.spec.model import ModelSpec
from spmlm_pymc.spec.partitions import as_partitions, summarise
from spmlm_pymc.spec.priors import Priors
from spmlm_pymc.spec.rows import CrossProducts, Rows
from spmlm_pymc.structures import IID, Structure, resolvent_of
from spmlm_pymc.tables import read_table


@serial_blas()
def build_spec(
    formula: str,
    data: Any,
    *,
    effects: Mapping[str, Structure] | None = None,
    lag: Any = None,
    isolates: str = "zero",
    family: str = "gaussian",
    trials: str | None = None,
    offset: str | None = None,
    priors: Priors | str | None = None,
    missing: str = "drop",
    event: object = None,
) -> ModelSpec:
    """The arguments are those of `multilevel`."""
    parsed = Formula.parse(formula)
    _check_options(family, lag, isolates, trials)
    roles = {role: column for role, column in (("trials", trials), ("offset", offset)) if column is not None}
    for role, column in roles.items():
        if not isinstance(column, str):
            raise InputError(f"{role}= takes a column's name, not a {type(column).__name__}. Add it to the table.")
    encoder = Encoder(parsed, FAMILIES[family], _structures(parsed, effects), roles, isolates, missing)
    priors = priors if isinstance(priors, Priors) else Priors("default" if priors is None else priors)

    if (partitions := as_partitions(data, additive=family == "gaussian" and lag is None)) is not None:
        encoder, products, sample = summarise(encoder, partitions)
        return assemble(encoder, products, priors, sample)

    whole = read_table(data, labels=parsed.labels)
    table, keep = encoder.clean(whole)
    resolvent = None if lag is None else _resolvent(lag, whole.index, keep)
    if resolvent is not None:
        encoder = _treat_isolates(encoder, table.index[np.diff(resolvent.matrix.indptr) == 0], len(table))
    encoder, rows = encoder.fit(table, resolvent and resolvent.matrix, event)
    if len(set(encoder.coefficients)) < len(encoder.coefficients):
        raise InputError(f'isolates="intercept" adds a coefficient {ISOLATE!r}. Rename the column of that name.')
    _check_outcome(rows, parsed.outcome, trials is not None)
    products = CrossProducts.of(rows, encoder.sizes, encoder.centre(rows))
    return assemble(encoder, products, priors, table, rows, resolvent)


def _check_options(family: str, lag: Any, isolates: str, trials: str | None) -> None:
    if family not in FAMILIES:
        raise unknown("family", family, FAMILIES)
    if isolates not in ("zero", "intercept"):
        raise unknown("treatment of isolates", isolates, ["zero", "intercept"])
    if lag is not None and family != "gaussian":
        raise InputError(
            f'A lag among rows needs family="gaussian", not "{family}": ρWy has no meaning under a link. '
            "Leave out lag=, and put the dependence in the areas' effects, with Leroux or SAR."
        )
    if lag is None and isolates != "zero":
        raise InputError("isolates= concerns rows without a neighbour in lag=, and there is no lag. Leave it out.")
    if (trials is None) == (family == "binomial"):
        raise InputError('family="binomial" and trials= go together. For one trial a row, use family="bernoulli".')


def _structures(formula: Formula, effects: Mapping[str, Structure] | None) -> dict[str, Structure]:
    effects = {} if effects is None else effects
    if not isinstance(effects, Mapping):
        raise InputError('effects= maps each group to a structure, as in effects={"district": Leroux(areas)}.')
    for name, structure in effects.items():
        if name not in formula.groups:
            raise InputError(f"{unknown('group', name, formula.groups)} A group needs a term such as (1 | {name}).")
        if not isinstance(structure, Structure):
            raise InputError(f"The effects of {name!r} need a structure such as Leroux(areas), not {structure!r}.")
    for name in formula.groups:
        if name == "e" or "/" in name:
            raise InputError(f"A group cannot be called {name!r}, as its variance would be 'sigma2_{name}'. Rename it.")
    return {name: effects.get(name, IID()) for name in formula.groups}


def _resolvent(lag: Any, index: pd.Index, keep: Array) -> Resolvent:
    weights = row_standardise(row_weights(lag, index, keep))
    if not weights.nnz:
        raise InputError("No row has a neighbour in lag=. Widen the kernel's threshold, or leave the lag out.")
    unchanged = isinstance(lag, Areas) and keep.all() and lag.ids.equals(index)
    return resolvent_of(lag) if unchanged else Resolvent(weights)


def _treat_isolates(encoder: Encoder, isolated: pd.Index, n: int) -> Encoder:
    if not len(isolated):
        return replace(encoder, isolates="zero")
    if encoder.isolates == "zero":
        warn(
            f"{len(isolated):,} of the {n:,} rows ({examples(isolated)}) have no neighbour. Their lag is 0, which "
            'makes rho depend on the origin of the outcome. isolates="intercept" removes that dependence.'
        )
    return encoder


def _check_outcome(rows: Rows, name: str, counts_successes: bool) -> None:
    if counts_successes and (rows.y == rows.trials).all():
        raise never_varies(name, "the number of trials", len(rows))
    if not rows.y.any() or (np.ptp(rows.y) == 0 and np.ptp(rows.trials) == 0):
        raise never_varies(name, f"{rows.y[0]:g}", len(rows))
