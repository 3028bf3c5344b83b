"""Matching the rows of a table to areas, by id."""

from decimal import ROUND_HALF_UP, Context, Decimal

import numpy as np
import pandas as pd
from pandas.api.types import is_integer_dtype, is_numeric_dtype

from spmlm_pymc._codes import codes_of
from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.geography.ids import (
    UNKNOWN,
    columns_holding,
    holds,
    is_row_numbers,
    locate,
    require_exact,
    same_ids,
    spelling,
    vouch_for,
)
from spmlm_pymc.geography.network import Network


def match_ids(values: pd.Series, areas: Network) -> Array:
    """The position among `areas.ids` of each row's id. No value may be missing."""
    codes, distinct = _distinct(values)
    require_exact(distinct, f"The column {values.name!r}")
    distinct = _labels_or_codes(distinct.tolist(), areas, values.name).rename(values.name)
    what = f"the {len(distinct):,} values of {values.name!r}"

    match = locate(distinct, areas.ids)
    if len(strangers := distinct[match.positions == UNKNOWN]):
        raise InputError(
            f"{len(strangers):,} of {what} are not among the areas ({examples(strangers)}). "
            + (_rounding(distinct, areas) or _remedy(distinct, strangers, areas))
        )
    vouch_for(match, distinct, areas.ids, what)
    if rounded := _rounding(distinct, areas):
        warn(rounded)
    _check_rival_columns(distinct, match.positions, areas)
    _note_shared_areas(distinct[~match.mended], match.positions[~match.mended])
    return match.positions[codes]


def _labels_or_codes(values: list[object], areas: Network, name: object) -> pd.Index:
    """The values of a labelled column as the map knows them. Any others stay as they are."""
    labels = pd.Index(values, tupleize_cols=False)
    if (codes := codes_of(values)) is None:
        return labels
    by_label, by_code = locate(labels, areas.ids).positions, locate(codes, areas.ids).positions
    if (named := by_label != UNKNOWN).any():
        if named.all() and (by_code != UNKNOWN).all() and (by_label != by_code).any():
            warn(
                f"The labels of {name!r} ({examples(labels, 3)}) and their codes ({examples(codes, 3)}) both fit the "
                "areas' ids, but as different areas. The labels were taken. For the codes, remove the labels."
            )
        return codes if not named.all() and (by_label == by_code)[named].all() and (by_code >= 0).all() else labels
    if (by_code == UNKNOWN).any():
        return labels if columns_holding(areas.table, labels) else codes
    # Codes are often serial numbers, which match by luck. The map's names can show that.
    holders = columns_holding(areas.table, labels)
    if holders and not any(same_ids(areas.table[column].iloc[by_code], labels) for column in holders):
        raise InputError(
            f"The codes of {name!r} fit the areas' ids, and its labels fit their column {holders[0]!r}, but the two "
            f"put rows in different areas. Pass id={holders[0]!r} to Areas, or drop that column if the codes are right."
        )
    return codes


def require_unrounded(values: pd.Series, areas: Network | None) -> None:
    """Refuse to fit groups whose ids were rounded, since that merges them."""
    distinct = _distinct(values)[1].rename(values.name)
    if not is_numeric_dtype(distinct):
        parts = [part for value in distinct.tolist() for part in str(value).split(":")]  # as in region:code
        require_exact(pd.Index(parts), f"The column {values.name!r}")
    if areas is not None and (rounded := _rounding(distinct, areas)):
        raise InputError(rounded)


def _distinct(values: pd.Series) -> tuple[Array, pd.Index]:
    codes, distinct = pd.factorize(values)
    return codes, distinct.astype(distinct.categories.dtype) if isinstance(distinct, pd.CategoricalIndex) else distinct


def _rounding(values: pd.Index, areas: Network) -> str | None:
    """Evidence that long ids were rounded and then read as numbers, which hides their notation.

    A spreadsheet shows at most 6 digits of a long number, and holds 15. So every value ends in zeros from there on,
    and most of the areas that would round to these values have no rows.
    """
    kept = 0
    for value in values.tolist():
        text = spelling(value).removesuffix(".0")
        if not (text.isascii() and text.isdecimal()) or text[0] == "0" or len(text) < 8:
            return None
        if (kept := max(kept, len(text.rstrip("0")))) > (15 if len(text) > 15 else 6):
            return None
    numbers = {Decimal(spelling(value)) for value in values.tolist()}
    rounded = Context(prec=kept or 1, rounding=ROUND_HALF_UP).create_decimal
    texts = map(spelling, areas.ids.tolist())
    merged = [text for text in texts if text.isascii() and text.isdecimal() and rounded(text) in numbers]
    if len(lost := [text for text in merged if Decimal(text) not in numbers]) <= len(merged) / 2:
        return None
    return (
        f"The values of {values.name!r} seem to have been rounded to {kept} digits, as by a spreadsheet "
        f"({examples(values, 3)}): the ids of {len(lost):,} other areas round to them ({examples(lost, 3)}). "
        "Export the ids again from their source, formatted as text."
    )


def _remedy(values: pd.Index, strangers: pd.Index, areas: Network) -> str:
    if columns := columns_holding(areas.table, values):
        best = values.name if values.name in columns else columns[0]
        return f"The areas' column {best!r} holds all of them: pass id={best!r}."
    if isinstance(areas.ids, pd.RangeIndex) and areas.ids.name is None:
        return (
            f"The areas have no ids, and are only numbered from {areas.ids[0]} to {areas.ids[-1]}: "
            "give Areas the id= of a column, or the ids= of the weights' rows."
        )
    return (
        f"The areas' ids are {examples(areas.ids)}. Correct those values, or drop their rows. If they are areas that "
        f"the map lacks, add them with areas.add_islands([{examples(strangers.tolist())}])."
    )


def _check_rival_columns(values: pd.Index, positions: Array, areas: Network) -> None:
    """Serial numbers match by luck, so a full match is no proof that the areas have the right ids."""
    table, name = areas.table, values.name
    used = (
        "row numbers, from 0" if is_row_numbers(areas.ids) else f"ids {areas.ids.name!r}" if areas.ids.name else "ids"
    )

    def is_rival(column: pd.Series) -> bool:
        return holds(column, values) and not same_ids(column.iloc[positions], values)

    if name in table.columns and holds(table[name], values):
        if not is_rival(table[name]):
            return
        raise InputError(
            f"The values of {name!r} fit the areas' column {name!r} as well as their {used}, and the two put rows in "
            f"different areas. Pass id={name!r} to Areas, or drop that column from the areas if it is not the one."
        )
    # A handful of values, as in a prediction, would be found in many a column.
    if name == areas.ids.name or not is_integer_dtype(areas.ids) or len(values) <= len(areas.ids) / 2:
        return
    serials = (column for _, column in table.items() if _serial(column))
    if (rival := next(filter(is_rival, serials), None)) is not None:
        warn(
            f"{name!r} was matched to the areas' {used}. Their column {rival.name!r} also holds every value, but "
            f"for other areas: if that is the right one, pass id={rival.name!r} to Areas."
        )
    elif is_row_numbers(areas.ids) and positions.min() > 0:
        warn(
            f"{name!r} was matched to the areas' {used}, and no row has a 0. If it counts from 1, every row is in "
            "the wrong area. Pass id= or ids= to Areas to settle this."
        )


def _serial(column: pd.Series) -> bool:
    """Whether a column could be a numbering of the areas."""
    return all(spelling(value).strip().isdecimal() for value in column.head(20)) and column.is_unique


def _note_shared_areas(values: pd.Index, positions: Array) -> None:
    """Areas with integer ids take "01" as quietly as "1", but a table that has both may mean two things."""
    shared = pd.Index(positions).duplicated(keep=False)
    if shared.any() and not is_integer_dtype(values):
        spellings = values[shared][np.argsort(positions[shared], kind="stable")]
        warn(f"{values.name!r} writes some ids in several ways, each taken as one area ({examples(spellings, 4)}).")
