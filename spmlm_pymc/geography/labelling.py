"""Weights with an id for each row, from the ids that they came with and those that the user gave."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_integer_dtype
from scipy import sparse

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc.geography.ids import as_ids, locate, require_exact, vouch_for
from spmlm_pymc.geography.matrices import Weights, rearranged, to_matrix


class Listing(NamedTuple):
    """Weights and what their source says of their rows."""

    matrix: sparse.csr_array
    keys: pd.Index
    numbered: bool = False  # The keys only count the rows.
    unlisted: int = 0  # The islands that a list of links counts and cannot name.


def row_labels(ids: Any, size: int) -> pd.Index:
    """The user's `ids`, one for each row."""
    labels = as_ids(ids, "ids=")
    if len(labels) != size:
        raise InputError(f"ids= has {len(labels):,} values for {size:,} areas. Give one for each, in their order.")
    return labels


def labelled(source: Weights | Listing, ids: Any) -> tuple[sparse.csr_array, pd.Index]:
    """The matrix and the distinct ids of its rows."""
    listing = source if isinstance(source, Listing) else _listing(source)
    require_exact(listing.keys, "The list of areas")
    if ids is None:
        return _completed(listing) if listing.unlisted else (listing.matrix, listing.keys)
    labels = _distinct(row_labels(ids, len(listing.keys) + listing.unlisted))
    if listing.numbered:
        return listing.matrix, labels

    keys, match = listing.keys, locate(listing.keys, labels)
    # Keys that count up may be mere row numbers, for `ids` to name. Any others are ids, for `ids` to put in order.
    first = _first_number(keys, len(labels)) if keys.is_monotonic_increasing else None
    if (match.positions >= 0).all():
        vouch_for(match, keys, labels, "the weights' ids")
        places = match.positions
        if first is not None and keys.name is None and (places != keys - first).any():
            raise InputError(
                f"The weights are keyed {examples(keys, 3)} and ids= has those numbers in another order, which could "
                "rename the rows or reorder them. If the keys are the ids, leave ids= out. "
                "If they are row numbers, pass the weights as a matrix, such as graph.sparse."
            )
    elif first is not None:
        places = keys.to_numpy() - first
    else:
        strangers = keys[match.positions < 0]
        raise InputError(
            f"The weights have ids of their own, and {len(strangers)} of them are not in ids= "
            f"({examples(strangers)}). Leave ids= out, or list the same ids."
        )
    if len(set(places)) < len(places):
        raise InputError("Several of the weights' ids match the same value of ids=. Write them as the weights do.")
    positions = np.full(len(labels), -1)
    positions[places] = np.arange(len(places))
    return rearranged(listing.matrix, positions), labels


def _listing(source: Weights) -> Listing:
    matrix, keys = to_matrix(source)
    if keys is None:
        return Listing(matrix, pd.RangeIndex(matrix.shape[0]), numbered=True)
    # A Graph of a table without ids is keyed by row number, and must be treated with the same suspicion.
    counted = pd.RangeIndex(len(keys), name=keys.name)
    return Listing(matrix, counted if keys.equals(counted) else _distinct(as_ids(keys, "The weights' index")))


def _distinct(ids: pd.Index) -> pd.Index:
    if len(repeated := ids[ids.duplicated()].unique()):
        raise InputError(f"{len(repeated)} ids occur more than once ({examples(repeated)}). Give each area its own.")
    return ids


def _first_number(keys: pd.Index, size: int) -> int | None:
    """0 or 1 if the keys can only be read as counting `size` rows from there."""
    if not len(keys) or not is_integer_dtype(keys):
        return None
    starts = [first for first in (0, 1) if first <= keys.min() and keys.max() < first + size]
    return starts[0] if len(starts) == 1 else None


def _completed(listing: Listing) -> tuple[sparse.csr_array, pd.Index]:
    """Put back the islands that a list of links leaves out, where their ids can be told."""
    matrix, keys, _, unlisted = listing
    size = len(keys) + unlisted
    claim = f"The file counts {size:,} areas on line 1, and its links name only {len(keys):,}."
    if unlisted > len(keys):
        raise InputError(f"{claim} Correct that line, or pass ids= with every area if the others are islands.")
    if (first := _first_number(keys, size)) is None:
        warn(f"{claim} The other {unlisted:,} were left out: pass ids= with every area to keep them as islands.")
        return matrix, keys
    numbers = pd.Index(np.arange(first, first + size), name=keys.name)
    return rearranged(matrix, keys.get_indexer(numbers)), numbers
