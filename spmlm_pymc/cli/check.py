"""`spmlm check`: how a table and a map match."""

from argparse import Namespace

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, examples
from spmlm_pymc._types import Array
from spmlm_pymc.cli.files import make_areas, open_map, open_table
from spmlm_pymc.geography import Areas
from spmlm_pymc.tables import complete_rows


def run(args: Namespace) -> None:
    source = open_map(args)
    if named := args.group or args.id:
        candidates = [named]
    else:
        candidates = list(source.columns.drop(source.geometry.name)) if isinstance(source, pd.DataFrame) else []
    table = open_table(args, candidates)
    group = args.group or _only_shared(table, candidates)
    ids = complete_rows(table, [group], labels=[group], drop_totals=True)[0][group]
    areas = make_areas(args, source, {group: ids})

    neighbours = np.diff(areas.network.weights.indptr)
    _say("Table", f"{len(table):,} rows, with {ids.nunique():,} values of {group!r}")
    _say("Map", repr(areas).removeprefix("Areas(").removesuffix(")"))
    _say("Neighbours", _spread(neighbours))
    _describe_match(np.bincount(areas.positions(ids), minlength=len(areas)), areas, len(table))


def _only_shared(table: pd.DataFrame, candidates: list[str]) -> str:
    shared = [name for name in table if name in candidates]
    if len(shared) != 1:
        problem = f"both have {examples(shared)}" if shared else "have no column of ids with the same name"
        raise InputError(
            f"The table and the map {problem}. Name the table's column of ids with --group. "
            f"It has {examples(table.columns, 12)}."
        )
    return shared[0]


def _describe_match(counts: Array, areas: Areas, n_rows: int) -> None:
    empty = areas.ids[counts == 0]
    _say("Matched", f"{counts.sum():,} of {n_rows:,} rows, in {len(areas) - len(empty):,} of {len(areas):,} areas")
    _say("Rows", _spread(counts[counts > 0]))
    if len(empty):
        _say("No rows", f"{len(empty):,} areas ({examples(empty)})")


def _spread(counts: Array) -> str:
    return f"median {np.median(counts):,g} an area, least {counts.min():,}, most {counts.max():,}"


def _say(label: str, text: str) -> None:
    print(f"{label + ':':<12}{text}")
