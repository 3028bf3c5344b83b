"""Areas without a neighbour: telling of them, linking them and adding them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc.geography.ids import UNKNOWN, as_ids, is_row_numbers, locate, spelling
from spmlm_pymc.geography.matrices import rearranged
from spmlm_pymc.geography.network import Network
from spmlm_pymc.geography.symmetry import unstandardised


def report_gaps(network: Network) -> None:
    """Tell of islands and separate parts."""
    notes, islands, size = [], network.islands, len(network.ids)
    if len(islands):
        notes.append(f"have {counted(len(islands), 'island')} with no neighbour ({examples(islands)})")
    sizes = np.bincount(connected_components(network.weights, directed=False)[1])
    if len(parts := np.sort(sizes[sizes > 1])[::-1]) > 1:
        notes.append(f"fall into {len(parts)} separate parts (of {examples(parts)} areas)")
    if notes:
        remedy = " The method link_islands() joins each island to its nearest area." if len(islands) else ""
        if len(islands) > size / 2 and network.geometry is not None:
            remedy = " If gaps lie between the polygons, pass a tolerance= that spans them."
        warn(f"The {size} areas {' and '.join(notes)}. The models allow for this.{remedy}")


def linked(network: Network) -> Network:
    """The network with each island and its nearest area made neighbours, at the median weight."""
    from spmlm_pymc.geography.nearest import nearest_areas

    if network.geometry is None:
        raise InputError("Finding an island's nearest area needs a map. Attach it with Areas(weights, table=map).")
    islands = network.ids.get_indexer(network.islands)
    nearest = nearest_areas(network.geometry, islands)
    found = nearest >= 0
    if len(lost := network.islands[~found]):
        warn(f"{len(lost)} islands have no nearest area on the map, and remain islands ({examples(lost)}).")
    weights = unstandardised(network.weights)
    strength = np.full(found.sum(), np.median(weights.data) if weights.nnz else 1.0)
    links = sparse.csr_array((strength, (islands[found], nearest[found])), shape=weights.shape)
    return network.with_weights(weights.maximum(links.maximum(links.T)))


def added(network: Network, ids: Any) -> Network:
    """The network with further areas at the end, which have no links and no values."""
    if isinstance(ids, set | frozenset):
        ids = sorted(ids, key=str)
    given = as_ids([ids] if isinstance(ids, str) or not isinstance(ids, Iterable) else ids, "The list of islands")
    if not len(given):
        return network
    old, new = _of_one_kind(network.ids, given)
    if len(present := new[locate(new, old).positions != UNKNOWN]):
        raise InputError(
            f"{len(present):,} of the {len(new):,} ids are among the areas already ({examples(present)}). "
            "Pass only the ids that the areas lack."
        )
    every, size = old.append(new).rename(old.name), len(old)
    if is_row_numbers(old) and every.equals(pd.RangeIndex(len(every))):
        every = pd.RangeIndex(len(every))
    # NumPy's integers and booleans cannot be missing, and would turn into floats and objects.
    table = network.table.set_axis(old)
    for name in table.select_dtypes(["integer", "bool"]):
        table[name] = table[name].convert_dtypes()
    positions = np.concatenate([np.arange(size), np.full(len(new), -1)])
    return Network(rearranged(network.weights, positions), table.reindex(every).set_axis(every), network.tolerance)


def _of_one_kind(old: pd.Index, new: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Both as numbers if the old ones are and the new ones can be, else as text. The new ones become distinct."""
    if is_numeric_dtype(old) and not is_numeric_dtype(new):
        texts = [spelling(value).strip() for value in new]
        if all(text.isascii() and text.isdecimal() for text in texts):
            new = pd.Index([int(text) for text in texts])
    if is_numeric_dtype(old) != is_numeric_dtype(new):
        old, new = old.map(spelling), new.map(spelling)
    return old, new.unique()


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
