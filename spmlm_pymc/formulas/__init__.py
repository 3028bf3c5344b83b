"""lme4's formulas, and the matrices that they make of a table's rows."""

from spmlm_pymc.formulas import format_1
from spmlm_pymc.formulas.covariates import Covariates
from spmlm_pymc.formulas.design import Design, Matrices
from spmlm_pymc.formulas.formula import Formula
from spmlm_pymc.formulas.meaning import from_meaning, meaning_of

__all__ = ["Covariates", "Design", "Formula", "Matrices", "format_1", "from_meaning", "meaning_of"]
