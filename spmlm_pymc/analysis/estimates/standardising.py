"""Direct standardisation: every domain gets the mix of strata, such as ages, that a standard population has."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.estimates.domains import Domains
from spmlm_pymc.analysis.estimates.population import REMEDY, Population
from spmlm_pymc.analysis.estimates.strata import by_stratum, find_strata, read_strata
from spmlm_pymc.analysis.prediction.measures import predictor_columns, unit_columns
from spmlm_pymc.analysis.prediction.scenarios import spills
from spmlm_pymc.tables import complete_rows


def standardised(population: Population, standard: Any) -> Population:
    """The same rows, where those of stratum k have the weight Wₖ/ΣW together in every domain.

    A column that is also among `by` is not standardised: each of its values gets its own part of the standard.
    """
    given = read_strata(standard, population.visible.iloc[:0])
    strata, weight = _columns(population, given)
    table, weights = by_stratum(given, strata, weight, "standard")
    rows = _strata_of(population, strata)
    codes = find_strata(rows, table, "standard", "Add them to it, with a weight of 0 if they are not to count.")
    if len(absent := np.setdiff1d(np.flatnonzero(weights), codes)):
        names = pd.MultiIndex.from_frame(table.iloc[absent]) if len(strata) > 1 else table.iloc[absent, 0]
        raise InputError(
            f"{len(absent):,} of the standard's {len(table):,} strata ({examples(names)}) are in no row. Spell them as "
            "the rows do, or merge them with their neighbours."
        )
    if not set(strata) & set(predictor_columns(population.encoder)):
        warn(
            f"The model does not read {examples(strata)}, so it knows no rates by those strata, and the standard "
            "only reweights the rows. To adjust for them, add them to the formula."
        )

    domains = population.domains
    fixed = Domains.crossed([pd.factorize(table[name])[::-1] for name in strata if name in population.by], len(table))
    parts = fixed.codes[codes[np.unique(domains.codes, return_index=True)[1]]]
    wanted = (parts[:, None] == fixed.codes) * weights  # (domains, strata)
    if len(empty := domains.labels[~wanted.any(axis=1)]):
        raise InputError(f"The standard has no weight for {examples(empty)}. Give it some, or leave those rows out.")
    missing = wanted > 0
    missing[domains.codes, codes] = False
    if missing.any():
        population, codes = _completed(population, rows, codes, missing)
    homes = population.domains.codes
    cells = Domains(pd.RangeIndex(wanted.size), homes * len(table) + codes)
    shares = cells.shares(population.sizes, population.shares) * wanted[homes, codes] / wanted.sum(axis=1)[homes]
    return replace(population, strata=[name for name in strata if name not in population.by], standard_weights=shares)


def _columns(population: Population, standard: pd.DataFrame) -> tuple[list[str], str]:
    """The strata are the columns that the rows have too, and that do not count people or cases."""
    encoder, names = population.encoder, list(standard.columns)
    predictors, counts = predictor_columns(encoder), [*unit_columns(encoder), *encoder.formula.response.columns]
    available = [*population.table, *(() if population.whole is None else population.whole)]
    strata = [
        name for name in names if name in predictors or (name in available and name not in [*counts, population.size])
    ]
    others = [name for name in names if name not in strata]
    if not others:
        others = [name for name in names if name not in predictors and standard[name].dtype.kind in "iuf"]
    if len(others) != 1 or len(names) < 2:
        raise InputError(
            f"standard= needs the strata's columns, named as in the rows ({examples(available, 12)}), and exactly one "
            f"more with their weights. It has {examples(names, 12)}. A fit keeps only the columns that its model reads."
        )
    return [name for name in names if name != others[0]], others[0]


def _strata_of(population: Population, strata: list[str]) -> pd.DataFrame:
    table = population.table
    if others := [name for name in strata if name not in table]:
        found, _ = complete_rows(population.whole, others, labels=others, missing="raise", remedy=REMEDY)
        table = table.assign(**{name: found[name].array for name in others})
    return table[strata]


def _completed(population: Population, rows: pd.DataFrame, codes: Array, missing: Array) -> tuple[Population, Array]:
    """Where a domain lacks a stratum, its own rows stand in, with that stratum's values in their columns."""
    spec, domains, strata = population.spec, population.domains, list(rows)
    lacking = domains.labels[missing.any(axis=1)]
    fact = f"{len(lacking):,} of the {len(domains.labels):,} estimates ({examples(lacking)}) lack rows in some strata"
    if spills(spec) or not set(strata) <= set(predictor_columns(population.encoder)):
        why = "Under a lag no row can be added" if spills(spec) else "The model does not read all their columns"
        raise InputError(f"{fact}. {why}, so they cannot be predicted. Add those rows, or merge strata.")
    if set(predictor_columns(population.encoder)) - {*strata, *population.by}:
        warn(f"{fact}. There the model predicts for their other rows, with {examples(strata)} set to the stratum's.")
    copied, added = np.nonzero(missing[domains.codes])
    examples_of = np.zeros(missing.shape[1], dtype=int)
    examples_of[codes] = np.arange(len(codes))
    extra = population.table.iloc[copied].assign(**{name: rows[name].array.take(examples_of[added]) for name in strata})
    grown = replace(
        population,
        table=pd.concat([population.table, extra]),
        domains=domains._replace(codes=np.append(domains.codes, domains.codes[copied])),
        sizes=np.append(population.sizes, np.zeros(len(copied))),
        copies=np.append(population.copies, np.ones(len(copied))),
        shares=np.append(population.shares, domains.shares(population.sizes, population.shares)[copied]),
    )
    return grown, np.append(codes, added)
