"""Tables with one number for each stratum, such as a standard population or reference rates, and their join to rows."""

from typing import Any

import numpy as np
import pandas as pd

from spmlm_pymc._frames import folded
from spmlm_pymc._messages import InputError, examples
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.estimates.domains import not_negative
from spmlm_pymc.formulas.transforms import label
from spmlm_pymc.mappers.levels import distinct
from spmlm_pymc.tables import complete_rows, read_table


def read_strata(given: Any, rows: pd.DataFrame) -> pd.DataFrame:
    """A table, a file or a Series, with its columns named as those of the rows. A named index counts as columns."""
    labels = [name for name in rows if rows[name].dtype.kind not in "iuf"]
    table = given.to_frame("value") if isinstance(given, pd.Series) else read_table(given, labels=labels)
    table = table.reset_index([name for name in table.index.names if name is not None and name not in table])
    known = {folded(name): name for name in rows if name not in table}
    return table.dropna(axis=1, how="all").rename(columns=lambda name: known.get(folded(name), name))


def by_stratum(table: pd.DataFrame, strata: list[str], value: str, role: str) -> tuple[pd.DataFrame, Array]:
    """The checked columns of the strata, and the number for each."""
    remedy = f"Fill them in, or take those rows out of {role}=."
    cleaned, _ = complete_rows(table, [*strata, value], labels=strata, missing="raise", remedy=remedy, drop_totals=True)
    keys = _keys(cleaned[strata])
    if keys.has_duplicates:
        twice = keys[keys.duplicated()].unique()
        raise InputError(
            f"{len(twice):,} strata ({_shown(twice)}) are in {role}= more than once. Give it one row for each stratum."
        )
    return cleaned[strata], not_negative(cleaned[value], f"values of {role}= in")


def find_strata(rows: pd.DataFrame, strata: pd.DataFrame, role: str, remedy: str) -> Array:
    """Each row's position among the strata. Values match if they are written alike, as 3, 3.0 and "3" are."""
    keys = _keys(rows)
    if (lost := (found := _keys(strata).get_indexer(keys)) < 0).any():
        raise InputError(
            f"{lost.sum():,} of the {len(rows):,} rows are in strata of {examples(rows)} that {role}= lacks "
            f"({_shown(keys[lost].unique())}). It has {_shown(_keys(strata))}. {remedy}"
        )
    return found


def _keys(table: pd.DataFrame) -> pd.MultiIndex:
    columns = (distinct(table[name]) for name in table)
    levels, codes = zip(
        *((np.array(list(map(label, values)), dtype=object), at) for values, at in columns), strict=True
    )
    return pd.MultiIndex(levels, codes)


def _shown(keys: pd.MultiIndex) -> str:
    return examples(", ".join(key) for key in keys)
