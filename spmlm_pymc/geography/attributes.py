"""The areas' table: one row an area, indexed by id, with sound geometry."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spmlm_pymc._codes import codes_of
from spmlm_pymc._frames import column_called
from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc.geography.ids import UNKNOWN, as_ids, columns_holding, is_row_numbers, locate, vouch_for

if TYPE_CHECKING:
    from geopandas import GeoSeries
    from geopandas.array import GeometryArray


def geometry_of(table: object) -> "GeoSeries | None":
    """The geometry of a GeoDataFrame. Asking does not import GeoPandas."""
    if isinstance(table, pd.DataFrame) and "active_geometry_name" in dir(type(table)):
        return table.geometry if table.active_geometry_name in table.columns else None
    return None


def table_ids(table: pd.DataFrame, id: str | None, wanted: pd.Index | None = None) -> pd.Index:
    """The id of each row: the named column, or else the index. Labelled ids take the form of those `wanted`."""

    def checked(values: pd.Series | pd.Index, what: str) -> pd.Index:
        ids = as_ids(values, what)
        if wanted is None or (codes := codes_of(values.tolist())) is None:
            return ids
        by_label, by_code = (np.sum(locate(wanted, one.unique()).positions == UNKNOWN) for one in (ids, codes))
        return codes.rename(ids.name) if by_code < by_label else ids

    if id is not None and id in table.columns:
        return checked(table[id], f"The column {id!r}")
    if id is not None and id != table.index.name:
        return checked(table[column_called(id, table.columns)].rename(id), f"The column {id!r}")
    if is_row_numbers(table.index):
        return table.index
    if table.index.name is None and table.index.has_duplicates:
        repeated = table.index[table.index.duplicated()].unique()
        raise InputError(
            f"The index repeats {len(repeated):,} labels ({examples(repeated)}), as it does after pd.concat. "
            "Pass id= to name the column that identifies the areas."
        )
    return checked(table.index, "The index")


def one_row_an_area(table: pd.DataFrame, ids: pd.Index) -> pd.DataFrame:
    """Index the table by the ids of its rows, repair its polygons, and merge the rows of each area."""
    table = table.drop(columns=[ids.name], errors="ignore").set_axis(ids)
    geometry = geometry_of(table)
    if geometry is not None:
        table[geometry.name] = _repaired(geometry)
    if ids.is_unique:
        return table
    repeated = ids[ids.duplicated()].unique()
    if geometry is None:
        raise InputError(
            f"{len(repeated)} ids have more than one row in the table ({examples(repeated)}). Keep one row an area."
        )
    return _merged(table, repeated)


def attach(table: pd.DataFrame, id: str | None, ids: pd.Index) -> pd.DataFrame:
    """The table's rows for these areas, found by id. The areas must all be there, or a wrong column could pass."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"table= takes a DataFrame or a GeoDataFrame, and not a {type(table).__name__}.")
    own = table_ids(table, ids.name if id is None and ids.name in table.columns else id, ids)
    keys = own.unique()
    match = locate(ids, keys)
    absent = match.positions == UNKNOWN
    if is_row_numbers(ids) and not own.equals(ids):
        raise InputError(
            "The weights have no ids to join the table on. Pass ids= in the order of their rows, "
            "which may be the table's own id column."
        )
    if absent.any() or (is_row_numbers(own) and len(own) != len(ids)):
        where = "index" if own.name is None else f"column {own.name!r}"
        missing = f": it lacks {absent.sum()} of them ({examples(ids[absent])})" if absent.any() else ""
        remedy = "Give every area a row, and make their ids the table's index."
        if others := columns_holding(table, ids):
            how = f"id={others[0]!r}" if id else f"table=table.set_index({others[0]!r})"
            remedy = f"Its column {others[0]!r} holds all of them: pass {how}."
        raise InputError(f"The table's {where} does not list the {len(ids)} areas{missing}. {remedy}")
    vouch_for(match, ids, keys, "the areas' ids")
    wanted = own.isin(keys[match.positions])
    if not wanted.all():
        warn(f"{(~wanted).sum()} rows of the table belong to no area and were left out ({examples(own[~wanted])}).")
    rows = one_row_an_area(table[wanted], own[wanted]).loc[keys[match.positions]]
    return rows.set_axis(ids if own.name is None else ids.rename(own.name))


def _repaired(geometry: "GeoSeries") -> "GeometryArray":
    import shapely
    from geopandas.array import from_shapely

    from spmlm_pymc.geography.degrees import in_degrees, rejoined

    shapes = geometry.to_numpy().copy()
    if in_degrees(geometry):
        shapes, torn = rejoined(shapes)
        if torn.any():
            warn(
                f"{torn.sum()} polygons ({examples(geometry.index[torn])}) have edges that jump across the map where "
                "longitudes wrap round. They were taken to go the short way, over that meridian."
            )
    mixed = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    broken = (shapely.get_dimensions(shapes) == 2) & (mixed | ~shapely.is_valid(shapes))
    if broken.any():
        which = examples(geometry.index[broken])
        warn(f"Repaired {broken.sum()} of {len(shapes):,} polygons, which were invalid ({which}).")
    for position in np.flatnonzero(broken):
        parts = shapely.get_parts(shapely.make_valid(shapes[position], method="structure", keep_collapsed=False))
        shapes[position] = shapely.union_all(parts[shapely.get_dimensions(parts) == 2])
    if (empty := shapely.is_missing(shapes) | shapely.is_empty(shapes)).any():
        if empty.all():
            raise InputError(f"The geometry is empty in all {len(shapes):,} rows. Export the map with its polygons.")
        warn(f"The geometry is empty in {empty.sum()} of {len(shapes):,} rows ({examples(geometry.index[empty])}).")
        shapes[empty] = None
    return from_shapely(shapes, crs=geometry.crs)


def _merged(table: pd.DataFrame, repeated: pd.Index) -> pd.DataFrame:
    """Unite the polygons of each repeated id. A value that differs among them is not the area's."""
    name, pieces = table.geometry.name, table[table.index.isin(repeated)]
    merged = table[~table.index.duplicated()].copy()
    united = pieces[[name]].dissolve(level=0, sort=False).geometry
    merged.loc[united.index, name] = united.array
    differs = pd.DataFrame(pieces.drop(columns=name)).astype(str).groupby(level=0).nunique(dropna=False) > 1
    unclear = differs.columns[differs.any()]
    for column in unclear:
        merged[column] = merged[column].mask(merged.index.isin(differs.index[differs[column]]))
    warn(
        f"{len(repeated)} areas are stored as several rows ({examples(repeated)}), and their polygons were merged."
        + (f" Where those rows disagree, {examples(unclear)} became missing." if len(unclear) else "")
    )
    return merged
