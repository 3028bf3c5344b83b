"""Small simulated maps whose neighbours are known from their construction."""

import geopandas
import numpy as np
import shapely

PATH = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0.0]])


def grid(side, gap=0.0, **columns):
    """Squares 100 wide, row by row, each drawn `gap` too small."""
    y, x = 100.0 * np.array(np.divmod(np.arange(side**2), side))
    return geopandas.GeoDataFrame(columns, geometry=shapely.box(x, y, x + 100 - gap, y + 100 - gap))


def grid_adjacency(side, contiguity="queen"):
    cells = np.column_stack(np.divmod(np.arange(side**2), side))
    steps = np.abs(cells[:, None] - cells)
    return ((steps.max(axis=2) if contiguity == "queen" else steps.sum(axis=2)) == 1).astype(float)


def ring(size):
    return np.roll(np.eye(size), 1, axis=1) + np.roll(np.eye(size), -1, axis=1)
