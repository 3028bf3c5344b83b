"""Which polygons are neighbours.

Neighbours share a vertex (queen) or a segment (rook), as in libpysal, spdep and GeoDa. A map whose polygons were
simplified or rounded one by one shares few of either, and there neighbours are found by distance.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from spmlm_pymc._limits import require_memory
from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.geography.matrices import from_pairs

if TYPE_CHECKING:
    from geopandas import GeoSeries

# The widest gap that is taken for a flaw, as a share of a typical area's width: a metre in 500.
_GAP = 2e-3
# The share of its borders that a sound map may lack vertices for.
_FEW = 0.1
# Where polygons meet at a corner, about two tolerances of one outline lie near the other polygon.
CORNER = 4


def find_neighbours(geometry: "GeoSeries", rook: bool, tolerance: float | None) -> tuple[sparse.csr_array, float]:
    """The binary adjacency, and the distance within which polygons were taken to touch."""
    polygons = _polygons(geometry)
    exact, gap = sharing_vertices(polygons, rook), default_gap(polygons)
    if tolerance == 0 or not gap:
        return exact, 0.0
    if tolerance is not None:
        if _GAP * tolerance > gap and geometry.crs is not None and geometry.crs.is_geographic:
            raise InputError(
                f"The map is in degrees, and tolerance={tolerance:g} is wider than a typical area. "
                "A metre is about 1e-5 degrees. Or project the map first: map.to_crs(map.estimate_utm_crs())."
            )
        return exact + _nearly_touching(polygons, exact, rook, tolerance), float(tolerance)

    missed = _nearly_touching(polygons, exact, rook, gap)
    stranded = (np.diff(exact.indptr) == 0) & (np.diff(missed.indptr) > 0)
    if stranded.any() or missed.nnz > _FEW * exact.nnz:
        warn(
            f"The polygons do not meet exactly: {missed.nnz // 2} borders would be missed, and {stranded.sum()} areas "
            f"left as islands. Those within a distance of {gap:g} in the map's units were taken to touch, which gives "
            f"{(exact.nnz + missed.nnz) // 2} borders. Pass tolerance= to set that distance."
        )
        return exact + missed, gap
    a, b = sparse.triu(missed).coords
    if (touching := shapely.intersects(polygons[a], polygons[b])).any():
        pairs = zip(geometry.index[a[touching]].tolist(), geometry.index[b[touching]].tolist(), strict=True)
        warn(
            f"{touching.sum()} pairs of polygons touch or overlap but share no {'segment' if rook else 'vertex'}, so "
            f"they are not neighbours ({examples(pairs, 3)}). Pass tolerance={gap:g} to link them, "
            "or tolerance=0 to accept this."
        )
    return exact, 0.0


def default_gap(polygons: Array) -> float:
    """A round distance that is negligible beside a typical area, or 0 if no area has a size."""
    sizes = shapely.area(polygons)
    return float(f"{_GAP * np.sqrt(np.median(sizes[sizes > 0])):.0e}") if (sizes > 0).any() else 0.0


def outline_near(polygons: Array, others: Array, distance: float) -> Array:
    """The part of each polygon's outline that lies within the distance of its counterpart."""
    # Buffering costs by the vertex, so cut away what is too far to matter.
    window = shapely.buffer(shapely.envelope(polygons), 2 * distance, join_style="mitre")
    reach = shapely.buffer(shapely.intersection(others, window), distance, quad_segs=2)
    return shapely.intersection(shapely.boundary(polygons), reach)


def _polygons(geometry: "GeoSeries") -> Array:
    shapes = geometry.to_numpy()
    flat = (shapely.get_dimensions(shapes) < 2) & shapely.is_geometry(shapes) & ~shapely.is_empty(shapes)
    if flat.any():
        raise InputError(
            f"Contiguity needs polygons, and {flat.sum()} of the {len(shapes)} areas are points or lines "
            f"({examples(geometry.index[flat])}). Build their neighbours with kernel_weights or libpysal's Graph, "
            "and pass Areas(graph, table=map)."
        )
    return shapes


def sharing_vertices(polygons: Array, rook: bool = False) -> sparse.csr_array:
    """The pairs that share a vertex, or for rook a segment."""
    parts, owner_of_part = shapely.get_parts(polygons, return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    owner = owner_of_part[part_of_ring][ring]
    x, y = (pd.factorize(axis + 0.0)[0] for axis in points.T)  # + 0.0 makes -0.0 the same as 0.0
    piece = pd.factorize(x * len(points) + y)[0]
    if rook:
        start, end = piece[:-1], piece[1:]
        segment = (ring[:-1] == ring[1:]) & (start != end)
        piece = pd.factorize((np.minimum(start, end) * len(points) + np.maximum(start, end))[segment])[0]
        owner = owner[:-1][segment]
    has = sparse.csr_array((np.ones(len(piece)), (owner, piece)), shape=(len(polygons), piece.max(initial=0) + 1))
    a, b = sparse.triu(has @ has.T, k=1).coords
    return from_pairs(a, b, len(polygons))


def _nearly_touching(polygons: Array, known: sparse.csr_array, rook: bool, distance: float) -> sparse.csr_array:
    """The pairs within the distance of each other, beyond those already known."""
    size, tree = len(polygons), shapely.STRtree(polygons)
    bounds = shapely.bounds(polygons) + distance * np.array([-1, -1, 1, 1])
    windows = shapely.box(*bounds.T)
    step = max(1, size // 100)
    require_memory(
        100 * step * tree.query(windows[::step]).shape[1],
        f"Linking all polygons within {distance:g} map units",
        "Pass a smaller tolerance=.",
    )
    a, b = tree.query(windows)
    a, b = sparse.triu(sparse.csr_array((np.ones(len(a)), (a, b)), shape=known.shape) > known, k=1).coords
    if rook:  # A cheap first test: boxes that overlap only at a corner leave no room for a border.
        overlap = np.minimum(bounds[a, 2:], bounds[b, 2:]) - np.maximum(bounds[a, :2], bounds[b, :2])
        roomy = overlap.max(axis=1) > CORNER * distance
        a, b = a[roomy], b[roomy]
    near = shapely.dwithin(polygons[a], polygons[b], distance)
    if rook:
        near[near] = shapely.length(outline_near(polygons[a[near]], polygons[b[near]], distance)) > CORNER * distance
    return from_pairs(a[near], b[near], size)
