"""Find the areas of a panel's rows in the weights among those areas."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from spmlm_pymc._frames import folded
from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.geography.areas import Areas
from spmlm_pymc.geography.ids import UNKNOWN, is_row_numbers, locate, require_exact, vouch_for
from spmlm_pymc.geography.matrices import Weights, checked
from spmlm_pymc.geography.network import Network
from spmlm_pymc.geography.rows import keyed


def panel_areas(weights: Weights, table: pd.DataFrame, within: str, preferred: Collection[str] = ()) -> Areas:
    """The weights as areas without a map, whose ids are named after the table's column that holds them.

    That is the column with the ids' own name. Without one, it is the only column whose values are all ids, or the only
    such column among the `preferred`.
    """
    matrix, origin = keyed(weights)
    if origin is None or origin.keys.nlevels > 1:
        raise InputError(
            "With within= the weights are among areas, and each row finds its area by id. These weights have no ids. "
            'Pass Areas(matrix, ids=..., id="state"), where id= names the table\'s column of areas. If the weights are '
            "among the rows themselves, leave out within=."
        )
    keys, columns = origin.keys, _columns(table)
    columns = {name: column for name, column in columns.items() if folded(name) != folded(within)}
    names = [name for name in columns if name == keys.name]
    names = names or [name for name in columns if keys.name is not None and folded(name) == folded(keys.name)]
    if len(names) != 1:
        names = [name for name, column in columns.items() if _holds_only(column, keys)]
        names = [name for name in names if name in preferred] or names
        if len(names) != 1:
            found = f"{examples(names)} all hold" if names else "no column holds"
            raise InputError(
                f"With within= each row finds its area by id, and {found} the ids of the weights ({examples(keys, 3)})."
                ' Name the table\'s column of areas, as in Areas(weights, id="state").'
            )
        if keys.dtype.kind in "iuf":  # Numbers may agree by chance.
            numbered = " They only number the areas from 0, in the order of the weights." * is_row_numbers(keys)
            warn(
                f"Took the column {names[0]!r} for the ids of the weights.{numbered} "
                f"To confirm that, pass Areas(weights, id={names[0]!r})."
            )
    ids = pd.Index(keys.to_numpy(), name=str(names[0]).strip())
    return Areas.of(Network(checked(matrix, keys), pd.DataFrame(index=ids)))


def area_positions(areas: Areas, values: pd.Series) -> Array:
    """The position of each row's area among the ids."""
    codes, found = pd.factorize(values)
    labels, what = pd.Index(np.asarray(found).tolist(), tupleize_cols=False), f"the values of {values.name!r}"
    require_exact(labels, f"Column {values.name!r}")
    match = locate(labels, areas.ids)
    if len(strangers := labels[match.positions == UNKNOWN]):
        raise InputError(
            f"{len(strangers):,} of the {len(labels):,} values of {values.name!r} ({examples(strangers)}) are not "
            f"among the areas of the weights ({examples(areas.ids, 3)}). Correct them, or drop their rows."
        )
    vouch_for(match, labels, areas.ids, what)
    return match.positions[codes]


def note_misordered_panel(weights: Weights, table: pd.DataFrame) -> None:
    """Note a Kronecker product, I ⊗ W or W ⊗ I, that is taken by position for a panel whose rows are in another order.

    Such weights fit a balanced panel only if they link the same pairs of areas in each period, and no two periods.
    """
    matrix, origin = keyed(weights)
    size, links = len(table), matrix.tocoo()
    if matrix.shape[0] != size or not (origin is None or is_row_numbers(origin.keys)) or not links.nnz:
        return
    if origin is not None and not table.index.equals(origin.keys):
        return
    places, most = np.arange(size), min(connected_components(matrix, directed=False)[0], size // 3)
    for count in (one for one in range(2, most + 1) if size % one == 0):
        if _repeats(links, *np.divmod(places, size // count)) or _repeats(links, *np.divmod(places, count)[::-1]):
            panels = _panels(table, count)
            if panels and not any(_repeats(links, *codes) for codes in panels.values()):
                period, area = next(iter(panels))
                warn(
                    f"The weights repeat one block {count:,} times, as a Kronecker product for a panel does. But they "
                    f"do not link the same values of {area!r} within each {period!r}, so the rows seem to be in "
                    "another order, and the dependence would be estimated wrongly. Pass the weights among the areas, "
                    f"with within={period!r}."
                )
                return


def _repeats(links: sparse.coo_array, period: Array, area: Array) -> bool:
    """Whether the links stay within periods, and join the same areas in each."""
    if not np.array_equal(period[links.row], period[links.col]):
        return False
    _, counts = np.unique(area[links.row] * np.int64(len(area)) + area[links.col], return_counts=True)
    return bool((counts == period.max() + 1).all())


def _panels(table: pd.DataFrame, n_periods: int) -> dict[tuple[Any, Any], tuple[Array, Array]]:
    """The codes of each pair of columns that could be the period and the area of a balanced panel."""
    coded = {name: pd.factorize(column)[0] for name, column in _columns(table).items() if _is_plain(column)}
    periods = {name: codes for name, codes in coded.items() if codes.min() == 0 and codes.max() + 1 == n_periods}
    areas = {name: codes for name, codes in coded.items() if (codes.max() + 1) * n_periods == len(table)}
    return {
        (first, second): (period, area)
        for first, period in periods.items()
        for second, area in areas.items()
        if area.min() == 0 and len(np.unique(area * n_periods + period)) == len(table)
    }


def _columns(table: pd.DataFrame) -> dict[Any, pd.Series]:
    """The table's columns, and the named levels of its index."""
    levels = {name: table.index.get_level_values(name).to_series() for name in table.index.names if name is not None}
    return levels | dict(table.items())


def _is_plain(column: pd.Series) -> bool:
    """Whether a column holds single values, and not shapes, lists or the like."""
    return column.dtype.name != "geometry" and (column.dtype != object or column.map(pd.api.types.is_scalar).all())


def _holds_only(column: pd.Series, ids: pd.Index) -> bool:
    """Whether a column has most of the ids, and nothing else."""
    if not _is_plain(column) or not len(ids) / 2 < len(values := column.dropna().unique()) <= len(ids):
        return False
    return bool((locate(pd.Index(np.asarray(values).tolist()), ids).positions != UNKNOWN).all())
