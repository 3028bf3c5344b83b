"""lme4's formulas, and the matrices that they make of a table's rows."""

from spmlm_pymc.formulas import format_1
from spmlm_pymc.formulas.covariates import Covariates
from spmlm_pymc.formulas.design import Design, Matrices, Source
from spmlm_pymc.formulas.formula import Formula
from spmlm_pymc.formulas.meaning import from_meaning, meaning_of
from spmlm_pymc.formulas.smooths import Smooth

__all__ = ["Covariates", "Design", "Formula", "Matrices", "Smooth", "Source", "format_1", "from_meaning", "meaning_of"]
