"""The files that a command reads and writes."""

import os
import tempfile
import warnings
from argparse import Namespace
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from spmlm_pymc._files import require_netcdf, require_page
from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc.geography import Areas
from spmlm_pymc.geography.files import read_source
from spmlm_pymc.geography.ids import columns_holding
from spmlm_pymc.tables import complete_rows, read_table, write_table
from spmlm_pymc.tables.reading import GIS_SUFFIXES

_NAME_CHECKS = {"report": require_page, "save": require_netcdf}


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """The options that the user set. The library has the defaults of the others."""
    return {name: value for name in names if (value := getattr(args, name)) is not None and value is not False}


def open_table(args: Namespace, labels: Collection[str]) -> pd.DataFrame:
    return read_table(args.table, labels=labels, **given(args, "encoding", "sep", "decimal", "header", "sheet"))


def readable(table: pd.DataFrame, columns: Any, **options: Any) -> pd.DataFrame:
    """Cleaned columns. Their gaps are reported later, by whatever drops the rows."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dropped")
        return complete_rows(table, columns, **options)[0]


def open_map(args: Namespace) -> Any:
    return read_source(args.areas, args.layer)


def make_areas(args: Namespace, source: Any, groups: Mapping[str, pd.Series]) -> Areas:
    """`groups` holds the table's columns that may name the areas."""
    id = args.id or (_id_column(source, groups) if isinstance(source, pd.DataFrame) else None)
    areas = Areas(source, id=id, **given(args, "contiguity", "tolerance"))
    if args.link_islands and (n_islands := len(areas.islands)):
        areas = areas.link_islands()
        warn(f"Linked {n_islands - len(areas.islands):,} islands to the nearest area.")
    if args.add_islands:
        areas = areas.add_islands([id.strip() for id in args.add_islands])
    return areas.symmetrize() if args.symmetrize else areas


def _id_column(source: pd.DataFrame, groups: Mapping[str, pd.Series]) -> str:
    """The map's column with the name of a group, or else the only one that holds a group's labels."""
    names = {name.casefold() for name in groups}
    named = [name for name in source if name in groups] or [name for name in source if name.casefold() in names]
    if named:  # Of a district and its city, the district is what a polygon stands for.
        return max(named, key=lambda name: source[name].nunique())
    holders: dict[str, pd.Index] = {}
    for values in groups.values():
        if len(labels := pd.Index(values.dropna().unique().tolist())):
            holders |= dict.fromkeys(columns_holding(source, labels), labels)
    # Serial numbers match by luck, so only text is trusted.
    if len(holders) == 1 and pd.to_numeric(next(iter(holders.values())), errors="coerce").isna().any():
        warn(f"Took the map's column {examples(holders)} for the areas' ids, as it holds all of the table's.")
        return next(iter(holders))
    hint = f" All of the table's ids are in {examples(holders)}." if holders else ""
    raise InputError(
        f"The map has no column named {examples(groups)}. Name its column of ids with --id. "
        f"It has {examples(source.columns.drop(source.geometry.name), 12) or 'only geometry'}.{hint}"
    )


def named_files(paths: list[Path]) -> dict[str, Path]:
    """Each fit is called after its file, with the folders if two files have the same name."""
    for i, path in enumerate(paths):
        if path.resolve() in [earlier.resolve() for earlier in paths[:i]]:
            raise InputError(f"{path} is named twice. Name each saved fit once.")
    short = {path.stem: path for path in paths}
    return short if len(short) == len(paths) else {str(path): path for path in paths}


def check_outputs(outputs: Mapping[str, Path], inputs: Collection[Path] = ()) -> None:
    """Refuse, before any work is done, an output that cannot be written or would replace another file of the run."""
    taken = dict.fromkeys(inputs, "an input")
    for option, path in outputs.items():
        for other, role in taken.items():
            if _clash(path, other):
                raise InputError(f"--{option} {path} would overwrite {other}, which is {role}. Choose another path.")
        taken[path] = f"the file of --{option}"
        if option in _NAME_CHECKS:
            _NAME_CHECKS[option](path)
        if os.path.exists(path) and not (path.is_file() and os.access(path, os.W_OK)):
            raise InputError(f"--{option} {path} is {'a folder' if path.is_dir() else 'not writable'}. Name a file.")
        try:
            tempfile.TemporaryFile(dir=path.parent).close()
        except OSError as error:
            raise InputError(f"--{option} cannot write in the folder {path.parent} ({error.strerror}).") from None


def on_areas(table: pd.DataFrame, name: str, areas: Areas | None, path: Path) -> pd.DataFrame:
    """For a GIS file, the table with the outlines of the areas in its index's level of that name."""
    if path.suffix.lower() not in GIS_SUFFIXES or areas is None or (geometry := areas.network.geometry) is None:
        return table
    from geopandas import GeoDataFrame

    return GeoDataFrame(table, geometry=geometry.array[areas.ids.get_indexer(table.index.get_level_values(name))])


def rehearse(blank: pd.DataFrame, path: Path) -> None:
    """Write a table like the one to come, and so find an unknown format or a missing map before any sampling."""
    with tempfile.TemporaryDirectory() as folder:
        write_table(blank.head(1), Path(folder, path.name))


def _clash(a: Path, b: Path) -> bool:
    if os.path.exists(a) and os.path.exists(b) and a.samefile(b):
        return True
    a, b = a.resolve(), b.resolve()
    parts_of_a_shapefile = {a.suffix.lower(), b.suffix.lower()} <= {".shp", ".dbf", ".shx", ".prj", ".cpg"}
    return a == b or (parts_of_a_shapefile and a.with_suffix("") == b.with_suffix(""))


def show(title: str, table: pd.DataFrame) -> None:
    formats = {"ess_bulk": "{:.0f}".format, "r_hat": "{:.3f}".format}
    formats |= dict.fromkeys(
        ("elpd_loo", "se", "elpd_diff", "dse", "waic", "dic", "p_d", "lpml", "log_evidence", "log_bf"), "{:.1f}".format
    )
    text = table.to_string(formatters=formats, float_format="{:.4g}".format, na_rep="", index_names=False)
    print(f"{title}\n{text}\n")
