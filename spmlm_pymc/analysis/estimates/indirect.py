"""Indirect standardisation: the cases that each area would have at the rates of a reference."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.estimates.domains import By, Domains, column_names, in_order, not_negative, require_name
from spmlm_pymc.analysis.estimates.strata import by_stratum, find_strata, read_strata
from spmlm_pymc.mappers.levels import distinct
from spmlm_pymc.tables import complete_rows, read_table


def expected_counts(
    data: Any, cases: str, *, population: str, strata: str | Sequence[str], by: By, rates: Any = None
) -> pd.DataFrame:
    """Each area's `observed` and `expected` cases, and its `population`, indexed by `by`.

    The expected cases are the sum of each stratum's people times that stratum's reference rate. As the exposure of a
    Poisson model they give relative risks that are adjusted for the strata.

    Parameters
    ----------
    data
        A DataFrame or a file's path, with a row for each area and stratum, or with several.
    cases, population
        The columns of cases, and of people or person-years. An area with a missing count gets NaN as `observed`.
    strata
        The columns to adjust for, such as age and sex.
    by
        The column of the areas, or a list such as area and year. The rates are the same in all years, unless the year
        is among the `strata` too.
    rates
        A table with the strata's columns and one more, of the cases for one person. By default the rates of all rows
        together, so that the expected cases sum to the observed ones.

    Examples
    --------
    >>> rows = pd.DataFrame({"area": list("aabb"), "age": ["young", "old"] * 2})
    >>> rows = rows.assign(deaths=[1, 8, 3, 4], people=[100, 200, 300, 100])
    >>> expected_counts(rows, "deaths", population="people", strata="age", by="area").loc["a"].to_dict()
    {'observed': 9.0, 'expected': 9.0, 'population': 300.0}
    """
    require_name("cases", cases)
    require_name("population", population)
    strata, by = column_names(strata, "strata"), column_names(by)
    labels = list(dict.fromkeys([*by, *strata]))
    if clash := {cases, population} & set(labels):
        raise InputError(f"{examples(clash)} counts cases or people, so it cannot also be among by= or strata=.")
    remedy = "The expected counts of their areas would be too low. Fill them in, or drop them yourself."
    checks: dict[str, Any] = {"labels": labels, "optional": [cases], "missing": "raise", "remedy": remedy}
    table, _ = complete_rows(read_table(data, labels=labels), [*labels, cases, population], drop_totals=True, **checks)
    counts, people = not_negative(table[cases], "cases"), not_negative(table[population], "populations")
    if rates is None:
        each = _own_rates(Domains.crossed([distinct(table[name]) for name in strata], len(table)), counts, people)
    else:
        each = _given_rates(table[strata], rates)
    if len(nobody := table.index[(people == 0) & (counts > 0)]):
        warn(
            f"{len(nobody):,} rows ({examples(nobody)}) have cases but no population. They count, and none is expected."
        )

    areas = Domains.crossed([in_order(table[name]) for name in by], len(table))
    columns = {"observed": counts, "expected": people * each, "population": people}
    found = pd.DataFrame({name: areas.sum(values) for name, values in columns.items()}, areas.labels)
    if len(gaps := found.index[found["observed"].isna()]):
        own = " The reference rates come from the other rows, and are too high if small counts were withheld."
        warn(
            f"{np.isnan(counts).sum():,} rows have no {cases!r}, so `observed` is missing for {len(gaps):,} of the "
            f"{len(found):,} values of by= ({examples(gaps)})." + own * (rates is None)
        )
    elif rates is not None:
        _note_level(found)
    return found


def _own_rates(strata: Domains, counts: Array, people: Array) -> Array:
    """Each row's rate: that of its stratum, in all rows whose count is known."""
    known = ~np.isnan(counts)
    cases, exposed = strata.sum(np.where(known, counts, 0)), strata.sum(people * known)
    if len(lost := strata.labels[(exposed == 0) & ((cases > 0) | (strata.sum(people) > 0))]):
        raise InputError(
            f"{len(lost):,} strata ({examples(lost)}) have no row with both a population and a count, so they have no "
            "rate. Merge them with others, or pass rates=."
        )
    return np.divide(cases, exposed, out=np.zeros(len(cases)), where=exposed > 0)[strata.codes]


def _given_rates(rows: pd.DataFrame, rates: Any) -> Array:
    table = read_strata(rates, rows)
    if len(others := [name for name in table if name not in rows]) != 1 or not len(rows.columns):
        raise InputError(
            f"rates= needs the strata's columns ({examples(rows)}) and exactly one more, with the cases for one "
            f"person. It has {examples(table, 12)}."
        )
    strata, values = by_stratum(table, list(rows), others[0], "rates")
    return values[find_strata(rows, strata, "rates", "Add their rates, or spell the strata alike.")]


def _note_level(found: pd.DataFrame) -> None:
    observed, expected = found["observed"].sum(), found["expected"].sum()
    if expected > 20 * (observed + 1):
        warn(
            f"At these rates {expected:,.0f} cases are expected, and {observed:,.0f} were observed. rates= takes the "
            "cases for one person. If yours are per 1,000 or per 100,000, divide them by that."
        )
