"""Which polygons are neighbours.

Neighbours share a vertex (queen) or a segment (rook), as in libpysal, spdep and GeoDa. A map whose polygons were
simplified or rounded one by one shares few of either, and there neighbours are found by distance.
`degrees` says that the polygons are in longitude and latitude.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from spmlm_pymc._limits import require_memory
from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.geography.degrees import in_degrees, meridians, narrowing, reached, side_by_side, windows
from spmlm_pymc.geography.matrices import from_pairs

if TYPE_CHECKING:
    from geopandas import GeoSeries

# The widest gap that is taken for a flaw, as a share of a typical area's width: a metre in 500.
_GAP = 2e-3
# The share of its borders that a sound map may lack vertices for.
_FEW = 0.1
# Where polygons meet at a corner, about two tolerances of one outline lie near the other polygon.
CORNER = 4
# An unbroken stretch of this many tolerances is a border, however the gap beside it varies.
_SLIVER = 50
_BATCH = 10_000


def find_neighbours(geometry: "GeoSeries", rook: bool, tolerance: float | None) -> tuple[sparse.csr_array, float]:
    """The binary adjacency, and the distance within which polygons were taken to touch."""
    polygons, degrees = _polygons(geometry), in_degrees(geometry)
    exact, gap = sharing_vertices(polygons, degrees, rook), default_gap(polygons, degrees)
    if tolerance == 0 or not gap:
        return exact, 0.0
    if tolerance is not None:
        if _GAP * tolerance > gap and degrees:
            raise InputError(
                f"The map is in degrees, and tolerance={tolerance:g} is wider than a typical area. "
                "A metre is about 1e-5 degrees. Or project the map first: map.to_crs(map.estimate_utm_crs())."
            )
        return exact + _nearly_touching(polygons, exact, rook, tolerance, degrees), float(tolerance)

    missed = _nearly_touching(polygons, exact, rook, gap, degrees)
    stranded = (np.diff(exact.indptr) == 0) & (np.diff(missed.indptr) > 0)
    if stranded.any() or missed.nnz > _FEW * exact.nnz:
        warn(
            f"The polygons do not meet exactly: {missed.nnz // 2} borders would be missed, and {stranded.sum()} areas "
            f"left as islands. Those within a distance of {gap:g} in the map's units were taken to touch, which gives "
            f"{(exact.nnz + missed.nnz) // 2} borders. Pass tolerance= to set that distance."
        )
        return exact + missed, gap
    a, b = sparse.triu(missed).coords
    if (touching := shapely.intersects(*_facing(polygons[a], polygons[b], degrees))).any():
        pairs = zip(geometry.index[a[touching]].tolist(), geometry.index[b[touching]].tolist(), strict=True)
        warn(
            f"{touching.sum()} pairs of polygons touch or overlap but share no {'segment' if rook else 'vertex'}, so "
            f"they are not neighbours ({examples(pairs, 3)}). Pass tolerance={gap:g} to link them, "
            "or tolerance=0 to accept this."
        )
    return exact, 0.0


def default_gap(polygons: Array, degrees: bool) -> float:
    """A round distance that is negligible beside a typical area, or 0 if no area has a size."""
    sizes = shapely.area(polygons) * (narrowing(shapely.bounds(polygons)[:, 1::2].mean(axis=1)) if degrees else 1)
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


def sharing_vertices(polygons: Array, degrees: bool, rook: bool = False) -> sparse.csr_array:
    """The pairs that share a vertex, or for rook a segment."""
    parts, owner_of_part = shapely.get_parts(polygons, return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    owner = owner_of_part[part_of_ring][ring]
    if degrees:
        points[:, 0] = meridians(points[:, 0])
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


def _facing(first: Array, second: Array, degrees: bool) -> tuple[Array, Array]:
    return side_by_side(first, second)[:2] if degrees else (first, second)


def _nearly_touching(
    polygons: Array, known: sparse.csr_array, rook: bool, distance: float, degrees: bool
) -> sparse.csr_array:
    """The pairs within the distance of each other, beyond those already known."""
    size, tree = len(polygons), shapely.STRtree(polygons)
    bounds = windows(polygons, distance, degrees)
    step = max(1, size // 100)
    require_memory(
        100 * step * len(reached(tree, bounds[::step], degrees)[0]),
        f"Linking all polygons within {distance:g} map units",
        "Pass a smaller tolerance=.",
    )
    a, b = reached(tree, bounds, degrees)
    a, b = sparse.triu(from_pairs(a, b, size).sign() > known, k=1).coords
    near = np.zeros(len(a), dtype=bool)
    for start in range(0, len(a), _BATCH):
        some = slice(start, start + _BATCH)
        near[some] = _touch(*_facing(polygons[a[some]], polygons[b[some]], degrees), rook, distance)
    return from_pairs(a[near], b[near], size)


def _touch(first: Array, second: Array, rook: bool, distance: float) -> Array:
    if not rook:
        return shapely.dwithin(first, second, distance)
    # A cheap first test: boxes that overlap only at a corner leave no room for a border.
    ours, theirs = windows(first, distance, degrees=False), windows(second, distance, degrees=False)
    overlap = np.minimum(ours[:, 2:], theirs[:, 2:]) - np.maximum(ours[:, :2], theirs[:, :2])
    near = overlap.max(axis=1) > CORNER * distance
    near[near] = shapely.dwithin(first[near], second[near], distance)
    near[near] = share_a_line(first[near], second[near], distance)
    return near


def share_a_line(first: Array, second: Array, distance: float) -> Array:
    """Whether each pair runs side by side, within the distance, and does not merely meet at points.

    Let L(d) be the length of one outline within d of the other polygon. Along a border of length ℓ it is about
    ℓ + 2d. Around points it is proportional to d, however many and sharp they are, or to √d where two curves touch.
    So the elasticity d log L / d log d is under ½ for a border only. A gap that widens slowly has an elasticity
    of 1 too, and is told by its sheer length.
    """
    outline = outline_near(first, second, distance)
    length = shapely.length(outline)
    line = length > CORNER * distance
    parts, owner = shapely.get_parts(shapely.line_merge(outline), return_index=True)
    doubtful = line.copy()
    doubtful[owner[shapely.length(parts) > _SLIVER * distance]] = False
    wider = shapely.length(outline_near(first[doubtful], second[doubtful], 1.1 * distance))
    line[doubtful] = wider < 1.1**0.45 * length[doubtful]
    return line
