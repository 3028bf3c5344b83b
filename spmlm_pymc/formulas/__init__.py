"""lme4's formulas, and the matrices that they make of a table's rows."""

from spmlm_pymc.formulas.design import Design, Matrices, area_design
from spmlm_pymc.formulas.formula import Formula, rhs_columns

__all__ = ["Design", "Formula", "Matrices", "area_design", "rhs_columns"]
