"""Mappers turn rows into the sparse matrix A that takes a group's effects to them, as in inlabru."""

from spmlm_pymc.mappers.areas import AreaIndex
from spmlm_pymc.mappers.base import Mapper, Panel, Projector
from spmlm_pymc.mappers.coordinates import Coordinates
from spmlm_pymc.mappers.levels import Levels, distinct
from spmlm_pymc.mappers.periods import Periods
from spmlm_pymc.mappers.product import NewCells, Product
from spmlm_pymc.mappers.sites import Sites, SiteSet
from spmlm_pymc.mappers.splines import Splines

__all__ = [
    "AreaIndex", "Coordinates", "Levels", "Mapper", "NewCells", "Panel", "Periods", "Product", "Projector", "SiteSet",
    "Sites", "Splines", "distinct",
]  # fmt: skip
