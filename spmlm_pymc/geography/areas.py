"""The areas of a model, and which of them are neighbours."""

from functools import cached_property
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from spmlm_pymc._frames import as_pandas
from spmlm_pymc._keywords import checks_keywords
from spmlm_pymc._messages import InputError, examples, unknown
from spmlm_pymc._types import Array
from spmlm_pymc.geography import islands, symmetry
from spmlm_pymc.geography.attributes import attach, geometry_of, one_row_an_area, table_ids
from spmlm_pymc.geography.files import read_source
from spmlm_pymc.geography.islands import counted
from spmlm_pymc.geography.labelling import labelled, row_labels
from spmlm_pymc.geography.matching import match_ids
from spmlm_pymc.geography.matrices import checked, origin_of, to_graph
from spmlm_pymc.geography.network import Network
from spmlm_pymc.geography.writing import write_neighbours

if TYPE_CHECKING:
    from libpysal.graph import Graph


@checks_keywords
class Areas:
    """Areas in the order given, with their ids, their neighbours and perhaps a map.

    Parameters
    ----------
    source : GeoDataFrame, libpysal Graph or W, or square matrix
        Polygons to find neighbours among, or the weights themselves. Any network will do.
    id : str, optional
        The column of ids in `source` or `table`. The default is the index.
    ids : sequence, optional
        The ids of a matrix's rows. For weights that have ids already, the order to put them in.
    contiguity : {"queen", "rook"}
        Whether a shared corner makes two polygons neighbours, or only a shared line.
    tolerance : float, optional
        Polygons within this distance touch, in the map's units. By default they must share vertices, unless the map
        is too loosely drawn for that, when a small distance is chosen and reported.
    table : DataFrame or GeoDataFrame, optional
        Covariates or geometry for the areas, joined by id.

    Examples
    --------
    >>> areas = Areas([[0, 1, 0], [1, 0, 1], [0, 1, 0]], ids=["west", "centre", "east"])
    >>> areas
    Areas(3 areas, 2 neighbour pairs, no geometry)
    >>> areas.graph.neighbors["centre"]
    ('west', 'east')
    """

    network: Network

    def __init__(
        self,
        source: Any,
        *,
        id: str | None = None,
        ids: Any = None,
        contiguity: Literal["queen", "rook"] = "queen",
        tolerance: float | None = None,
        table: pd.DataFrame | None = None,
    ) -> None:
        source, table = as_pandas(source), as_pandas(table)
        _check_options(source, contiguity, tolerance)
        if isinstance(source, pd.Series) and source.dtype.name == "geometry":
            source = source.to_frame("geometry")
        if geometry_of(source) is not None:
            self.network = _from_polygons(source, id, ids, contiguity == "rook", tolerance, table)
        else:
            self.network = _from_weights(source, id, ids, tolerance, table)
        islands.report_gaps(self.network)

    @classmethod
    def of(cls, network: Network) -> Self:
        """The facade of a network that was checked before."""
        areas = cls.__new__(cls)
        areas.network = network
        return areas

    @classmethod
    def read(cls, path: str | PathLike[str], *, layer: str | None = None, **options: Any) -> Self:
        """Read a map, or a GAL, GWT, INLA graph, GeoBUGS or Matrix Market file.

        Parameters
        ----------
        path : path
            Whatever GeoPandas reads, or a neighbour file.
        layer : str, optional
            The layer of a file that holds several maps.
        **options
            As for `Areas`. For a file that only numbers its areas, `ids` names them in that order.

        Examples
        --------
        >>> from libpysal.examples import get_path
        >>> len(Areas.read(get_path("us48.shp"), id="STATE_NAME"))
        48
        """
        return cls(read_source(Path(path).expanduser(), layer), **options)

    def write(self, path: str | PathLike[str]) -> None:
        """Write a neighbour file, from which `Areas.read` gives the same ids, order, islands and weights.

        A path that ends in .gwt holds any weights, and one in .gal holds weights of 1. Neither holds the map.

        Examples
        --------
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     Areas([[0, 1], [1, 0]], ids=["New York", "Vermont"]).write(f"{folder}/states.gal")
        ...     Areas.read(f"{folder}/states.gal").ids.tolist()
        ['New York', 'Vermont']
        """
        write_neighbours(self.network, path)

    @property
    def ids(self) -> pd.Index:
        """The ids in order, named after their column if they have one."""
        return self.network.table.index.view()

    @property
    def table(self) -> pd.DataFrame:
        """A copy of the areas' columns and geometry, indexed by id."""
        return self.network.table.copy()

    @cached_property
    def graph(self) -> "Graph":
        """The weights as a libpysal Graph, keyed by id."""
        return to_graph(self.network.weights, self.ids, self.network.origin)

    @property
    def islands(self) -> pd.Index:
        """The ids of the areas that have no neighbour."""
        return self.network.islands

    @cached_property
    def n_components(self) -> int:
        """The number of connected parts. Each island is one."""
        return int(connected_components(self.network.weights, directed=False, return_labels=False))

    def positions(self, ids: Any) -> Array:
        """The position among `.ids` of each of these ids, for indexing effects in a model written by hand.

        Examples
        --------
        >>> Areas([[0, 1], [1, 0]], ids=["north", "south"]).positions(["south", "south", "north"])
        array([1, 1, 0])
        """
        values = pd.Series(ids)
        if missing := values.isna().sum():
            raise InputError(f"{missing:,} of the {len(values):,} ids are missing. Drop those rows first.")
        return match_ids(values, self.network)

    def link_islands(self) -> Self:
        """The same areas, with each island and the area nearest to it on the map made neighbours.

        A new link has the median weight, after any row-standardisation has been undone.

        Examples
        --------
        >>> import geopandas, shapely
        >>> squares = geopandas.GeoSeries([shapely.box(x, 0, x + 1, 1) for x in (0, 1, 5)])
        >>> Areas(squares).link_islands().graph.neighbors[2]
        (1,)
        """
        return self.of(islands.linked(self.network)) if len(self.islands) else self

    def add_islands(self, ids: Any) -> Self:
        """These areas, followed by others that the map lacks.

        The new areas have no neighbours and no geometry, and their columns in `table` are missing.

        Examples
        --------
        >>> Areas([[0, 1], [1, 0]], ids=["Oregon", "Idaho"]).add_islands(["Alaska", "Hawaii"]).islands.tolist()
        ['Alaska', 'Hawaii']
        """
        return self.of(islands.added(self.network, ids))

    def symmetrize(self) -> Self:
        """The same areas, with two of them neighbours if either names the other, as a CAR needs.

        A pair gets the larger of its two weights, after any row-standardisation has been undone.

        Examples
        --------
        >>> Areas([[0, 1, 0], [1, 0, 0], [0, 1, 0]]).symmetrize().graph.neighbors[1]
        (0, 2)
        """
        weights = symmetry.unstandardised(self.network.weights)
        return self.with_weights(weights.maximum(weights.T))

    def __len__(self) -> int:
        return len(self.network.table)

    def __repr__(self) -> str:
        facts = [
            counted(len(self), "area") + ("" if self.ids.name is None else f" by {self.ids.name!r}"),
            counted((self.network.weights + self.network.weights.T).nnz // 2, "neighbour pair"),
            counted(self.n_components, "part") if self.n_components > 1 else "",
            counted(len(self.islands), "island") if len(self.islands) else "",
            "no geometry" if self.network.geometry is None else "",
        ]
        return f"Areas({', '.join(filter(None, facts))})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "graph"}

    def with_weights(self, weights: sparse.sparray) -> Self:
        """The same areas with other weights, which are trusted."""
        return self.of(self.network.with_weights(weights))


def _from_polygons(
    source: pd.DataFrame, id: str | None, ids: Any, rook: bool, tolerance: float | None, table: Any
) -> Network:
    from spmlm_pymc.geography.contiguity import find_neighbours

    if not len(source):
        raise InputError("The map has no rows, so there are no areas.")
    if id is not None and ids is not None:
        raise InputError("Pass id= to name a column of the map, or ids= to label its rows, but not both.")
    rows = one_row_an_area(source, table_ids(source, id) if ids is None else row_labels(ids, len(source)))
    if table is not None:
        extra = attach(table, None, rows.index)
        if len(both := extra.columns.intersection(rows.columns)):
            raise InputError(f"Both the map and the table have {examples(both)}. Drop them from one of the two.")
        rows = rows.join(extra.set_axis(rows.index))
    weights, gap = find_neighbours(rows.geometry, rook, tolerance)
    return Network(weights, rows, gap)


def _from_weights(source: Any, id: str | None, ids: Any, tolerance: float | None, table: Any) -> Network:
    matrix, keys = labelled(source, ids)
    weights = checked(matrix, keys)
    rows = pd.DataFrame(index=keys if id is None else keys.rename(id)) if table is None else attach(table, id, keys)
    return Network(weights, rows, float(tolerance or 0), origin_of(source, keys) if ids is None else None)


def _check_options(source: object, contiguity: str, tolerance: object) -> None:
    if isinstance(source, str | PathLike):
        raise InputError(f"To read areas from a file, call Areas.read({str(source)!r}).")
    if contiguity not in ("queen", "rook"):
        raise unknown("contiguity", contiguity, ["queen", "rook"])
    if tolerance is not None and not (isinstance(tolerance, Real) and 0 <= float(tolerance) < np.inf):
        raise InputError(f"tolerance= is a distance of 0 or more in the map's units, and cannot be {tolerance!r}.")
