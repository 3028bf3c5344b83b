"""Groups that have no map: their ids are the distinct values of a column."""

import numpy as np
import pandas as pd

from spmlm_pymc._types import Array


def distinct(values: pd.Series) -> tuple[pd.Index, Array]:
    """The sorted distinct values, and each row's position among them.

    Numbers sort and are labelled alike whether they came as text, floats or integers.
    """
    codes, found = pd.factorize(values, sort=True)
    if isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.ordered:
        return pd.Index(found, name=values.name), codes
    labels = pd.Index(found.tolist() if isinstance(found, pd.CategoricalIndex) else found, name=values.name)
    if pd.api.types.is_string_dtype(labels.dtype):
        labels = labels.astype(str)
        if labels.str.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d+)?").all() and pd.to_numeric(labels).is_unique:
            labels = pd.to_numeric(labels)
    if labels.dtype.kind in "fiu":
        numbers = np.asarray(labels.tolist())
        labels = pd.Index(numbers.astype(np.int64) if np.all(numbers % 1 == 0) else numbers, name=values.name)
    places, labels = pd.factorize(labels, sort=True)
    return labels.rename(values.name), places[codes]


def positions(values: pd.Series, ids: pd.Index) -> Array:
    """Each value's position among the ids. The values that are not there are numbered on from the last id."""
    labels, codes = distinct(values)
    found = ids.astype(object).get_indexer(labels.astype(object))
    found = np.where(found < 0, ids.astype(str).get_indexer(labels.astype(str)), found)
    found[found < 0] = len(ids) + np.arange(np.sum(found < 0))
    return found[codes]
