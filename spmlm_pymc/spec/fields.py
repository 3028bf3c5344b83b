"""What a field over points needs on the way from a formula and a table to a model."""

import pandas as pd

from spmlm_pymc._messages import warn
from spmlm_pymc._types import Array
from spmlm_pymc.formulas import Formula, Smooth
from spmlm_pymc.formulas.smooths import FIELD
from spmlm_pymc.geography.attributes import geometry_of
from spmlm_pymc.mappers import Coordinates, Sites
from spmlm_pymc.structures import Component, Matern


def field(term: Smooth) -> Component:
    if term.k is not None:
        warn(f"k= changes nothing in {term.name}: a field has an effect at every site, and no basis. Leave it out.")
    return Component(Sites(Coordinates(term)), Matern())


def coordinate_columns(formula: Formula) -> list[str]:
    """The columns that give the points of the formula's fields."""
    return [name for term in formula.smooths.values() if term.kind == FIELD for name in term.columns]


def with_geometry(table: pd.DataFrame, formula: Formula, whole: pd.DataFrame, keep: Array) -> pd.DataFrame:
    """The cleaned table with any geometry in degrees, which shows whether a field's two columns are degrees too."""
    geometry = geometry_of(whole)
    if geometry is None or geometry.crs is None or not geometry.crs.is_geographic or not coordinate_columns(formula):
        return table
    return type(whole)(table.assign(**{geometry.name: geometry.array[keep]}), geometry=geometry.name)
